"""What is known of the orbits at the end of an arc, and where that carries them."""

from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S
from polhode.orbits.dynamics import SHADOW, STATE, OrbitModel, Trajectory
from polhode.orbits.frames import to_itrs

TERMS = SHADOW.stop  # the state and the forces: all that acts after the arc
# What no fit foresees: the forces' change from day to day, and the Earth's rotation. It starts at the first value, and
# grows by the second in a day. They are set by the errors of predictions from other centres' orbits (docs/ultra.md).
_UNFORESEEN_M = 0.012, 0.030
_IN_ECLIPSE = 1.7


@dataclass(frozen=True)
class EndStates:
    """`values` (S, TERMS) are the parameters of an orbit model that starts at the arc's end.

    Their covariance is `root @ root.T`, with `root` (S, TERMS, n), such as n draws of their error over √n.
    """

    values: Floats
    root: Floats


def end_state(trajectory: Trajectory, t_s: float) -> tuple[Floats, Floats]:
    """Return the GCRS positions and velocities (S, 6) at a time, and their partials (S, 6, P)."""
    assert trajectory.partials_arc is not None
    state, partials = (
        np.concatenate([path.at(np.array([t_s]), rate)[0] for rate in (False, True)], 1)
        for path in (trajectory.arc, trajectory.partials_arc)
    )
    return state, partials


def transition(state_partials: Floats) -> Floats:
    """Return (S, TERMS, P): how the parameters of a model move those of one that starts at its end."""
    matrix = np.tile(np.eye(TERMS, state_partials.shape[2]), (len(state_partials), 1, 1))
    matrix[:, STATE] = state_partials
    return matrix


def updated(root: Floats, design: Floats, misfit: Floats) -> tuple[Floats, Floats]:
    """Return the change (S, P) that more observations bring to values with this root, and the new root.

    `design` (S, rows, P) and `misfit` (S, rows) are divided by their sigmas. No covariance is inverted, so a
    term that was held fixed stays as it is.
    """
    seen = design @ root
    lower = np.linalg.cholesky(np.eye(root.shape[2]) + seen.mT @ seen)
    new_root = np.linalg.solve(lower, root.mT).mT
    return (new_root @ ((design @ new_root).mT @ misfit[..., None]))[..., 0], new_root


def narrowed(root: Floats) -> Floats:
    """Return a root of the same covariance that has no more columns than rows."""
    return np.asarray(np.linalg.qr(root.mT, mode="r")).mT


def carried_on(model: OrbitModel, states: EndStates, t_s: Floats) -> tuple[Floats, Floats]:
    """Return Earth-fixed positions (T, S, 3) and their expected 1D errors (T, S). The model starts at the end."""
    trajectory = model.propagate(states.values, t_s)
    assert trajectory.partials is not None
    variance_m2 = np.sum((trajectory.partials @ states.root) ** 2, axis=(2, 3)) / 3
    eclipsed = np.any(np.abs(trajectory.partials[..., SHADOW]) > 0, axis=(0, 2, 3))
    days = (t_s - model.arc.start_s)[:, None] / DAY_S
    unforeseen_m = (_UNFORESEEN_M[0] + _UNFORESEEN_M[1] * days) * np.where(eclipsed, _IN_ECLIPSE, 1.0)
    return to_itrs(model.earth, model.mjd, t_s, trajectory.position_m), np.sqrt(variance_m2 + unforeseen_m**2)
