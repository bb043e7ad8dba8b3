"""All that an adjustment has decided, as plain arrays, so that it can be taken up again without its rounds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.errors import PolhodeError
from polhode.estimation.constraints import Constraint
from polhode.signals.observations import Observations
from polhode.solutions.ambiguities.fixer import Fixes
from polhode.solutions.ambiguities.wide_lanes import WideLanes
from polhode.solutions.network.datum import FrameTie


@dataclass(frozen=True)
class Screened:
    """What screening changed in the observations: its flags, as bits, and the rows of the passes that it cut off."""

    size: int
    flags: NDArray[np.uint8]
    cut_rows: Ints
    cut_pass: Ints
    pass_station: Ints
    pass_satellite: Ints
    ambiguity_m: Floats

    @classmethod
    def of(cls, obs: Observations, passes_before: int) -> "Screened":
        rows = np.flatnonzero(obs.pass_index >= passes_before).astype(np.int32)
        flags = np.packbits([obs.valid, obs.has_code, *obs.used.T], 1)
        passes = obs.pass_station, obs.pass_satellite, obs.ambiguity_m
        return cls(len(obs.valid), flags, rows, obs.pass_index[rows], *passes)

    def repeat(self, obs: Observations) -> None:
        """Do the same to the observations as they were modelled."""
        own = self.ambiguity_m[: obs.passes]
        if self.size != len(obs.valid) or len(own) < obs.passes or np.abs(own - obs.ambiguity_m).max() > 1e-4:
            raise PolhodeError("the day's own solution was made from other inputs, or by another version")
        flags = np.unpackbits(self.flags, 1, self.size).view(bool)
        obs.valid[:], obs.has_code[:], obs.used[:] = flags[0], flags[1], flags[2:].T
        obs.pass_index[self.cut_rows] = self.cut_pass
        obs.pass_station, obs.pass_satellite = self.pass_station, self.pass_satellite
        obs.ambiguity_m = np.append(obs.ambiguity_m, self.ambiguity_m[obs.passes :])


@dataclass(frozen=True)
class FixedAmbiguities:
    """What a fixer ends with. `differences` holds the fixes as a constraint."""

    eligible: Bools
    wide_lanes: WideLanes
    fixes: Fixes
    differences: Constraint


@dataclass(frozen=True)
class Settled:
    """The sigmas and factors are those of phase and code. `parameters` is the solution."""

    screened: Screened
    station_sigma_m: Floats
    satellite_factor: Floats
    frame_tie: FrameTie
    fixed: FixedAmbiguities | None
    parameters: Floats
