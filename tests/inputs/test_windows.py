"""What a window takes from its inputs: nothing from after its end, and two days' orbits as one."""

from dataclasses import replace

import numpy as np
import pytest

from polhode.configuration.config import load_config
from polhode.configuration.modes import MODES
from polhode.core.constants import MAS_RAD
from polhode.core.time import epochs_at
from polhode.earth.eop import interpolate_eop, packaged_eop
from polhode.formats.provenance import signed
from polhode.formats.rinex_nav import Ephemeris
from polhode.formats.rinex_obs import read_obs
from polhode.formats.sp3 import Sp3, write_sp3
from polhode.inputs.hindsight import eop_known_at_end, sent_before_end
from polhode.inputs.orbit_files import freshest_first, joined_over_midnight, own_earlier_orbits
from tests.formats.rinex_text import epoch3, event, header3, saved

ARC = MODES["ultra"].arc.of_day(58_850, 300, end_h=6)  # from 2020-01-01T06:00, a Wednesday


@pytest.mark.parametrize(("end_h", "mjd", "middle_h"), [(1, 0, 13), (11, 0, 23), (12, 1, 0), (24, 1, 12)])
def test_a_window_counts_from_the_day_of_its_middle(end_h, mjd, middle_h):
    arc = MODES["ultra"].arc.of_day(1, 30, end_h)
    assert (arc.mjd, arc.start_s, arc.reference_s, arc.end_s) == (
        mjd,
        *(3600 * (middle_h + h) for h in (-12, 0, 12)),
    )


@pytest.mark.parametrize(
    "later",
    [
        event(">" + " " * 30, 4, (f"{'':20}AOAD/M_T        NONE", "ANT # / TYPE")),
        "no line of any format\n",
        epoch3(5, G09=[1, 2]),
    ],
)
def test_what_follows_the_end_of_a_file_has_no_effect(tmp_path, later):
    epochs = [epoch3(minute, G01=[minute + 1, 2]) for minute in range(20)]
    path = saved(tmp_path, header3() + "".join(epochs[:5]) + later + "".join(epochs[6:]))
    obs = read_obs(path, before=np.datetime64("2020-01-01T00:03"))
    assert (obs.values["C1C"].tolist(), obs.satellites, obs.warnings) == ([[1], [2], [3]], ("G01",), ())


def test_a_record_counts_by_when_it_was_sent():
    def record(hour, sent_s):
        return Ephemeris(
            "G01", "LNAV", epochs_at(58_850, [3600 * hour])[0], "GPS", {"transmission_time": sent_s}
        )

    end_s = 4 * 86_400 + 6 * 3600
    kept = [record(8, end_s - 18), record(4, np.nan), record(4, 0.0)]
    assert sent_before_end([*kept, record(8, end_s + 18), record(8, np.nan), record(8, 0.0)], ARC) == kept


def test_later_earth_orientation_is_foreseen_from_the_rows_before_the_end():
    table, t_s = packaged_eop(58_850), np.array([ARC.start_s, ARC.end_s + 86_400])
    known = eop_known_at_end(table, ARC)
    assert known.mjd[~known.predicted][-1] == 58_850
    ours, true = (interpolate_eop(eop, ARC.mjd, t_s) for eop in (known, table))
    assert 0 < np.abs(ours.xp_rad - true.xp_rad).max() < 1 * MAS_RAD
    assert 0 < np.abs(ours.ut1_minus_utc_s - true.ut1_minus_utc_s).max() < 1e-4
    assert eop_known_at_end(known, ARC) is known


def orbits(first_h, last_h, satellites=("G01", "G02"), predicted_from_h=np.inf, clock_s=0.0, **fields):
    t_s = np.arange(3600 * first_h, 3600 * last_h, 900.0)
    table = np.ones((len(t_s), len(satellites)))
    return Sp3(
        epochs_at(58_849, t_s),
        "GPS",
        satellites,
        np.full((*table.shape, 3), 1.5e7),
        table * (clock_s + 1e-11 * t_s[:, None]),
        predicted=table * t_s[:, None] >= 3600 * predicted_from_h,
        **{"agency": "PLH", "frame": "IGb14", **fields},
    )


def test_two_days_become_one_source_with_unbroken_clocks():
    files = {"other": orbits(24, 48, agency="COD"), "2": orbits(24, 48, ("G02", "G03"), clock_s=4e-8)}
    joined = joined_over_midnight({"1": orbits(0, 24), **files}, ARC)
    assert list(joined) == ["1 and 2", "other"]
    both = joined["1 and 2"]
    np.testing.assert_allclose(np.diff(both.clock_s[:, 1]), 9e-9)
    assert np.isfinite(both.position_m[..., 0]).sum(0).tolist() == [96, 192, 96]


def test_the_newest_window_is_tried_first():
    files = {f"{end} h": orbits(end - 24, end + 24, predicted_from_h=end) for end in (0, 12, 24, 18)}
    assert list(freshest_first(files, ARC)) == ["24 h", "18 h", "12 h", "0 h"]


def test_only_our_own_observed_orbits_lengthen_the_arc(tmp_path):
    window = orbits(-24, 24, predicted_from_h=0, orbit_type="EXT")
    files = {
        "window": signed(window),
        "day": signed(orbits(0, 24)),
        "prediction": signed(orbits(0, 24, predicted_from_h=0, orbit_type="EXT")),
        "of another program": orbits(0, 24),
        "of another centre": signed(orbits(0, 24, agency="COD")),
        "too old": signed(orbits(-48, -24)),
        "reframed": signed(replace(window, frame="IGS20")),
    }
    for name, sp3 in files.items():
        write_sp3(tmp_path / name, sp3)
    warnings = []
    found = own_earlier_orbits(list(tmp_path.iterdir()), ARC, load_config().network, "IGb14", warnings)
    assert list(found) == ["day", "window"]
    assert np.isfinite(found["window"].position_m[:, 0, 0]).tolist() == [True] * 96 + [False] * 96
    assert warnings == ["reframed is in the frame IGS20, not IGb14: the prediction does without it"]
