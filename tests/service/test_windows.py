"""The ultra-rapid windows in the service, with toy stages: schedule, gates, alerts, commands and pages."""

import csv
import html
import json
import re
import shlex
from datetime import UTC, date, datetime

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import delete, select

from polhode.catalogue import stations
from polhode.catalogue.earlier import predictions_for, solved_before
from polhode.catalogue.editions import Edition
from polhode.catalogue.tables import Alert, Priority, Run
from polhode.dashboard.app import create_app
from tests.service import toy


@pytest.fixture
def site(site):
    """The first window, which ends with 2020-01-01, is published."""
    site.configure({"service.schedule.modes": ["ultra"]})
    site.settle()
    return site


@pytest.fixture
def client(site):
    return TestClient(create_app(site.catalogue, site.settings), base_url="http://localhost")


def go_to(site, day, hour, minute=15):
    site.set_time(datetime(2020, 1, day, hour, minute, tzinfo=UTC))
    site.settle()


def ends(site, **columns):
    return [run.edition.when[8:13] for run in site.runs(mode="ultra", **columns)]


def open_alerts(site):
    return sorted(site.all(select(Alert.kind).filter_by(resolved_at=None)))


def latest(site):
    return json.loads(site.published("latest/ultra/manifest.json"))["window_end"]


def spoil(monkeypatch, hour, errors_m):
    monkeypatch.setattr(toy, "window_errors_m", lambda one: errors_m if one.hour == hour else (0.0, 0.0))


def test_windows_come_every_six_hours_and_leave_the_days_alone(site, client):
    site.configure({"service.schedule.modes": ["rapid", "ultra"], "service.follow_up.quality": True})
    site.handlers = {**site.handlers, "quality": site.handlers["orbits"]}
    go_to(site, 2, 6, 14)
    assert ends(site) == ["02T00"]
    for day, hour in ((2, 6), (2, 12), (2, 18), (3, 0)):
        go_to(site, day, hour)
    assert ends(site, state="accepted", priority=Priority.URGENT) == [
        "02T00",
        "02T06",
        "02T12",
        "02T18",
        "03T00",
    ]
    assert site.runs(hour=6)[0].deadline_at == datetime(2020, 1, 2, 8, tzinfo=UTC)
    assert site.all(select(Alert.kind)) == []

    name = "TOY0OPSULT_20200020000_02D_01H_ORB.SP3"
    assert site.published(f"latest/ultra/{name}") == site.published(f"products/2020/002/ultra/00/{name}")
    assert len(list(site.settings.published_dir.glob("latest/ultra/*.SP3"))) == 1
    assert site.published("products/2020/001/ultra/06/TOY0OPSULT_20200010600_02D_01H_ORB.SP3")

    assert [(row["day"], row["mode"]) for row in csv.DictReader(site.published().splitlines())] == [
        ("2020-01-01", "rapid")
    ]
    assert [job.name for job in site.jobs(stage="quality")] == ["2020-01-01 rapid r1 quality"]
    assert client.get("/api/stations/AAAA/history").json()["total"] == 1
    assert client.get("/api/satellites").json()["items"][0]["runs_used"] == 1
    items = client.get("/api/runs?last=2020-01-01").json()["items"]
    assert [(run["hour"], run["window_end"]) for run in items[:2]] == [
        (0, None),
        (18, "2020-01-02T18:00:00+00:00"),
    ]
    assert 'window_end_timestamp_seconds{mode="ultra"} 1.5780096e+09' in client.get("/metrics").text
    for page in ("/", "/runs", "/calendar"):
        assert "2020-01-03T00:00 ultra" in client.get(page).text
    assert "2020-01-02T06:00 ultra, revision 1" in client.get(f"/runs/{site.runs(hour=6)[0].id}").text

    with site.catalogue.transaction() as session:
        given = [
            [product.name[7:22] for product in find(session, edition)]
            for edition in (Edition(date(2020, 1, 2), "ultra", 6), Edition(date(2020, 1, 2), "rapid"))
            for find in (predictions_for, solved_before)
        ]
    assert given == [["ULT_20200020000"], ["ULT_20200010600"], [], ["RAP_20200010000"]]


def test_after_an_outage_only_the_newest_window_is_made(site, client):
    site.set_time(datetime(2020, 1, 3, 9, tzinfo=UTC))
    assert client.get("/api/status").json()["late_by_mode"]["ultra"] == 5
    site.tick()
    assert open_alerts(site) == ["late", "skipped"]
    (text,) = site.all(select(Alert.message).filter_by(kind="skipped"))
    assert text.startswith("4 windows, 2020-01-02T06:00 to 2020-01-03T00:00 ultra, passed")
    site.settle()
    assert ends(site) == ends(site, state="accepted") == ["02T00", "03T06"]
    assert open_alerts(site) == [] and client.get("/api/status").json()["late_total"] == 0
    with site.catalogue.transaction() as session:
        assert stations.recent_record(session, date(2020, 1, 4)) == ({}, {})


def test_a_window_that_never_started_gives_way_to_the_next(site):
    site.pass_time(hours=7)
    site.tick()
    site.pass_time(hours=4)
    site.tick()
    assert site.states() == ["accepted", "cancelled", "waiting"] and open_alerts(site) == ["late"]
    assert site.runs()[1].message == "overtaken by 2020-01-02T12:00 ultra"
    site.settle()
    assert open_alerts(site) == [] and latest(site) == "2020-01-02T12:00:00"


def test_no_window_lies_outside_the_days_of_the_schedule(site):
    site.configure({"service.schedule.last_day": "2020-01-02"})
    go_to(site, 5, 0)
    site.configure({"service.schedule.first_day": "2020-01-05", "service.schedule.last_day": "2020-01-09"})
    go_to(site, 5, 18)
    assert ends(site) == ["02T00", "03T00"]


@pytest.mark.parametrize(
    ("errors_m", "gate"), [((0.6, 0.0), "orbit_jump_m"), ((0.0, 1.2), "prediction_jump_m")]
)
@pytest.mark.long
def test_a_window_that_jumps_is_held_and_late_until_the_next_is_out(
    site, client, monkeypatch, errors_m, gate
):
    spoil(monkeypatch, 6, errors_m)
    go_to(site, 2, 8, 1)
    (gates,) = site.all(select(Run.gates).filter_by(hour=6, state="held"))
    assert {key: one["value"] for key, one in gates.items() if not one["passed"]} == {
        gate: pytest.approx(max(errors_m))
    }
    assert open_alerts(site) == ["held", "late"] and latest(site) == "2020-01-02T00:00:00"
    assert "2020-01-02T06:00 ultra is 1 min late, and is held." in client.get("/").text
    go_to(site, 2, 12)
    assert site.states() == ["accepted", "held", "accepted"] and open_alerts(site) == []
    assert "2020-01-02T06:00" not in client.get("/").text.partition('id="alerts"')[0]


@pytest.mark.long
def test_commands_name_a_window_by_its_end(site, client, admin, monkeypatch):
    spoil(monkeypatch, 6, (0.6, 0.6))
    go_to(site, 2, 8, 1)
    offered = re.findall(r'<code class="command">(.*?)</code>', client.get("/runs/2").text)
    rerun, release = (shlex.split(html.unescape(re.sub("<.*?>", "", one)))[1:] for one in offered)
    window = ["--end", "2020-01-02T06:00", "--mode", "ultra"]
    assert rerun == ["rerun", *window]
    assert admin("set-aside", *window[:2], "--reason=lost") == "2020-01-02T06:00 ultra is set aside\n"
    assert client.get("/api/set-asides").json()["items"][0]["hour"] == 6
    admin(*release)
    site.settle()
    assert latest(site) == "2020-01-02T06:00:00" and open_alerts(site) == []
    assert [run["hour"] for run in json.loads(admin("status", *window, "--json"))["runs"]] == [6]
    assert "2020-01-02T06:00  ultra" in admin("products", "--day=2020-001")

    assert admin(*rerun, "--from=solve") == "2020-01-02T06:00 ultra r2 is running\n"
    assert "r2 is cancelled" in admin("cancel", *window)
    admin("withdraw", *window)
    site.settle()
    assert latest(site) == "2020-01-02T00:00:00" and open_alerts(site) == ["late"]
    admin("withdraw", "--end=2020-002T00", "--mode=ultra")
    site.settle()
    assert not list(site.settings.published_dir.glob("*/*/*/")) + list(
        site.settings.published_dir.glob("latest")
    )

    assert admin("rerun", "--day=2019-364", "--to=2019-365", "--mode=ultra").count("is queued") == 8
    assert "has not ended" in admin("rerun", "--end=2020-01-02T12:00", "--mode=ultra", status=1)
    for wrong, advice in (
        (["--end=2020-01-02T07:00", "--mode=ultra"], "2020-01-02T12:00"),
        (["--day=2020-001", "--mode=ultra"], "several"),
        (["--end=2020-01-02T00:00", "--mode=rapid"], "whole"),
        (["--mode=rapid"], "--day"),
    ):
        assert advice in admin("rerun", *wrong, status=2)


def test_a_catalogue_without_windows_leaves_the_latest_folder(site, admin):
    with site.catalogue.transaction() as session:
        session.execute(delete(Run))
    assert "0 removed" in admin("publish") and latest(site) == "2020-01-02T00:00:00"


def test_the_latest_folder_is_repaired_and_work_files_go_sooner(site, admin):
    (copy,) = site.settings.published_dir.glob("latest/ultra/*.SP3")
    sound = copy.read_bytes()
    copy.write_text("spoilt")
    assert "latest/ultra" in admin("publish") and copy.read_bytes() == sound
    site.configure({"service.schedule.modes": ["rapid"]})
    site.settle()
    site.pass_time(days=4)
    admin("prune")
    assert [(run.mode, bool(run.pruned_at)) for run in site.runs()] == [("ultra", True), ("rapid", False)]
