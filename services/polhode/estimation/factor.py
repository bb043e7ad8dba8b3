"""A Cholesky factor of sampled normal equations whose last steps can be made again under other constraints.

The observations enter once. Constraints that change from round to round (the datum, the integer fixes) are
*late*: they may touch only the parameters that are eliminated last, and add parameters of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve_triangular
from threadpoolctl import threadpool_limits

from polhode.core.arrays import Floats, Ints
from polhode.core.errors import PolhodeError
from polhode.core.threads import parallel_map, thread_count
from polhode.estimation.squares import subtract_squares

SHARED = -1
"""The owner of a parameter that belongs to no single receiver."""
SPARE = -1
"""An element of the work vector that stays zero. A factor's own unknowns count down from it."""
RIDGE = 1e-13
"""Added to the diagonal, relative to it: rounding must not make a weakly held direction negative."""

_LARGEST_THREADED_CHOLESKY = 12_000  # OpenBLAS's threaded dpotrf has crashed at order 17,707


@dataclass(frozen=True)
class Step:
    """Rows of the upper Cholesky factor: `[lower.T, coupling]`, over `parameters` and `others`.

    A `lower` of one dimension is a diagonal.
    """

    parameters: Ints
    lower: Floats
    others: Ints
    coupling: Floats


@dataclass(frozen=True)
class Tail:
    """One receiver's parameters that wait for the late constraints: their normals, and those with the corner."""

    parameters: Ints
    normal: Floats
    places: Ints  # in the corner, ascending
    coupling: Floats


class Factor:
    """`steps` are final. What they leave is `tails`, and the upper triangle `corner` over `columns`.

    The corner ends with the `kept` parameters. `update` has to run before the factor is used.
    """

    def __init__(
        self, parameters: int, steps: list[Step], tails: list[Tail], columns: Ints, corner: Floats, kept: int
    ) -> None:
        self.parameters, self._kept = parameters, kept
        self._steps, self._tails, self._columns, self._corner = steps, tails, columns, corner
        self._first_added = parameters
        self._own_unknowns = -min(
            [SPARE, *(c.min(initial=0) for c in [columns, *(s.parameters for s in steps)])]
        )
        self._late_steps: list[Step] = []

    def update(self, late: sparse.csr_array) -> None:
        """Finish the factor with this normal matrix of late constraints, in place of the previous one."""
        self._late_steps, self.parameters = [], late.shape[0]
        owner = self._late_owners(late)
        waiting = np.concatenate([*(tail.parameters for tail in self._tails), self._added()])
        joining = waiting[owner[waiting] == SHARED]
        columns = np.concatenate([joining, self._columns])
        corner = np.zeros((len(columns), len(columns)))
        corner[len(joining) :, len(joining) :] = self._corner
        place = np.full(self.parameters, -1)
        place[columns[columns >= 0]] = np.flatnonzero(columns >= 0)
        entries = late.tocoo()
        row, column = place[entries.row], place[entries.col]
        inside = (row >= 0) & (row <= column)
        corner[row[inside], column[inside]] += entries.data[inside]
        own = [np.flatnonzero(owner == number) for number in range(len(self._tails))]
        absorbed = parallel_map(  # each tail has its own rows of the corner
            lambda k: _absorb(self._tails[k], own[k], late[own[k]], place, len(joining), corner),
            range(len(own)),
        )
        subtract_squares(corner, [(places, coupling) for _, places, coupling in absorbed])
        for parameters, (lower, places, coupling) in zip(own, absorbed, strict=True):
            self._late_steps.append(Step(parameters, lower, columns[places], coupling))
        self._late_steps.append(Step(columns, cholesky(corner), np.zeros(0, int), corner[:, :0]))

    def solve(self, right: Floats) -> Floats:
        """Solve the sampled normal equations, for a vector or for each column of a matrix."""
        return self._solve(right) if right.ndim == 1 else _by_columns(self._solve, right)

    def _solve(self, right: Floats) -> Floats:
        work = np.concatenate([right, np.zeros((self._own_unknowns, *right.shape[1:]))])
        steps = self._steps + self._late_steps
        for step in steps:
            part = _solve_lower(step.lower, work[step.parameters], 0)
            work[step.parameters] = part
            work[step.others] -= step.coupling.T @ part
        return self._substitute_back(work, steps)

    def error_samples(self, count: int) -> Floats:
        """Return (parameters, count) draws of the formal error. They give any function's sigma cheaply."""
        draws = np.random.default_rng(0).standard_normal((self.parameters + self._own_unknowns, count))
        return _by_columns(lambda part: self._substitute_back(part, self._steps + self._late_steps), draws)

    def late_error_samples(self, count: int) -> Floats:
        """Return the same for the parameters that late constraints may touch. Other rows mean nothing."""
        draws, random = np.zeros((self.parameters + self._own_unknowns, count)), np.random.default_rng(0)
        for step in self._late_steps:
            draws[step.parameters] = random.standard_normal((len(step.parameters), count))
        *of_tails, of_corner = self._late_steps
        self._substitute_back(draws, [of_corner])
        parallel_map(lambda step: self._substitute_back(draws, [step]), of_tails)  # each has its own rows
        return draws[: self.parameters]

    def covariance(self, rows: sparse.csr_array) -> Floats:
        """Return the formal covariance of `rows @ parameters`. A step works only on the rows that reach it."""
        steps, count, entries = self._steps + self._late_steps, rows.shape[0], rows.tocoo()
        reached = np.zeros(self.parameters + self._own_unknowns, bool)
        for touched in (entries.col, *(step.others for step in steps)):
            reached[touched] = True
        place = np.cumsum(reached) * reached  # all that nothing reaches share the first row, which stays zero
        work, negative = np.zeros((reached.sum() + 1, count)), np.zeros((count, count))
        work[place[entries.col], entries.row] = entries.data
        for step in steps:
            part = work[place[step.parameters]]
            if len(live := np.flatnonzero(part.any(0))):
                part = _solve_lower(step.lower, part[:, live], 0)
                work[np.ix_(place[step.others], live)] -= step.coupling.T @ part
                subtract_squares(negative, [(live, part)])
        return np.asarray(-negative - np.triu(negative, 1).T)

    def kept_normals(self) -> Floats:
        """Return the normal matrix of the kept parameters, with all others eliminated."""
        lower = self._late_steps[-1].lower
        corner = np.tril(lower[len(lower) - self._kept :, len(lower) - self._kept :])
        return np.asarray(corner @ corner.T)

    def _added(self) -> Ints:
        return np.arange(self._first_added, self.parameters)

    def _late_owners(self, late: sparse.csr_array) -> Ints:
        """Return each parameter's tail. An added one goes with the one tail that it is tied to, if there is one."""
        owner = np.full(self.parameters, SHARED)
        for number, tail in enumerate(self._tails):
            owner[tail.parameters] = number
        entries = late[self._added()].tocoo()
        tail_of = owner[entries.col]
        added, tail_of = self._first_added + entries.row[tail_of != SHARED], tail_of[tail_of != SHARED]
        owner[added] = tail_of
        owner[added[owner[added] != tail_of]] = SHARED
        return share_where_tied(owner, late)

    def _substitute_back(self, work: Floats, steps: list[Step]) -> Floats:
        work[SPARE] = 0
        for step in reversed(steps):
            part = work[step.parameters] - step.coupling @ work[step.others]
            work[step.parameters] = _solve_lower(step.lower, part, 1)
        return work[: self.parameters]


def share_where_tied(owner: Ints, prior: sparse.csr_array) -> Ints:
    """Return the owners, with none for a parameter that a constraint ties to one of another receiver."""
    entries, owner = prior.tocoo(), owner.copy()
    first, second = owner[entries.row], owner[entries.col]
    owner[entries.row[(first != second) & (second != SHARED)]] = SHARED
    return owner


def eliminate(normal: Floats, coupling: Floats) -> tuple[Floats, Floats]:
    """Return a step's `lower` and `coupling`, from the same rows of the normal matrix. Those are overwritten."""
    lower = cholesky(normal)
    if coupling.size:
        coupling = blas.dtrsm(1.0, lower, coupling, lower=1, overwrite_b=1)
    return lower, coupling


def reduce_corner(normal: Floats, coupling: Floats, corner: Floats) -> tuple[Floats, Floats]:
    """Eliminate as above, and take the result out of the upper triangle that `coupling` leads to."""
    lower, coupling = eliminate(normal, coupling)
    if coupling.size:
        blas.dsyrk(-1.0, coupling, 1.0, corner.T, trans=1, lower=1, overwrite_c=1)
    return lower, coupling


def cholesky(matrix: Floats) -> Floats:
    """Factor a matrix whose upper triangle is filled, in place. The result's upper triangle is undefined."""
    matrix.flat[:: len(matrix) + 1] *= 1 + RIDGE
    if len(matrix) > _LARGEST_THREADED_CHOLESKY:
        with threadpool_limits(1):
            lower, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
    else:
        lower, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise PolhodeError(
            "the normal equations are singular: the data do not determine the parameters. "
            "Add stations, or estimate fewer quantities, or give them a sigma"
        )
    return np.asarray(lower)


def _absorb(
    tail: Tail, own: Ints, late: sparse.csr_array, place: Ints, joining: int, corner: Floats
) -> tuple[Floats, Ints, Floats]:
    """Return the step of `own`, under their rows `late`. The rest of the tail goes to its `place` in the corner."""
    stays = place[tail.parameters] < 0
    moved, below = place[tail.parameters[~stays]], tail.places + joining
    corner[np.ix_(moved, moved)] += tail.normal[np.ix_(~stays, ~stays)]
    corner[np.ix_(moved, below)] += tail.coupling[~stays]

    entries, rows = late.tocoo(), np.searchsorted(own, tail.parameters[stays])
    outside = place[entries.col] >= 0
    places = np.unique(np.concatenate([moved, below, place[entries.col[outside]]]))
    normal = late[:, own].toarray()
    coupling: Floats = np.zeros((len(own), len(places)), order="F")
    normal[np.ix_(rows, rows)] += tail.normal[np.ix_(stays, stays)]
    coupling[np.ix_(rows, np.searchsorted(places, below))] = tail.coupling[stays]
    coupling[np.ix_(rows, np.searchsorted(places, moved))] = tail.normal[np.ix_(stays, ~stays)]
    coupling[entries.row[outside], np.searchsorted(places, place[entries.col[outside]])] += entries.data[
        outside
    ]
    lower, coupling = eliminate(normal, coupling)
    return lower, places, coupling


def _by_columns(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    """Give each thread some columns. Within small steps, the threads of numpy and scipy wait for each other."""
    parts = np.array_split(matrix, min(thread_count(), matrix.shape[1]), 1)
    return np.hstack(parallel_map(lambda part: function(np.ascontiguousarray(part)), parts))


def _solve_lower(lower: Floats, right: Floats, transposed: int) -> Floats:
    if lower.ndim == 1:
        return np.asarray((right.T / lower).T)
    if right.ndim == 1 and len(right):
        return np.asarray(blas.dtrsv(lower, right, lower=1, trans=transposed, overwrite_x=1))
    return np.asarray(solve_triangular(lower, right, trans=transposed, lower=True, check_finite=False))
