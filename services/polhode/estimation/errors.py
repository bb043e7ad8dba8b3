"""Errors that the normal matrix does not give directly: those of the clocks, and those of correlated data."""

import numpy as np

from polhode.core.arrays import Bools, Floats, Ints, vectorised
from polhode.estimation.constraints import Constraints, about_zero
from polhode.estimation.factor import Factor
from polhode.estimation.sweep import ReducedProblem
from polhode.estimation.two_group import solve_reduced

_ROUGH = 3.0  # of the solution of made-up noise, in formal errors over all its thousands of parameters


def resampled_errors(problem: ReducedProblem, factor: Factor, residual: Floats, draws: int) -> Floats:
    """Return (parameters, draws): how the solution moves when the residuals of whole receivers change sign.

    This is the wild cluster bootstrap (Cameron, Gelbach and Miller, 2008). It assumes nothing of the errors
    of one receiver. Its draws are too small by what the solution has absorbed: see `nominal_residuals`.
    """
    design = problem.design
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (draws, design.receivers))
    zero, counts, signed = np.zeros(design.parameters), np.diff(design.start), np.empty_like(residual)
    gradients = []
    for sign in signs:
        np.multiply(residual, np.repeat(np.tile(sign, design.epochs), counts)[:, None], out=signed)
        gradients.append(problem.gradient(zero, signed))
    return factor.solve(np.stack(gradients, 1))


def nominal_residuals(problem: ReducedProblem, factor: Factor, constraints: Constraints) -> Floats:
    """Return the residuals of made-up noise that is just as the weights say, so whose errors are the formal ones."""
    noise = np.random.default_rng(1).standard_normal(problem.weight.shape)
    noise /= np.sqrt(np.where(problem.weight > 0, problem.weight, np.inf))
    return solve_reduced(problem, noise, about_zero(constraints), factor, tolerance=_ROUGH).fit.residual


def clock_variances(problem: ReducedProblem, datum: Bools) -> tuple[Floats, Floats]:
    """Return the variances (epochs, owners) of receiver and transmitter clocks, were all parameters known.

    Each epoch's clocks refer to the mean of its `datum` (epochs, transmitters).
    """
    design = problem.design
    share = datum / np.maximum(datum.sum(1, keepdims=True), 1)
    near, far = problem.inverse_sum.copy(), np.zeros(datum.shape)
    _add_variances(design.start, design.transmitter, problem.total_weight, problem.root, share, near, far)
    return near, far


@vectorised
def _add_variances(
    start: Ints, transmitter: Ints, weight: Floats, root: Floats, share: Floats, near: Floats, far: Floats
) -> None:
    """`near` comes in as each receiver's inverse weight. Its clock also has the mean error of its transmitters'."""
    receivers, size = near.shape[1], root.shape[1]
    columns, mean = np.empty((size, size)), np.empty(size)
    for epoch in range(len(near) if size else 0):
        for k in range(size):
            datum = 0.0
            for clock in range(size):
                datum += share[epoch, clock] * root[epoch, k, clock]
            for clock in range(size):
                columns[clock, k] = root[epoch, k, clock] - datum
                far[epoch, clock] += columns[clock, k] * columns[clock, k]
        for receiver in range(receivers):
            for k in range(size):
                mean[k] = 0.0
            for i in range(start[epoch * receivers + receiver], start[epoch * receivers + receiver + 1]):
                for k in range(size):
                    mean[k] += weight[i] * columns[transmitter[i], k]
            squares = 0.0
            for k in range(size):
                squares += mean[k] * mean[k]
            near[epoch, receiver] += squares * near[epoch, receiver] * near[epoch, receiver]
