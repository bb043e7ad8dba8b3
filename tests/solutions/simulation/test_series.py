"""Days that are simulated one by one make one world, with its burns and its hourly files."""

import csv
import json
from datetime import date, datetime

import numpy as np
import pytest

from polhode.core.constants import SPEED_OF_LIGHT_M_S
from polhode.core.errors import PolhodeError
from polhode.core.systems import SYSTEMS
from polhode.core.time import seconds_since
from polhode.formats.clock import read_clock
from polhode.formats.rinex_nav import read_nav
from polhode.formats.rinex_obs import read_obs
from polhode.formats.sp3 import read_sp3
from polhode.formats.tro import read_tro
from polhode.orbits.broadcast import broadcast_states
from polhode.solutions.simulation.burns import Burn
from polhode.solutions.simulation.day import simulate_day
from polhode.solutions.simulation.hourly import write_hourly
from polhode.solutions.simulation.scenario import Faults

DAYS, MJD = (date(2020, 1, 2), date(2020, 1, 3)), 58_850
BURN = Burn("G05", datetime(2020, 1, 2, 22, 24))
STATIONS, INTERVAL_S = 8, 120  # S003's clock jumps, and S008's in the code only
F1_HZ, F2_HZ = SYSTEMS["G"].frequencies_hz()


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("day") for _ in DAYS]
    for day, folder in zip(DAYS, folders, strict=True):
        simulate_day(day, STATIONS, "G", 1, folder, INTERVAL_S, faults=Faults(burns=(BURN,)))
    return folders


def both(days, pattern):
    return [next(folder.glob(f"*/{pattern}")) for folder in days]


def about_midnight(tables):
    return np.vstack([tables[0][-4:], tables[1][:4]])


def test_phase_runs_on_across_midnight(days):
    """The ionosphere-free phase less the true clock is smooth, so a seventh difference shows a step 20-fold."""
    clocks, steps_m = [read_clock(path) for path in both(days, "*.CLK")], []
    station_s = about_midnight([clock.station_s for clock in clocks])
    station_s[:, 7] = np.unwrap(station_s[:, 7], period=1e-3)
    satellite_s = about_midnight([clock.satellite_s for clock in clocks])
    for column in range(STATIONS):
        files = [read_obs(path) for path in both(days, f"S00{column + 1}*")]
        assert files[0].satellites == files[1].satellites == clocks[0].satellites
        l1, l2 = (about_midnight([file.values[code] for file in files]) for code in ("L1C", "L2W"))
        phase_s = (F1_HZ * l1 - F2_HZ * l2) / (F1_HZ**2 - F2_HZ**2) - station_s[:, [column]] + satellite_s
        steps_m.append(np.diff(phase_s * SPEED_OF_LIGHT_M_S, 7, axis=0)[0] / 20)
    sizes_m = np.abs(steps_m)
    assert np.isfinite(sizes_m).sum() > 60
    assert np.nanmedian(sizes_m[:7], axis=1).max() < 0.04
    assert np.nanmax(sizes_m[7]) < 1  # its jump moves the time of measurement, by up to 0.8 m of range
    assert np.nanpercentile(sizes_m[:7], 90) < 0.07  # a turn of wind-up would be 0.107 m


def test_crossing_passes_keep_their_integers(days):
    before, after = (list(csv.DictReader(p.read_text().splitlines())) for p in both(days, "ambiguities.csv"))

    def integers(rows, end, t_s):
        return {
            (row["station"], row["satellite"]): (row["n1_cycles"], row["n2_cycles"])
            for row in rows
            if float(row[end]) == t_s
        }

    last, first = integers(before, "last_s", 86_400 - INTERVAL_S), integers(after, "first_s", 0)
    crossing = last.keys() & first.keys()
    assert len(crossing) > 60
    assert all(last[key] == first[key] for key in crossing)


def test_troposphere_and_receiver_clocks_run_on(days):
    before, after = map(read_tro, both(days, "*.TRO"))
    assert np.abs(after.total_m[0] - before.total_m[-1]).max() < 0.005
    assert np.abs(after.north_gradient_m[0] - before.north_gradient_m[-1]).max() < 0.0002
    before, after = (read_clock(path).station_s for path in both(days, "*.CLK"))
    bend_s = after[0] - 2 * before[-1] + before[-2]
    assert np.abs(bend_s - np.round(bend_s, 3)).max() < 3e-9


def test_a_burn_shows_in_the_orbit_and_the_message_lags_behind_it(days):
    orbits = [read_sp3(path) for path in both(days, "*.SP3")]
    column = orbits[0].satellites.index("G05")
    assert orbits[0].epochs[orbits[0].manoeuvre.any(1)] == [np.datetime64("2020-01-02T22:30")]
    t_s = np.concatenate([seconds_since(MJD, orbit.epochs) for orbit in orbits])
    true_m = np.vstack([orbit.position_m[:, column] for orbit in orbits])
    records = [record for path in both(days, "BRDC*") for record in read_nav(path).records]
    told = broadcast_states(records, MJD, t_s, ["G05"])
    error_m, healthy = np.linalg.norm(told.position_m[:, 0] - true_m, axis=1), told.healthy[:, 0]
    after_s = t_s - BURN.middle_s(MJD)
    assert error_m[healthy | (after_s < 0)].max() < 3
    assert not healthy[(after_s > -3600) & (after_s < 3 * 3600)].any()
    assert healthy[np.abs(after_s - 3600) > 4 * 3600].all()
    assert error_m[after_s == 960] == pytest.approx(0.18 * 960, rel=0.03)
    assert error_m[~healthy].max() > 2000
    assert json.loads(both(days, "faults.json")[1].read_text())["burns"][0]["time"] == "2020-01-02T22:24:00"


def test_hourly_files_are_the_days_own_as_far_as_it_has_come(days, tmp_path):
    folder = write_hourly(days[0] / "inputs", DAYS[0], tmp_path, range(5, 6))[5]
    assert folder == tmp_path / "2020/002/05"
    hour, day = (
        read_obs(folder / "S00100SIM_R_20200020500_01H_02M_GO.crx.gz"),
        read_obs(both(days, "S001*")[0]),
    )
    assert np.array_equal(hour.epochs, day.epochs[150:180])
    columns = [day.satellites.index(name) for name in hour.satellites]
    assert np.array_equal(hour.values["L1C"], day.values["L1C"][150:180, columns], equal_nan=True)
    records = read_nav(folder / "BRDC00SIM_R_20200020000_01D_MN.rnx.gz").records
    assert max(record.epoch for record in records) == np.datetime64("2020-01-02T06:00")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("G05", "is no burn"),
        ("G05,noon", "is no burn"),
        ("G05,2020-01-02T10:00,1,2,3", "is no burn"),
        ("G05,2020-01-02T10:00,nan", "size of up to"),
        ("G05,2020-01-02T10:00Z", "no time zone"),
        ("G05,2019-12-31T10:00", "earlier --since"),
        ("R05,2020-01-02T10:00", "is not simulated"),
    ],
)
def test_wrong_burns_are_refused(tmp_path, text, message):
    with pytest.raises(PolhodeError, match=message):
        simulate_day(DAYS[0], 1, "G", 1, tmp_path, faults=Faults(burns=(Burn.from_text(text),)))
