"""Arcs of several days. The workflow and its handlers are real; the archive and the science are stand-ins."""

import json
import re
from collections import Counter
from datetime import UTC, date, datetime, timedelta

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import select

from polhode.catalogue.jobs import claim
from polhode.catalogue.tables import Alert, Run, RunInput
from polhode.configuration.config import load_config
from polhode.core.errors import ConfigError, PolhodeError
from polhode.core.time import mjd_of
from polhode.dashboard.app import create_app
from polhode.processing.network import stages
from polhode.service.jobs import fetch
from polhode.service.jobs.handlers import HANDLERS
from polhode.service.jobs.runner import Runner
from polhode.service.jobs.work import NotYetError, Outcome
from polhode.service.run_config import snapshot
from polhode.service.upkeep.prune import needed_keys
from tests.archive.samples import finals
from tests.archive.stores import add_bytes
from tests.service import toy

EOP_ROW = finals(58849, 58849, 58849).rstrip()


def day(number):
    return date(2020, 1, number)


class World:
    """Days are named by their numbers in January 2020. The first ten are in the archive."""

    def __init__(self, site):
        self.site = site
        self.stations = {number: list(toy.POSITIONS_M) for number in range(1, 11)}
        self.noisy, self.unjoinable, self.erring = set(), set(), set()
        self.solves = Counter()
        self.table = "as it was"

    def fetch(self, work):
        run, number = work.run, work.run.day.day
        if number in self.erring:
            raise NotYetError("waiting for an archive: it is down", work.now + timedelta(minutes=1))
        if number not in self.stations:
            raise PolhodeError("0 stations have data")
        contents = {(name, f"{name}{number}.rnx"): str(number) for name in self.stations[number]}
        contents["", "frame.snx"] = self.table
        contents["", "eop.txt"] = f"{EOP_ROW[:-1]}{work.now.day % 10}\n" * 3  # renewed daily
        rows = []
        for (station, name), text in contents.items():
            file = add_bytes(work.store, name, text.encode())
            rows.append(RunInput(run_id=run.id, key=file.key, name=name, sha256=file.sha256, station=station))

        def record(session, _):
            session.get_one(Run, run.id).configuration = snapshot(work.config)

        return Outcome(record=record, inputs=rows)

    def preprocess_station(self, job, files, out, *_):
        if out.stem in job.config.network.exclude_stations:
            raise PolhodeError("left out on request")
        out.write_text(str(job.day))
        return {"receiver": "TOY", "antenna": "TOY", "eccentricity_enu_m": [0, 0, 0]}

    def fit_a_priori_orbits(self, job, files, out):
        out.write_text(str(job.day))
        return {"satellites": {"G01": "broadcast"}}

    def solve_network(self, job, files, station_files, orbit_file, out, rejected, day_out=None):
        assert {path.read_text() for path in (*station_files, orbit_file)} == {str(job.day)}
        self.solves[job.day.day] += 1
        summary = toy.summary_of([path.stem for path in station_files], rejected, mjd_of(job.day))
        summary["phase_rms_m"] *= 10 if job.day.day in self.noisy else 1
        out.write_text(json.dumps(summary))
        if day_out:
            day_out.write_text(json.dumps([str(job.day), len(station_files), job.config.forces.degree]))
        return summary

    def join_network(self, job, files, station_files, solution_file, day_file, neighbours, missing, out):
        summary, days = json.loads(solution_file.read_text()), [job.day, *neighbours]
        summary["joined"] = [json.loads(path.read_text()) for _, path in sorted(neighbours.items())]
        left_out = {str(one): reason for one, reason in missing.items()}
        summary["arc"] = {"from": str(min(days)), "to": str(max(days)), "left_out": left_out}
        summary["phase_rms_m"] *= 10 if self.unjoinable & {one.day for one in neighbours} else 1
        out.write_text(json.dumps(summary))
        return summary

    def export_products(self, job, solution_file, folder):
        paths = [folder / f"TOY0OPSFIN_{job.day:%Y%j}0000_01D_15M_ORB.SP3", folder / "summary.json"]
        for path in paths:
            path.write_bytes(solution_file.read_bytes())
        return paths

    def published(self, number, name="summary"):
        return json.loads(self.site.published(f"products/2020/{number:03d}/final/{name}.json"))

    def arc(self, number):
        arc = self.published(number)["arc"]
        return int(arc["from"][-2:]), int(arc["to"][-2:])

    def why_without(self, number, other):
        return self.published(number)["arc"]["left_out"][str(day(other))]


@pytest.fixture
def world(site, monkeypatch):
    """A service of final runs, at the first look for 2020-01-02."""
    made = World(site)
    monkeypatch.setattr(fetch, "fetch", made.fetch)
    for name in vars(World).keys() & vars(stages).keys() - {"__doc__"}:
        monkeypatch.setattr(stages, name, getattr(made, name))
    site.handlers = HANDLERS
    site.configure({"service.schedule.modes": ["final"]})
    site.set_time(datetime(2020, 1, 14, tzinfo=UTC))
    return made


@pytest.fixture
def rerun(world, site, admin):
    """Switch the schedule off, and return a function that asks for a day and lets the service come to rest."""
    site.configure({"service.schedule.modes": []})

    def ask(number, *options):
        admin("rerun", f"--day={day(number)}", "--mode=final", *options)
        site.settle()

    return ask


def test_in_a_steady_run_each_day_is_solved_once_and_none_is_published_early(world, site):
    for number in (2, 3, 4):
        site.settle()
        assert [(run.day.day, run.state) for run in site.runs()][-1] == (number, "accepted")
        assert world.arc(number) == (number - 1, number + 1)
        site.pass_time(days=1)
    assert world.solves == dict.fromkeys(range(1, 6), 1) and site.all(select(Alert)) == []
    manifest = world.published(3, "manifest")
    observations = {f"{station}{number}.rnx" for station in toy.POSITIONS_M for number in (2, 3, 4)}
    assert set(manifest["inputs"]) == {*observations, "frame.snx", "eop.txt", "2020-01-04/eop.txt"}
    assert manifest["arc"]["revisions"] == {"2020-01-02": 1, "2020-01-04": None}
    with site.catalogue.transaction() as session:  # so pruning keeps all, and a backup takes it
        assert {key.rpartition("/")[2] for key in needed_keys(session)} >= {"day.npz", "AAAA5.rnx"}


@pytest.mark.long
def test_a_day_is_solved_again_if_more_stations_have_come_or_the_settings_have_changed(world, site):
    world.stations[3].pop()
    site.settle()
    assert world.published(2)["joined"][1][:2] == ["2020-01-03", 3]
    world.stations[3].append("DDDD")
    site.pass_time(days=1)
    site.settle()
    assert site.runs()[-1].station_count == 4 and world.solves == {1: 1, 2: 1, 3: 2, 4: 1}
    site.configure({"forces.degree": 8})
    del world.stations[3]  # the store has its inputs
    site.pass_time(days=1)
    site.settle()
    assert world.published(4)["joined"] == [["2020-01-03", 4, 8], ["2020-01-05", 4, 8]]
    assert world.solves[4] == 2
    world.table = "mended"
    site.pass_time(days=1)
    site.settle()
    assert world.solves[5] == 2


@pytest.mark.long
def test_a_day_asked_for_by_hand_gets_its_arc_and_its_reruns_reuse_the_neighbours(world, site, rerun):
    rerun(5)
    assert world.arc(5) == (4, 6) and len(site.runs()) == 1
    rerun(5, "--from=export")
    assert world.arc(5) == (4, 6) and "AAAA6.rnx" in world.published(5, "manifest")["inputs"]
    rerun(5, "--from=solve")
    assert world.solves == {4: 1, 5: 2, 6: 1}
    rerun(6)
    rerun(6, "--from=orbits", "--set=service.final.arc_days=1")  # on the work files that it took over
    assert "arc" not in world.published(6) and "arc" not in world.published(6, "manifest")
    assert world.solves[6] == 2
    world.table = "mended"
    rerun(4)
    assert world.solves[4] == 2


@pytest.mark.long
def test_a_neighbour_keeps_what_its_operator_left_out_and_a_damaged_day_file_is_made_again(
    world, site, rerun
):
    rerun(4, "--set=service.final.arc_days=1")
    rerun(4, "--without-station=DDDD")
    solved = site.jobs(stage="solve")[-1]
    (site.settings.store_dir / "objects" / solved.result["keys"][1]).write_text("damaged")
    rerun(5)
    assert [count for _, count, _ in world.published(5)["joined"]] == [3, 4]
    assert site.runs()[-1].station_count == 4


def test_missing_doubted_and_held_neighbours_shorten_the_arc(world, site, rerun, admin):
    del world.stations[4]
    world.noisy.add(6)
    rerun(5, "--set=service.final.arc_days=4")
    assert world.arc(5) == (5, 5) and site.jobs(state="failed") == [] and 3 not in world.solves
    assert world.why_without(5, 4) == "0 stations have data" and "lies between" in world.why_without(5, 3)
    assert "a gate holds its solution: the phase residual RMS" in world.why_without(5, 6)
    dashboard = TestClient(create_app(site.catalogue, site.settings), base_url="http://localhost")
    page = dashboard.get(f"/runs/{site.runs()[0].id}").text
    assert "this day alone" in page and "without 2020-01-04: 0 stations have data" in page
    listed = re.findall(r'title="done">(\w+)', dashboard.get("/runs").text)
    assert listed == ["fetch", "preprocess", "orbits", "solve", "neighbour", "join", "export", "validate"]
    rerun(6)
    rerun(7)
    assert world.arc(7) == (7, 8) and world.why_without(7, 6) == "2020-01-06 final r1 is held"
    admin("release", "--day=2020-006", "--mode=final")
    rerun(7, "--from=solve")
    assert world.arc(7) == (6, 8)


@pytest.mark.long
def test_a_day_that_has_not_ended_and_an_archive_that_stays_down_are_not_waited_for(world, site):
    site.configure({"service.final.start_h": 1, "service.final.cutoff_h": 5, "service.final.deadline_h": 8})
    site.set_time(datetime(2020, 1, 3, 1, tzinfo=UTC))
    world.erring.add(1)
    for _ in range(6):
        assert site.states() != ["accepted"]
        site.settle()
        site.pass_time(minutes=1)
    assert "it is down" in world.why_without(2, 1) and world.why_without(2, 3) == "it had not ended yet"


def test_near_its_deadline_a_run_goes_alone_and_after_it_with_its_arc(world, site):
    site.tick()
    site.work(until_stage="neighbour")
    site.set_time(site.runs()[0].deadline_at - timedelta(microseconds=1))
    site.work()
    assert world.arc(2) == (2, 2) and "no time" in world.why_without(2, 3) and world.solves == {2: 1}
    site.pass_time(days=1, hours=1)
    site.settle()
    assert world.arc(3) == (2, 4)


def test_a_neighbour_or_a_join_that_crashes_or_spoils_the_day_costs_only_the_arc(world, site, rerun):
    site.configure({"service.queue.crash_limit": 1})
    site.plant("raise", "neighbour 2020-01-04")
    site.plant("raise", "join")
    rerun(5)
    assert "ZeroDivisionError" in world.why_without(5, 4) and "the join failed" in world.why_without(5, 6)
    rerun(5, "--from=export")
    assert world.arc(5) == (5, 5)
    world.unjoinable.add(6)
    rerun(5, "--from=solve")
    assert "a gate holds the arc, but not the day alone" in world.why_without(5, 6)
    assert site.states()[-1] == "accepted" and site.all(select(Alert)) == []


@pytest.mark.parametrize("side_by_side", [1, 4])
@pytest.mark.long
def test_a_backfill_solves_each_day_once(world, site, rerun, side_by_side):
    site.configure({"service.schedule.backfill_runs": side_by_side})
    rerun(2, "--to=2020-01-06")
    assert [world.arc(number) for number in range(2, 7)] == [(n - 1, n + 1) for n in range(2, 7)]
    assert world.solves == dict.fromkeys(range(1, 8), 1)


def test_a_run_waits_for_a_neighbour_that_is_being_solved_and_goes_on_when_that_is_cancelled(
    world, site, admin
):
    site.configure({"service.schedule.modes": []})
    admin("rerun", "--day=2020-005", "--to=2020-006", "--mode=final")
    site.tick()
    site.work(until_stage="solve")
    with site.catalogue.transaction() as session:
        claim(session, site.now, site.jobs(stage="solve")[1].id, "a slow worker", "", 600.0)
    site.work()
    site.tick()
    assert site.runs()[0].message == "waiting for another run's solution of 2020-01-06"
    assert 6 not in world.solves and site.jobs(stage="neighbour")[-1].not_before
    admin("cancel", "--day=2020-006")
    site.settle()  # the clock stands
    assert world.arc(5) == (4, 6)


@pytest.mark.long
def test_a_fetch_waits_for_the_job_that_solves_its_day_for_another_arc(world, site, admin):
    site.configure({"service.schedule.modes": []})
    admin("rerun", "--day=2020-005", "--mode=final")
    site.work(until_stage="neighbour")
    admin("rerun", "--day=2020-004", "--mode=final")
    Runner(site.config, HANDLERS, "a second worker").run(site.jobs(stage="fetch")[-1].id, "")
    assert "waiting for another run's solution" in site.runs()[0].message
    site.settle()
    assert site.states() == ["accepted"] * 2 and world.solves == dict.fromkeys(range(3, 7), 1)


def test_a_mode_of_windows_has_no_arc_of_days():
    with pytest.raises(ConfigError, match=r"ultra\.arc_days must be 1"):
        load_config([], ["service.ultra.arc_days=3"])
