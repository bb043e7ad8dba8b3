"""Which receiver each parameter belongs to, and when it enters and leaves the front of the normal matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from polhode.core.arrays import Floats, Ints, compiled
from polhode.estimation.design import Design
from polhode.estimation.factor import SHARED, Step

_UNSEEN = -2


@dataclass(frozen=True)
class Schedule:
    """Epochs are taken in batches. A parameter holds `slot` from its `first` batch to its `last`."""

    batches: int
    first: Ints
    last: Ints
    slot: Ints
    front_size: int


@dataclass(frozen=True)
class Usage:
    """Each parameter's `first` and `last` batch of epochs with an observation, and its receiver or `SHARED`.

    One that no observation has ends in batch -1, and goes with the first receiver.
    """

    batches: int
    first: Ints
    last: Ints
    owner: Ints

    @classmethod
    def of(cls, design: Design, weight: Floats, batch_epochs: int) -> "Usage":
        batches = max(1, round(design.epochs / batch_epochs))
        first, last, owner = _lifetimes(design, weight, batch_epochs, batches)
        return cls(batches, first, last, np.where(owner == _UNSEEN, 0, owner))


def idle_step(usage: Usage, prior: sparse.csr_array, late: Ints) -> Step:
    """Return the step of the parameters that meet no other, such as the thousands of scraps of a slipping receiver."""
    alone = (usage.last < 0) & (np.diff(prior.indptr) == 1)
    alone[late] = False
    idle = np.flatnonzero(alone)
    return Step(idle, np.sqrt(prior.diagonal()[idle]), np.zeros(0, int), np.zeros((len(idle), 0)))


def plan(usage: Usage, prior: sparse.coo_array, kept: Ints, idle: Ints) -> Schedule:
    """Schedule the parameters. Those that a constraint ties overlap, and `kept` ones stay to the end.

    The `idle` ones are in no batch.
    """
    batches, first, last = usage.batches, usage.first.copy(), usage.last.copy()
    unobserved = last < 0
    tied = np.full(len(first), batches - 1)
    np.minimum.at(tied, prior.row, first[prior.col])
    first[unobserved] = last[unobserved] = tied[unobserved]
    np.maximum.at(last, prior.row, first[prior.col])
    last[kept] = batches - 1
    first[idle] = last[idle] = -1

    slot = np.zeros(len(first), np.int64)
    free, size = np.zeros(0, np.int64), 0
    for batch in range(batches):
        entering = np.flatnonzero(first == batch)
        extra = max(0, len(entering) - len(free))
        free = np.concatenate([free, np.arange(size, size + extra)])
        size += extra
        slot[entering] = free[: len(entering)]
        free = np.sort(np.concatenate([free[len(entering) :], slot[last == batch]]))
    return Schedule(batches, first, last, slot, size)


@compiled
def _lifetimes(design: Design, weight: Floats, batch_epochs: int, batches: int) -> tuple[Ints, Ints, Ints]:
    first, last = np.full(design.parameters, batches - 1), np.full(design.parameters, -1)
    owner, receivers = np.full(design.parameters, _UNSEEN), design.receivers
    indptr, indices, start = design.indptr, design.indices, design.start
    link, link_first, link_values = design.link, design.link_first, design.link_values
    rows = (len(indptr) - 1) // design.epochs
    for epoch in range(design.epochs):
        batch = min(epoch // batch_epochs, batches - 1)
        for row in range(rows):
            receiver = row % receivers if row < design.receiver_quantities * receivers else SHARED
            for entry in range(indptr[epoch * rows + row], indptr[epoch * rows + row + 1]):
                column = indices[entry]
                if last[column] != batch:
                    first[column], last[column] = min(first[column], batch), batch
                if owner[column] != receiver:
                    owner[column] = receiver if owner[column] == _UNSEEN else SHARED
        for receiver in range(receivers):
            for i in range(start[epoch * receivers + receiver], start[epoch * receivers + receiver + 1]):
                for channel in range(weight.shape[1]):
                    for k in range(link_values.shape[2] if link[i, channel] >= 0 else 0):
                        value, column = (
                            link_values[epoch, channel, k],
                            link[i, channel] + link_first[epoch, channel] + k,
                        )
                        if value != 0 and owner[column] != receiver:
                            owner[column] = receiver if owner[column] == _UNSEEN else SHARED
                        if value != 0 and weight[i, channel] > 0:
                            first[column], last[column] = min(first[column], batch), batch
    return first, last, owner
