"""The fixer on planted ambiguities: every station sees every satellite in one pass."""

from dataclasses import replace

import numpy as np
import pytest

from polhode.core.systems import GPS, Band, registered, system_of
from polhode.estimation.integers import SIGNS
from polhode.solutions.ambiguities.fixer import AmbiguityFixer
from polhode.solutions.ambiguities.passes import Passes
from polhode.solutions.ambiguities.settings import FixingSettings
from polhode.solutions.ambiguities.wide_lanes import FloatWideLanes, average_wide_lanes, fix_wide_lanes

STATIONS, NOISE_M = 8, 0.001
OTHER = replace(
    GPS,
    letter="X",
    name="Other",
    bands=(Band("2", 1561.098e6, 0.0, "I"), Band("6", 1268.52e6, 0.0, "I")),
    carries_time=False,
    bias_splits=(19,),
)


def names(letter, first=1):
    return tuple(f"{letter}{number:02}" for number in range(first, first + 6))


class Planted:
    """Integers and biases on each carrier, combined from first principles. A receiver's differ by group."""

    def __init__(self, *groups):
        random, satellites = np.random.default_rng(1), sum(groups, ())
        station, satellite = np.indices((STATIONS, len(satellites))).reshape(2, -1)
        count, self.group = len(station), np.repeat(np.arange(len(groups)), 6)[satellite]
        self.integers = random.integers(-1000, 1000, (2, count))
        of_satellite, of_station = (
            random.random((2, len(satellites))),
            random.random((2, STATIONS, len(groups))),
        )
        bias = of_satellite[:, satellite] + of_station[:, station, self.group]
        self.wide_lane_bias = bias[0] - bias[1]
        first, second = self.integers + bias
        f1, f2 = np.array([system_of(name).frequencies_hz() for name in satellites])[satellite].T
        self.true_m = 299_792_458 * (f1 * first - f2 * second) / (f1**2 - f2**2)
        span_s, a_priori_m = np.tile([0.0, 7200.0], (count, 1)), self.true_m + random.normal(size=count)
        self.passes = Passes(satellites, satellite, station, span_s, np.ones(count, bool), a_priori_m)
        self.floats = FloatWideLanes(first - second + random.normal(0, 0.02, count), np.full(count, 0.1))
        self.exact_m = self.true_m - a_priori_m
        self.parameters = self.exact_m + random.normal(0, NOISE_M, count)
        self.errors_m = random.normal(0, NOISE_M, (count, AmbiguityFixer.draws))
        self.position_m = random.normal(0, 1e6, (STATIONS, 3))

    def fixer(self, **settings):
        lanes, columns = fix_wide_lanes(self.passes, self.floats), np.arange(len(self.passes))
        fixer = AmbiguityFixer(self.passes, lanes, self.position_m, columns, FixingSettings(**settings))
        fixer.extend(self.parameters, self.errors_m, 0.0)
        return fixer

    def fixed(self, fixer):
        """Check that all fixes are the planted ones, and mark their passes."""
        fixes = fixer.fixes
        assert np.array_equal(fixes.cycles, self.integers[0, fixes.passes] @ SIGNS)
        wide_lanes = self.integers[0] - self.integers[1]
        assert not ((fixes.wide_lane_cycles - wide_lanes)[fixes.passes] @ SIGNS).any()
        assert np.abs(fixer.constraint().misfit(self.exact_m)).max(initial=0) < 1e-9
        return np.isin(np.arange(len(self.passes)), fixes.passes)


@pytest.fixture
def other_system():
    with registered(OTHER):
        yield


def test_planted_integers_are_recovered():
    day = Planted(names("G"))
    assert day.fixed(day.fixer()).all()


def test_two_systems_are_fixed_at_once_and_only_within_a_bias_group(other_system):
    day = Planted(names("G"), names("X"), names("X", 19))
    fixer = day.fixer()
    assert day.fixed(fixer).all()
    assert not np.ptp(day.group[fixer.fixes.passes], axis=1).any()


def test_planted_wide_lane_biases_are_recovered_in_their_datum(other_system):
    day = Planted(names("G"), names("X"), names("X", 19))
    passes, lanes = day.passes, fix_wide_lanes(day.passes, day.floats)
    assert list(lanes.biases) == ["G", "X", "X19+"]
    for number, biases in enumerate(lanes.biases.values()):
        assert sum(biases.satellite_cycles.values()) == pytest.approx(0, abs=1e-12)
        for k in np.flatnonzero(day.group == number):
            found = biases.satellite_cycles[passes.satellites[passes.satellite[k]]]
            found += biases.station_cycles[passes.station[k]] + lanes.cycles[k]
            planted = day.integers[0, k] - day.integers[1, k] + day.wide_lane_bias[k]
            assert found == pytest.approx(planted, abs=0.04)


def test_a_system_with_channels_stays_float():
    day = Planted(names("G"), names("R"))
    fixer = day.fixer()
    assert np.array_equal(day.fixed(fixer), day.group == 0)
    assert np.array_equal(fixer.eligible, day.group == 0)
    assert list(fixer.wide_lanes.biases) == ["G"]
    alone = Planted(names("R"))
    assert not alone.fixed(alone.fixer()).any()


def test_a_system_that_few_stations_track_finds_its_own_neighbours(other_system):
    day = Planted(names("G"), names("X"))
    day.position_m[:, 0] = np.arange(STATIONS) * 1e8
    tracked = np.isin(day.passes.station, (0, STATIONS - 1))
    day.passes = replace(
        day.passes, satellite=np.where(tracked, day.passes.satellite, day.passes.satellite % 6)
    )
    day.floats.cycles[~tracked & (day.group == 1)] = np.nan
    assert day.fixed(day.fixer(neighbours=1))[tracked].all()


@pytest.mark.parametrize("error_cycles", [1.0, -1.0, 0.5])
def test_a_pass_with_a_wrong_or_doubtful_wide_lane_is_not_fixed(error_cycles):
    day = Planted(names("G"))
    day.floats.cycles[9] += error_cycles
    fixer = day.fixer()
    assert np.isnan(fixer.wide_lanes.cycles[9]) == (error_cycles == 0.5)
    fixed = day.fixed(fixer)
    assert not fixed[9] and fixed.mean() > 0.8


def test_a_half_cycle_receiver_is_not_fixed_and_has_no_bias():
    day = Planted(names("G"))
    day.passes = replace(day.passes, whole_cycles=day.passes.station != 2)
    fixer = day.fixer()
    assert np.array_equal(day.fixed(fixer), day.passes.station != 2)
    assert 2 not in fixer.wide_lanes.biases["G"].station_cycles


def test_imprecise_floats_are_not_fixed_however_near_an_integer():
    day = Planted(names("G"))
    day.errors_m *= 20
    assert not day.fixed(day.fixer()).any()


def test_a_system_whose_floats_are_far_worse_than_their_formal_errors_stays_float(other_system):
    """With errors of a quarter of a cycle, two thirds of its differences lie near an integer, some near a wrong one."""
    day = Planted(names("G"), names("X"))
    day.parameters += (day.group == 1) * np.random.default_rng(2).normal(0, 0.014, len(day.group))
    fixed = day.fixed(day.fixer())
    assert fixed[day.group == 0].all() and fixed[day.group == 1].mean() < 0.2


def test_a_faulty_station_does_not_keep_the_others_float():
    day = Planted(names("G"))
    faulty = day.passes.station == 3
    day.parameters[faulty] += np.arange(6) * 0.4 * GPS.narrow_lane_m
    assert np.isin(np.flatnonzero(~faulty), day.fixer().fixes.passes).all()


@pytest.mark.parametrize("sign", ["conflict", "strain", "dropped"])
def test_a_wrong_fix_is_released(sign):
    day = Planted(names("G"))
    day.parameters[9] += GPS.narrow_lane_m
    fixer, wrong = day.fixer(), np.arange(len(day.passes)) == 9
    assert 9 in fixer.fixes.passes
    held_m = day.exact_m + wrong * GPS.narrow_lane_m
    assert not fixer.release(held_m, np.zeros(len(wrong)), np.ones_like(wrong))
    parameters = day.exact_m if sign == "conflict" else held_m
    assert fixer.release(parameters, -0.05 * wrong * (sign == "strain"), ~(wrong & (sign == "dropped")))
    assert np.array_equal(day.fixed(fixer), ~wrong)
    fixer.extend(day.parameters, day.errors_m, 0.0)
    assert (9 in fixer.fixes.passes) == (
        sign == "conflict"
    )  # only a conflict does not tell which pass is bad


def test_a_wide_lane_is_the_weighted_mean_of_its_pass():
    passes = Planted(names("G")).passes
    cycles, weight = np.array([1.0, 5.0, np.nan, np.nan]), np.array([3.0, 1.0, 0.0, 0.0])
    floats = average_wide_lanes(passes, np.array([0, 0, 0, 1]), cycles, weight)
    assert floats.cycles[0] == 2 and np.isnan(floats.cycles[1:]).all()
    assert floats.sigma_cycles[0] == pytest.approx(np.hypot(np.sqrt(3 / 25), 0.08))  # 25 independent values
