"""Factors the reduced normal matrix in one pass through the day.

A parameter is eliminated as soon as its last observation is in, so the dense matrix holds only the parameters
that are alive together: about a third of them.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from polhode.core.arrays import Floats, Ints, compiled
from polhode.estimation.factor import SPARE, Factor, Step, eliminate, reduce_corner
from polhode.estimation.normals import add_epochs
from polhode.estimation.schedule import Usage, idle_step, plan
from polhode.estimation.squares import subtract_squares
from polhode.estimation.sweep import ReducedProblem

_BATCHES, _MOST_SAMPLES = 24, 12  # longer batches widen the front; shorter ones starve BLAS


def factor_by_epoch(problem: ReducedProblem, prior: sparse.csr_array, kept: Ints, tied: Ints) -> Factor:
    """Factor the problem's normals plus the constraints' `prior`.

    Late constraints may touch `kept` and `tied`.
    """
    design, entries = problem.design, prior.tocoo()
    batch_epochs = int(np.clip(round(design.epochs / _BATCHES), 1, _MOST_SAMPLES))
    usage = Usage.of(design, problem.weight, batch_epochs)
    steps = [idle_step(usage, prior, np.concatenate([kept, tied]))]
    schedule = plan(usage, entries, kept, steps[0].parameters)
    slot, front = schedule.slot, _Front(schedule.slot, schedule.front_size, len(tied))
    upper = slot[entries.row] <= slot[entries.col]
    entry_batch = np.where(upper, np.maximum(schedule.first[entries.row], schedule.first[entries.col]), -1)
    epoch_batch = np.minimum(np.arange(design.epochs) // batch_epochs, schedule.batches - 1)
    clock_rows = np.empty((np.bincount(epoch_batch).max() * problem.root.shape[1], schedule.front_size))
    is_tied = np.isin(np.arange(design.parameters), tied)
    for batch in range(schedule.batches):
        due, epochs = entry_batch == batch, np.flatnonzero(epoch_batch == batch)
        front.matrix[slot[entries.row[due]], slot[entries.col[due]]] += entries.data[due]
        _subtract_square(front.matrix, add_epochs(problem, epochs, slot, front.matrix, clock_rows))
        leaving = np.flatnonzero(schedule.last == batch)
        leaving = leaving[np.argsort(slot[leaving])]
        if batch < schedule.batches - 1:
            front.park(leaving[is_tied[leaving]])
            if not is_tied[leaving].all():
                staying = np.flatnonzero((schedule.first <= batch) & (schedule.last > batch))
                steps.append(front.eliminate(leaving[~is_tied[leaving]], staying))
    late = np.concatenate([leaving[is_tied[leaving]], kept])
    step, corner = front.finish(leaving[~np.isin(leaving, late)], late)
    return Factor(design.parameters, [*steps, step], [], step.others, corner, len(kept))


class _Front:
    """`matrix` is the upper triangle over the slots. Tied parameters with no further data are parked beside it."""

    def __init__(self, slot: Ints, size: int, tied: int) -> None:
        self.matrix, self._slot = np.zeros((size, size)), slot
        self._parked = np.zeros(0, int)
        self._beside, self._among = np.zeros((tied, size)), np.zeros((tied, tied))

    def park(self, parameters: Ints) -> None:
        """`parameters` are in the order of their slots, here and below."""
        slots, first = self._slot[parameters], len(self._parked)
        self._parked = np.concatenate([self._parked, parameters])
        end = len(self._parked)
        columns = np.empty((len(self.matrix), len(slots)))
        _take_columns(self.matrix, slots, columns)
        self._beside[first:end] = columns.T
        self._among[:end, first:end] = self._beside[:end, slots]
        self._beside[:end, slots] = 0

    def eliminate(self, leaving: Ints, staying: Ints) -> Step:
        slots, size, beside = self._slot[leaving], len(self.matrix), self._beside[: len(self._parked)]
        columns = np.empty((size + len(beside), len(slots)))
        _take_columns(self.matrix, slots, columns)
        columns[size:] = beside[:, slots]
        normal = columns[slots]
        columns[slots] = beside[:, slots] = 0
        lower, coupling = eliminate(normal, columns.T)
        blas.dsyrk(-1.0, coupling[:, :size], 1.0, self.matrix.T, trans=1, lower=1, overwrite_c=1)
        if len(beside):
            blas.dgemm(-1.0, coupling[:, :size], coupling[:, size:], 1.0, beside.T, trans_a=1, overwrite_c=1)
            subtract_squares(self._among, [(np.arange(len(beside)), coupling[:, size:])])
        others = np.full(size, SPARE)
        others[self._slot[staying]] = staying
        return Step(leaving, lower, np.concatenate([others, self._parked]), coupling)

    def finish(self, rest: Ints, late: Ints) -> tuple[Step, Floats]:
        """Eliminate the rest. Return that step, and the corner of the parked and the `late` parameters."""
        count, near, far = len(self._parked), self._slot[rest], self._slot[late]
        corner = np.zeros((count + len(late), count + len(late)))
        corner[:count, :count], corner[:count, count:] = (
            self._among[:count, :count],
            self._beside[:count, far],
        )
        corner[count:, count:] = _block(self.matrix, far, far)
        coupling = np.vstack([self._beside[:count, near], _block(self.matrix, far, near)]).T
        lower, coupling = reduce_corner(_block(self.matrix, near, near), coupling, corner)
        return Step(rest, lower, np.concatenate([self._parked, late]), coupling), corner


def _subtract_square(front: Floats, rows: Floats) -> None:
    if len(rows):
        blas.dsyrk(-1.0, rows.T, 1.0, front.T, lower=1, overwrite_c=1)


@compiled
def _take_columns(front: Floats, slots: Ints, columns: Floats) -> None:
    """Move whole columns of the symmetric front to the first rows of `columns`. `slots` ascend."""
    size = len(front)
    for first in range(0, len(slots), 8):  # a cache line of `columns` at a time
        for row in range(slots[first], size):
            for k in range(first, min(first + 8, len(slots))):
                columns[row, k] = front[slots[k], row]
    for row in range(size):
        for k in range(len(slots)):
            if row <= slots[k]:
                columns[row, k] = front[row, slots[k]]
                front[row, slots[k]] = 0.0
    for k in range(len(slots)):
        for column in range(slots[k], size):
            front[slots[k], column] = 0.0


@compiled
def _block(front: Floats, rows: Ints, columns: Ints) -> Floats:
    block = np.empty((len(rows), len(columns)))
    for a in range(len(rows)):
        for b in range(len(columns)):
            block[a, b] = front[min(rows[a], columns[b]), max(rows[a], columns[b])]
    return block
