"""Factors the normal matrix receiver by receiver, in a time that grows as their number.

Receivers meet only through the transmitters. So each one's own parameters and clocks are eliminated first, into
one dense matrix of all that is shared: the transmitters' clocks, their orbits and the pole.
The problem must have few epochs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.threads import parallel_map, thread_count
from polhode.estimation.factor import (
    RIDGE,
    SHARED,
    SPARE,
    Factor,
    Step,
    Tail,
    eliminate,
    share_where_tied,
)
from polhode.estimation.normals import receiver_rows
from polhode.estimation.schedule import Usage, idle_step
from polhode.estimation.squares import subtract_squares
from polhode.estimation.sweep import ReducedProblem

_IDLE = SHARED - 1  # the owner of a parameter that meets no other, and so has a step of its own
_AT_A_TIME = 4  # receivers for each thread, whose normals wait in memory


@dataclass(frozen=True)
class _Shared:
    """`columns` are the shared unknowns. `place` is each parameter's among them, and `clock_place` each clock's."""

    columns: Ints
    place: Ints
    clock_place: Ints  # (epochs, transmitters); -1 for a clock that is held at zero


@dataclass(frozen=True)
class _Normals:
    """One receiver's: `own` and `coupling` have a row for each of its clocks, and then for each parameter."""

    own: Floats
    places: Ints
    coupling: Floats
    shared: sparse.coo_array


def factor_by_receiver(problem: ReducedProblem, prior: sparse.csr_array, kept: Ints, tied: Ints) -> Factor:
    """Late constraints may touch `kept` and `tied`. The tied ones wait with their receivers."""
    design = problem.design
    usage = Usage.of(design, problem.weight, design.epochs)
    steps = [idle_step(usage, prior, np.concatenate([kept, tied]))]
    owner = usage.owner.copy()
    owner[kept], owner[steps[0].parameters] = SHARED, _IDLE
    owner = share_where_tied(owner, prior)
    shared = _shared(problem, owner, kept)
    is_tied, parameters = np.isin(np.arange(design.parameters), tied), shared.columns[shared.columns >= 0]
    own = [np.flatnonzero(owner == receiver) for receiver in range(design.receivers)]
    own = [columns[np.argsort(is_tied[columns], kind="stable")] for columns in own]

    corner = np.zeros((len(shared.columns), len(shared.columns)))
    _add(corner, shared.place[parameters], prior[parameters][:, parameters].tocoo())

    def reduced(receiver: int) -> tuple[Step, Tail, Floats, sparse.coo_array]:
        normals = _normals(problem, prior, receiver, own[receiver], shared)
        return *_reduce(normals, own[receiver], int(is_tied[own[receiver]].sum()), shared), normals.shared

    tails, batch = [], _AT_A_TIME * thread_count()
    for first in range(0, design.receivers, batch):
        found = parallel_map(reduced, range(first, min(first + batch, design.receivers)))
        for step, tail, _, of_shared in found:
            _add(corner, tail.places, of_shared)
            steps.append(step)
            tails += [tail] if len(tail.parameters) else []
        subtract_squares(corner, [(tail.places, rows) for _, tail, rows, _ in found])
    return Factor(design.parameters, steps, tails, shared.columns, corner, len(kept))


def _shared(problem: ReducedProblem, owner: Ints, kept: Ints) -> _Shared:
    """The clocks come first. Those that the sweep holds at zero, one of each network, are held here too."""
    free = np.zeros((problem.design.epochs, problem.design.transmitters), bool)
    free[:, : problem.root.shape[1]] = np.einsum("eii->ei", problem.root) != 0
    clock_place = np.full(free.shape, -1)
    clock_place.T[free.T] = np.arange(free.sum())  # by transmitter, so that a pass's clocks lie together
    parameters = np.concatenate([np.setdiff1d(np.flatnonzero(owner == SHARED), kept), kept])
    place = np.full(len(owner), -1)
    place[parameters] = free.sum() + np.arange(len(parameters))
    return _Shared(np.concatenate([SPARE - 1 - np.arange(free.sum()), parameters]), place, clock_place)


def _normals(
    problem: ReducedProblem,
    prior: sparse.csr_array,
    receiver: int,
    own: Ints,
    shared: _Shared,
) -> _Normals:
    """Return the normals of a receiver's observations, and the prior of its parameters."""
    partials, epoch, transmitter, weight = receiver_rows(problem, receiver)
    has_clock = problem.inverse_sum[:, receiver] > 0
    clocks, held = int(has_clock.sum()), prior[own]
    size = clocks + len(own)
    far = shared.clock_place[epoch, transmitter]
    touched = np.zeros(len(shared.columns) + 1, bool)
    for used in (far, shared.place[partials.indices], shared.place[held.indices]):
        touched[used] = True
    places, number = np.flatnonzero(touched[:-1]), size + np.cumsum(touched) - 1
    local, width = number[shared.place], size + len(places)
    local[own] = np.arange(clocks, size)

    rows = sparse.csr_array((partials.data, local[partials.indices], partials.indptr), (len(far), width))
    rows.sort_indices()
    rows += _ones((np.cumsum(has_clock) - 1)[epoch], has_clock[epoch], width) + _ones(
        number[far], far >= 0, width
    )
    rows.data *= np.repeat(np.sqrt(weight), np.diff(rows.indptr))
    normal = rows.T.tocsr() @ rows
    upper, entries = normal[:size].toarray(order="F"), held.tocoo()
    upper[clocks + entries.row, local[entries.col]] += entries.data
    return _Normals(upper[:, :size], places, upper[:, size:], normal[size:, size:].tocoo())


def _ones(column: Ints, present: Bools, width: int) -> sparse.csr_array:
    layout = (np.ones(present.sum()), column[present], np.append(0, np.cumsum(present)))
    return sparse.csr_array(layout, (len(column), width))


def _add(matrix: Floats, places: Ints, part: sparse.coo_array) -> None:
    """Add a symmetric part to the upper triangle."""
    row, column = places[part.row], places[part.col]
    upper = row <= column
    np.add.at(
        matrix.ravel(),
        (row * len(matrix) + column)[upper],
        (part.data * (1 + RIDGE * (row == column)))[upper],
    )


def _reduce(normals: _Normals, own: Ints, tied: int, shared: _Shared) -> tuple[Step, Tail, Floats]:
    """Eliminate a receiver's clocks and parameters, but for the last `tied` ones.

    Also return the rows whose square the shared normals lose.
    """
    clocks, early = len(normals.own) - len(own), len(normals.own) - tied
    lower, coupling = eliminate(
        normals.own[:early, :early].copy(),
        np.vstack([normals.own[:early, early:].T, normals.coupling[:early].T]).T,
    )
    to_tied, to_shared = coupling[:, :tied], coupling[:, tied:]
    steady, waiting = own[: len(own) - tied], own[len(own) - tied :]
    # No right-hand side has a part in the receiver's clocks, and none asks for them: the step leaves them out.
    others = np.concatenate([waiting, shared.columns[normals.places]])
    step = Step(steady, np.asfortranarray(lower[clocks:, clocks:]), others, coupling[clocks:].copy("F"))
    normal = normals.own[early:, early:] - to_tied.T @ to_tied
    return (
        step,
        Tail(waiting, normal, normals.places, normals.coupling[early:] - to_tied.T @ to_shared),
        to_shared,
    )
