"""Each satellite's wide-lane and narrow-lane bias, where the fixed solution determines them well."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polhode.core.arrays import Bools, Floats
from polhode.core.findings import Findings, warned
from polhode.core.systems import bias_group_of, system_of
from polhode.signals.combinations import wide_lane_step_m
from polhode.signals.observations import PHASE
from polhode.solutions.ambiguities.levels import FloatNarrowLanes, SatelliteLevel, satellite_levels
from polhode.solutions.ambiguities.passes import Passes
from polhode.solutions.network.adjust import Adjustment

# Chance puts 30 % of ambiguities near an integer, so a lower share may be nothing else.
_LEAST_FIXED_SHARE = 0.5
_LEAST_STATIONS = 3  # two always agree, since a double difference between them was rounded
_LEAST_ALIGNED_SHARE = 0.8  # of the clock's values: the record claims the whole day
_OWN_MODEL = "a correction of its own is estimated, which users do not apply (network.estimate)"
_ALONE = "no other satellite of its group has one, and only their differences count"


@dataclass(frozen=True)
class LaneBiases:
    """What a satellite adds to the Melbourne-Wübbena combination of its clock's codes, and to the narrow lane."""

    wide_cycles: float
    wide_sigma_cycles: float
    narrow_cycles: float
    narrow_sigma_cycles: float


@dataclass(frozen=True)
class SolvedPhaseBiases:
    """The `lanes` hold only for clocks that have `clock_shift_m` (T, S) added.

    `withheld` gives the reason for each other satellite of a fixable system. `unaligned_s` is the time in which
    a satellite has a clock that no fixed ambiguity ties to its bias.
    """

    clock_shift_m: Floats
    lanes: dict[str, LaneBiases] = field(default_factory=dict)
    withheld: dict[str, str] = field(default_factory=dict)
    unaligned_s: dict[str, float] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        by_cause: dict[str, list[str]] = {}
        for name, why in self.withheld.items():
            by_cause.setdefault(why, []).append(name)
        some = bool(self.lanes) or len(by_cause) > 1
        notes = [
            f"no phase bias is published for {' '.join(names) if some else 'any satellite'}: {why}"
            for why, names in by_cause.items()
        ]
        if listing := ", ".join(f"{name} {time_s / 60:g} min" for name, time_s in self.unaligned_s.items()):
            notes.append(
                f"the phase bias may not hold where no fixed ambiguity ties the clock to it: {listing}"
            )
        return notes

    @property
    def findings(self) -> Findings:
        return warned(*self.notes)

    @property
    def summary(self) -> dict[str, Any]:
        return {"satellites": list(self.lanes), "withheld": self.withheld, "unaligned_s": self.unaligned_s}


def phase_biases(adjustment: Adjustment, clock_m: Floats) -> SolvedPhaseBiases:
    """`clock_m` (T, S) holds the satellites' clocks on any time scale, and NaN for those that are not published."""
    has_clock = np.isfinite(clock_m)
    names, fixed = adjustment.linear.states.satellites, adjustment.fixed
    wanted = {name: k for k, name in enumerate(names) if system_of(name).fixable and has_clock[:, k].any()}
    shift_m = np.zeros(has_clock.shape)
    if (why := _unfit(adjustment)) or fixed is None:
        return SolvedPhaseBiases(shift_m, withheld=dict.fromkeys(wanted, why))
    levels, result = _levels(adjustment, clock_m), SolvedPhaseBiases(shift_m)
    doubts = {name: _doubt(levels.get(name), has_clock[:, k]) for name, k in wanted.items()}
    for quantity in adjustment.context.network.estimate.by_name().values():
        if quantity.solved_basis.kind != "fixed":
            doubts |= {name: _OWN_MODEL for named in quantity.named_satellites.values() for name in named}
    sound = Counter(bias_group_of(name) for name in wanted if not doubts[name])
    for name, k in wanted.items():
        if why := doubts[name] or _ALONE * (sound[bias_group_of(name)] == 1):
            result.withheld[name] = why
            continue
        level, wide = levels[name], fixed.wide_lanes.biases[bias_group_of(name)]
        result.lanes[name] = LaneBiases(
            wide.satellite_cycles[name], wide.satellite_sigma_cycles[name], level.cycles, level.sigma_cycles
        )
        shift_m[:, k] = level.shift_cycles * system_of(name).narrow_lane_m
        if unaligned := np.count_nonzero(has_clock[:, k] & ~level.aligned):
            result.unaligned_s[name] = unaligned * adjustment.obs.interval_s
    return result


def _unfit(adjustment: Adjustment) -> str:
    """Say why the settings leave the solution without integers that a user could find again."""
    context = adjustment.context
    if adjustment.fixed is None:
        return "ambiguities are not fixed (network.fixing.enabled)"
    if not adjustment.parameters.without_ambiguities.transmitter_clocks:
        return "satellite clocks do not follow the phase (network.estimate.satellite_clock)"
    if not context.model.wind_up:
        return "the phase wind-up is not modelled (model.wind_up)"
    if not context.model.code_biases:
        return "the wide lanes mix codes whose biases are not applied (model.code_biases)"
    return ""


def _levels(adjustment: Adjustment, clock_m: Floats) -> dict[str, SatelliteLevel]:
    obs, fixed, names = adjustment.obs, adjustment.fixed, adjustment.linear.states.satellites
    assert fixed is not None
    passes = Passes.observed(obs, names, np.zeros(obs.stations, bool))
    systems = [system_of(name) for name in names]
    narrow_m = np.array([system.narrow_lane_m for system in systems])[passes.satellite]
    step_m = wide_lane_step_m(*np.array([system.frequencies_hz() for system in systems]).T)[passes.satellite]
    ambiguity_m = passes.a_priori_m + adjustment.estimate.parameters[adjustment.parameters.ambiguities(obs)]
    cycles = (ambiguity_m - step_m * fixed.wide_lanes.cycles) / narrow_m
    lanes = FloatNarrowLanes(cycles, adjustment.sums.used[:, PHASE].astype(float), fixed.fixes.passes)
    return satellite_levels(passes, lanes, obs.t_s, clock_m)


def _doubt(level: SatelliteLevel | None, has_clock: Bools) -> str:
    if level is None or level.stations < _LEAST_STATIONS:
        return f"fewer than {_LEAST_STATIONS} stations have fixed ambiguities"
    if level.aligned[has_clock].mean() < _LEAST_ALIGNED_SHARE:
        return (
            f"fixed ambiguities tie under {100 * _LEAST_ALIGNED_SHARE:.0f} % of the clock values to one level"
        )
    if level.fixed_share < _LEAST_FIXED_SHARE:
        return f"under {100 * _LEAST_FIXED_SHARE:.0f} % of the phases have fixed ambiguities"
    return ""
