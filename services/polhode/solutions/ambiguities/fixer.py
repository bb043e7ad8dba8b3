"""Holds the integer fixes of a solution from round to round, and turns them into a constraint.

With its wide lane known, a pass's ionosphere-free ambiguity is N1 narrow lanes, plus biases that double
differences cancel. Fixes enter as tight constraints, which sharpen the remaining floats for the next round.
"""

from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Bools, Floats, Ints
from polhode.estimation.constraints import Constraint
from polhode.estimation.integers import SIGNS, DoubleDifferences, best_double_differences
from polhode.signals.combinations import wide_lane_step_m
from polhode.solutions.ambiguities.narrow_lanes import newly_safe, precise_first, shortest_baselines
from polhode.solutions.ambiguities.passes import Passes
from polhode.solutions.ambiguities.settings import FixingSettings
from polhode.solutions.ambiguities.wide_lanes import WideLanes

_FIRST_CYCLES = 0.06  # the first round takes only the precise values, which then sharpen the others
_TIE_M = 2e-4  # far below the phase noise, yet loose enough to keep the normal matrix well conditioned
_CONFLICT_M = 0.003  # 15 times the tie: only another fix pulls that hard
_STRAINED_M = 0.025  # a wrong fix shifts its pass by part of a narrow lane, which is about 0.11 m


@dataclass(frozen=True)
class Fixes:
    """Double differences (n, 4) of passes with the integer of each on the first band, and each pass's wide lane."""

    passes: Ints
    cycles: Floats
    wide_lane_cycles: Floats


class AmbiguityFixer:
    """`columns` holds the parameter of each pass's ambiguity, in metres. Passes must not change."""

    draws = 128  # of the formal error, for `extend`: they give a sigma to 6 %

    def __init__(
        self,
        passes: Passes,
        wide_lanes: WideLanes,
        station_position_m: Floats,
        columns: Ints,
        settings: FixingSettings,
    ) -> None:
        self.eligible, self.wide_lanes = passes.eligible, wide_lanes
        self._passes, self._columns, self._settings = passes, columns, settings
        self._open = np.isfinite(wide_lanes.cycles)
        self._narrow_lane_m, step_m = np.full((2, len(passes)), np.nan)
        self._groups: list[tuple[Bools, Ints]] = []
        for group in passes.fixable_groups():
            self._narrow_lane_m[group.members] = group.system.narrow_lane_m
            step_m[group.members] = wide_lane_step_m(*map(np.array, group.system.frequencies_hz()))
            stations = np.unique(passes.station[group.members])
            baselines = shortest_baselines(station_position_m, stations, settings.neighbours)
            self._groups.append((group.members, baselines))
        self._offset_m = passes.a_priori_m - step_m * wide_lanes.cycles
        self._fixed, self._cycles = np.zeros((0, 4), int), np.zeros(0)

    @property
    def columns(self) -> Ints:
        """The parameters that may yet be fixed."""
        return self._columns[self._open]

    @property
    def fixes(self) -> Fixes:
        return Fixes(self._fixed, self._cycles, self.wide_lanes.cycles)

    def constraint(self) -> Constraint:
        target_m = self._cycles * self._narrow_lane_m[self._fixed[:, 0]] - self._offset_m[self._fixed] @ SIGNS
        return Constraint(self._columns[self._fixed], SIGNS, _TIE_M, target_m)

    def extend(self, parameters: Floats, errors_m: Floats, least_gain: float) -> bool:
        """Fix what is safe now, unless that is less than `least_gain` of the fixes there are.

        `errors_m` (parameters, draws) holds draws of the formal error. Return whether anything was fixed.
        """
        cycles = (self._offset_m + parameters[self._columns]) / self._narrow_lane_m
        errors = errors_m[self._columns] / self._narrow_lane_m[:, None]
        found = [self._safe_differences(*group, cycles, errors) for group in self._groups]
        if sum(map(len, found)) <= least_gain * len(self._cycles):
            return False
        new = DoubleDifferences.of(np.concatenate(found), cycles, errors)
        first = precise_first(new.sigma_cycles, np.inf if len(self._cycles) else _FIRST_CYCLES)
        self._fixed = np.concatenate([self._fixed, new.passes[first]])
        self._cycles = np.concatenate([self._cycles, np.rint(new.cycles[first])])
        return True

    def release(self, parameters: Floats, mean_residual_m: Floats, in_use: Bools) -> bool:
        """Undo fixes that contradict each other, strain a pass or touch a dropped one. Return whether any did."""
        strain = np.where(np.isin(np.arange(len(in_use)), self._fixed), np.abs(mean_residual_m), 0.0)
        self._open &= in_use & (strain < _STRAINED_M)
        sound = self._open[self._fixed].all(1) & (np.abs(self.constraint().misfit(parameters)) < _CONFLICT_M)
        self._fixed, self._cycles = self._fixed[sound], self._cycles[sound]
        return not sound.all()

    def _safe_differences(self, members: Bools, baselines: Ints, cycles: Floats, errors: Floats) -> Ints:
        passes = self._passes
        chosen = best_double_differences(
            baselines,
            np.where(self._open & members, passes.station, -1),
            passes.satellite,
            passes.span_s,
            errors,
            self._settings.shortest_overlap_s,
        )
        return chosen[newly_safe(DoubleDifferences.of(chosen, cycles, errors), passes, self._settings)]
