"""The parameters of a least-squares problem, as the quantities declare them one by one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.constants import NOON_S
from polhode.estimation.basis import Block
from polhode.estimation.design import Design, DesignBuilder, Term, basis_term
from polhode.estimation.settings import Basis
from polhode.signals.model import SatelliteStates
from polhode.signals.observations import CODE, PHASE, Observations


@dataclass(frozen=True)
class Scene:
    """What partials are made of. `clock_file` (T,) numbers the sources of the satellites' clocks."""

    observations: Observations
    states: SatelliteStates
    clock_file: Ints
    reference_s: float = NOON_S

    @property
    def noon_epoch(self) -> int:
        """The epoch that published values refer to: a day's noon, or the middle of a window."""
        return int(np.searchsorted(self.observations.t_s, self.reference_s))


class Unknowns:
    """What a quantity declares itself to. The basis's own constraints come with each block."""

    def __init__(self, scene: Scene, listed: Sequence[object], free_m: float, seen_only: bool) -> None:
        obs = scene.observations
        self.scene, self._listed, self._free_m, self._seen_only = scene, listed, free_m, seen_only
        self._builder = DesignBuilder(obs.t_s, obs.start, obs.satellite, obs.satellites)
        self.constraints = self._builder.constraints
        self._shifts: list[list[Term]] = [[], [], []]
        self._of_satellites: list[tuple[Floats | float, Term]] = []
        self._epoch_clocks: set[str] = set()

    def estimates(self, kind: type[Basis]) -> bool:
        """Return whether the solution lists another quantity, and does not hold it fixed."""
        return any(isinstance(other, kind) and other.kind != "fixed" for other in self._listed)

    def block(self, basis: Basis, owners: int, free_sigma: float | None = None) -> Block:
        return self._builder.block(basis, owners, free_sigma or self._free_m)

    def constants(self, count: int) -> Block:
        """Make room for constants that the caller constrains."""
        return self._builder.constants(count)

    def of_stations(self, basis: Basis, partial: Floats | float, free_sigma: float | None = None) -> Block:
        block = self.block(basis, self.scene.observations.stations, free_sigma)
        self._builder.add_receiver_quantity(partial, basis_term(block))
        return block

    def of_satellites(self, basis: Basis, partial: Floats | float, free_sigma: float | None = None) -> Block:
        block = self.block(basis, self.scene.observations.satellites, free_sigma)
        self._of_satellites.append((partial, basis_term(block)))
        return block

    def of_links(self, channel: Literal["phase", "code"], basis: Basis, link: Ints, links: int) -> Block:
        """Add a bias to one channel, which can have only one. `link` numbers each observation's, or is -1."""
        if self._seen_only:
            seen, link = link >= 0, link.copy()
            numbers, link[seen] = np.unique(link[seen], return_inverse=True)
            links = len(numbers)
        block = self.block(basis, links)
        self._builder.add_link_quantity(PHASE if channel == "phase" else CODE, block, link)
        return block

    def move_satellites(self, columns: Ints, shift_m: Floats) -> None:
        """Let parameters move the Earth-fixed points that the signals come from.

        `shift_m` (T, S, 3, n) is what a unit of each does, and `columns` broadcasts to (T, S, n).
        """
        for axis, terms in enumerate(self._shifts):
            terms.append((columns, shift_m[:, :, axis]))

    def move_satellites_by(self, block: Block, shift_m: Floats, owner: Ints | None = None) -> None:
        """Do so for a block that has one owner, or `owner` (S,) for each satellite. `shift_m` is (T, S, 3)."""
        for axis, terms in enumerate(self._shifts):
            columns, values = basis_term(block, shift_m[:, :, axis])
            terms.append((columns if owner is None else columns[:, owner], values))

    def eliminate_clocks(self, owner: str) -> None:
        """Give each station, or each satellite, a free clock at every epoch. These take no columns."""
        self._epoch_clocks.add(owner)

    def design(self) -> Design:
        for sight, terms in zip(self.scene.observations.line_of_sight.T, self._shifts, strict=True):
            self._builder.add_transmitter_quantity(sight, *terms)
        for partial, term in self._of_satellites:
            self._builder.add_transmitter_quantity(partial, term)
        return self._builder.build("station" in self._epoch_clocks, "satellite" in self._epoch_clocks)
