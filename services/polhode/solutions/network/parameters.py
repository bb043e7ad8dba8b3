"""The first group of the network's parameters: the orbits, `[network.estimate]`, and the ambiguities."""

from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.estimation.basis import Block
from polhode.estimation.constraints import Constraint
from polhode.estimation.design import Design
from polhode.signals.observations import PHASE, Observations
from polhode.solutions.network.observe import Linearisation
from polhode.solutions.parameters.ambiguity import free_ambiguities
from polhode.solutions.parameters.earth_orientation import EarthRotation
from polhode.solutions.parameters.framework.layout import Layout, lay_out
from polhode.solutions.parameters.framework.unknowns import Scene
from polhode.solutions.parameters.orbit import Orbit
from polhode.solutions.parameters.position import Position
from polhode.solutions.parameters.settings import Quantities

_FREE_M = 100.0  # far beyond any real correction


@dataclass(frozen=True)
class Parameters:
    """Corrections to the linearisation. The ambiguities come last, since screening adds to them."""

    layout: Layout

    @property
    def without_ambiguities(self) -> Design:
        return self.layout.design

    @property
    def orbit(self) -> Ints:
        """The columns (S, P) of the orbits' parameters."""
        return self.layout.blocks(Orbit)[0].columns.reshape(self.layout.design.transmitters, -1)

    @property
    def position(self) -> tuple[Block, ...]:
        return self.layout.blocks(Position)

    def count(self, observations: Observations) -> int:
        return self.without_ambiguities.parameters + observations.passes

    def ambiguities(self, observations: Observations) -> Ints:
        return self.without_ambiguities.parameters + np.arange(observations.passes)

    def problem(self, observations: Observations) -> tuple[Design, list[Constraint]]:
        """Return the design and the constraints, with one ambiguity for each pass that there is now."""
        design, columns = self.without_ambiguities, self.ambiguities(observations)
        design.link[:, PHASE] = design.parameters + observations.pass_index
        constraints = [*self.layout.constraints, free_ambiguities(columns)]
        return design._replace(parameters=design.parameters + len(columns)), constraints

    def orbit_shift_m(self, partials: Floats, values: Floats, epochs: Ints) -> Floats:
        """Return the corrections (epochs, S, 3, n) of the Earth-fixed orbits, for values (parameters, n)."""
        shift_m = partials[epochs] @ values[self.orbit]
        position_m = self.layout.scene.states.position_m[epochs]
        for quantity, blocks in self.layout.declared:
            if isinstance(quantity, EarthRotation):
                for block, unit_m in zip(blocks, quantity.shifts_m(position_m), strict=True):
                    shift_m += unit_m[..., None] * block.values(values, epochs)[:, :, None]
        return np.asarray(shift_m)


def declare(linear: Linearisation, quantities: Quantities) -> Parameters:
    obs, orbits, listed = linear.observations, linear.orbits, quantities.by_name().values()
    scene = Scene(obs, linear.states, np.zeros(len(obs.t_s), int), orbits.arc.reference_s)
    orbit = Orbit(linear.partials, linear.apriori.parameters, orbits.prior_sigma, orbits.estimated)
    return Parameters(lay_out(scene, [orbit, *listed], _FREE_M))
