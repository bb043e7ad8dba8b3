"""The ties between two days at their midnight, and the test of which of them hold."""

from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.constants import SPEED_OF_LIGHT_M_S
from polhode.core.geometry import radial_along_cross
from polhode.estimation.chain import Gaussian, agreeing
from polhode.solutions.network.arcs.ends import DayEnds, Key, Shared
from polhode.solutions.settings import ArcSettings

# These are as good as exact, and keep the matrices well conditioned. The pole is in mas, and the rest in metres.
_SIGMA: dict[Shared, float] = {"position": 2e-4, "pole": 1e-3, "zenith": 5e-4, "pass": 5e-4}
_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
_SAME_PHASE_M = 10.0  # code gives an ambiguity to a metre or so; beyond this, the phase was started anew
_ORBIT = ("position", "velocity")


@dataclass(frozen=True)
class Midnight:
    """The rows `after` of the later day are the rows `before` of the earlier one, plus `step`.

    `keys` name those ties, and `refused` are the ones that the data contradict.
    """

    keys: list[Key]
    before: Ints
    after: Ints
    step: Gaussian
    refused: list[Key]

    def owners(self, kind: Shared, refused: bool = False) -> list[str]:
        return sorted({owner for own, owner, _ in (self.refused if refused else self.keys) if own == kind})


def tie_days(earlier: DayEnds, later: DayEnds, settings: ArcSettings) -> Midnight:
    """Only these two days are asked, so every arc that holds their midnight has the same ties there."""
    keys = [key for key in earlier.last.rows if key in later.first.rows]
    before = np.array([earlier.last.rows[key] for key in keys], int)
    after = np.array([later.first.rows[key] for key in keys], int)
    jump = Gaussian(later.values, later.covariance).part(after)
    jump += -Gaussian(earlier.values, earlier.covariance).part(before)
    step = Gaussian(
        _phase_steps_m(earlier, later, keys, jump.values), _noise(keys, earlier.values[before], settings)
    )
    misfit, is_pass = jump + -step, np.array([kind == "pass" for kind, _, _ in keys], bool)
    tried = np.flatnonzero(~is_pass | (np.abs(misfit.values) < _SAME_PHASE_M))
    group, family = _groups(keys)
    held = tried[agreeing(misfit.part(tried), group[tried], family[tried])]
    refused = [keys[k] for k in np.setdiff1d(np.arange(len(keys)), held)]
    broken = {owner for kind, owner, _ in refused if kind in _ORBIT}
    held = np.array([k for k in held if broken.isdisjoint(keys[k][1:])], int)
    return Midnight([keys[k] for k in held], before[held], after[held], step.part(held), refused)


def _phase_steps_m(earlier: DayEnds, later: DayEnds, keys: list[Key], jump: Floats) -> Floats:
    """Return what each day's own conventions add to an ambiguity: turns of wind-up, and repaired clock jumps."""
    step_m = np.zeros(len(keys))
    for k, key in enumerate(keys):
        if key[0] == "pass":
            turns = round(earlier.last.wind_up_cycles[key] - later.first.wind_up_cycles[key])
            jumps = round(jump[k] / _MILLISECOND_M)
            step_m[k] = turns * earlier.last.narrow_lane_m[key] + jumps * _MILLISECOND_M
    return step_m


def _noise(keys: list[Key], values: Floats, settings: ArcSettings) -> Floats:
    """Return the covariance of what truly changes at midnight. An orbit's six rows follow each other."""
    sigma = _SIGMA | {"force": settings.force_sigma_m_s2, "marker": settings.position_sigma_m, "velocity": 0}
    covariance = np.diag([float(sigma[kind]) ** 2 for kind, _, _ in keys])
    for k, (kind, _, axis) in enumerate(keys):
        if (kind, axis) == ("velocity", "x"):
            axes = radial_along_cross(values[k - 3 : k], values[k : k + 3])
            covariance[k : k + 3, k : k + 3] = axes.T * np.square(settings.pulse_sigma_m_s) @ axes
    return covariance


def _groups(keys: list[Key]) -> tuple[Ints, Ints]:
    """Number the ties that hold or fail together, and their families: the same quantity of the same system."""
    groups, families = [], []
    for kind, owner, component in keys:
        what = _ORBIT[0] if kind in _ORBIT else kind
        satellite = component if kind == "pass" else owner if what in ("position", "force") else ""
        groups.append(f"{what} {owner} {satellite}")
        families.append(f"{what} {satellite[:1]}")
    return np.unique(groups, return_inverse=True)[1], np.unique(families, return_inverse=True)[1]
