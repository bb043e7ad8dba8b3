"""Integers from float ambiguities, of passes that each join a receiver and a transmitter.

A pass's value is an integer plus a bias of its receiver and one of its transmitter. Precise values let those
biases be estimated outright; else they are cancelled in double differences.
"""

from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Bools, Floats, Ints, vectorised

SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
"""How the four passes of a double difference add up."""

_AT_A_TIME = 128  # differences whose draws stay in the cache


def fractional_biases(
    cycles: Floats, weight: Floats, receiver: Ints, transmitter: Ints
) -> tuple[Floats, Floats]:
    """Return the biases of the receivers and of the transmitters, in cycles, each by its index.

    They are the phases of the best rank-one fit to exp(2πi · cycles). Only their sums are determined.
    """
    table = np.zeros((receiver.max() + 1, transmitter.max() + 1), complex)
    np.add.at(table, (receiver, transmitter), weight * np.exp(2j * np.pi * (cycles % 1)))
    far = np.linalg.svd(table, full_matrices=False)[2][0]
    for _ in range(3):  # the singular vector is a close start: these only give each bias unit length
        near = np.exp(1j * np.angle(table @ far.conj()))
        far = np.exp(1j * np.angle(near.conj() @ table))
    return np.angle(near) / (2 * np.pi), np.angle(far) / (2 * np.pi)


def safe_to_round(cycles: Floats, sigma_cycles: Floats, farthest_cycles: float, odds: float) -> Bools:
    """Accept values near an integer that is `odds` times as likely as the next one."""
    fraction = np.abs(cycles - np.rint(cycles))
    return np.asarray((fraction < farthest_cycles) & (1 - 2 * fraction > 2 * sigma_cycles**2 * np.log(odds)))


@dataclass(frozen=True)
class DoubleDifferences:
    """The four passes (n, 4) of each, its value and its formal error."""

    passes: Ints
    cycles: Floats
    sigma_cycles: Floats

    @classmethod
    def of(cls, passes: Ints, cycles: Floats, errors: Floats) -> "DoubleDifferences":
        """Form them from each pass's value, and its draws (passes, draws) of the formal error."""
        squares = np.empty(len(passes))
        for first in range(0, len(passes), _AT_A_TIME):
            a, b, c, d = passes[first : first + _AT_A_TIME].T
            draws = errors[a] - errors[b] - errors[c] + errors[d]
            squares[first : first + _AT_A_TIME] = np.einsum("ij,ij->i", draws, draws)
        return cls(passes, cycles[passes] @ SIGNS, np.sqrt(squares / errors.shape[1]))


def best_double_differences(
    baselines: Ints,
    receiver: Ints,
    transmitter: Ints,
    span_s: Floats,
    errors: Floats,
    shortest_overlap_s: float,
) -> Ints:
    """Return the passes (n, 4) of the best determined independent double differences of each pair of receivers.

    `receiver` is -1 for a pass to leave out. `span_s` is (passes, 2), and `errors` (passes, draws) holds
    draws of the formal error.
    """
    order = np.argsort(receiver, kind="stable")
    bounds = np.searchsorted(receiver[order], np.arange(baselines.max(initial=0) + 2))
    found = [np.zeros((0, 4), int)]
    for first, second in baselines:
        a, b = order[bounds[first] : bounds[first + 1]], order[bounds[second] : bounds[second + 1]]
        rows, columns = np.nonzero(transmitter[a, None] == transmitter[b])
        a, b = a[rows], b[columns]
        begin_s, end_s = np.maximum(span_s[a, 0], span_s[b, 0]), np.minimum(span_s[a, 1], span_s[b, 1])
        long = end_s - begin_s >= shortest_overlap_s
        a, b = a[long], b[long]
        parent = _spanning_forest(begin_s[long], end_s[long], errors[a] - errors[b])
        found.append(np.stack([a, b, a[parent], b[parent]], 1)[parent >= 0])
    return np.concatenate(found)


@vectorised
def _spanning_forest(begin_s: Floats, end_s: Floats, errors: Floats) -> Ints:
    """Join single differences that overlap in time, by Prim's rule, and return each one's parent or -1.

    The cost is the formal error alone. Were the distance from an integer to count, the choice would find chance
    integers, and floats that are worthless would look good.
    """
    count = len(errors)
    parent, cost, done = np.full(count, -1), np.full(count, np.inf), np.zeros(count, np.bool_)
    for _ in range(count):
        node = -1
        for k in range(count):
            if not done[k] and (node < 0 or cost[k] < cost[node]):
                node = k
        done[node] = True
        for k in range(count):
            if done[k] or min(end_s[k], end_s[node]) < max(begin_s[k], begin_s[node]):
                continue
            squares = 0.0
            for draw in range(errors.shape[1]):
                squares += (errors[k, draw] - errors[node, draw]) ** 2
            if squares < cost[k]:
                parent[k], cost[k] = node, squares
    return parent
