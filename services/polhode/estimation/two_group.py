"""Two-group least squares (Gubanov 1997): daily parameters, and clocks that are eliminated epoch by epoch.

The normal matrix of all epochs is never formed. That of a sample of them is factored, and preconditions
conjugate gradients over all of them, which converge to the plain two-group solution.
"""

from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.errors import PolhodeError
from polhode.estimation.constraints import Constraints, normal_terms
from polhode.estimation.design import Design
from polhode.estimation.factor import Factor
from polhode.estimation.frontal import factor_by_epoch
from polhode.estimation.sample import sample_epochs
from polhode.estimation.sweep import Fit, ReducedProblem

EXACT = 2e-3
"""A tolerance at which no function of the parameters is off by more than this share of its formal error."""

_MOST_STEPS = 1000  # only ends a solution that does not converge


@dataclass(frozen=True)
class Estimate:
    parameters: Floats
    fit: Fit
    factor: Factor
    steps: int


def solve_two_group(
    design: Design,
    misclosure: Floats,
    weight: Floats,
    constraints: Constraints,
    *,
    stride: int = 1,
    kept: Ints | None = None,
    start: Floats | None = None,
    factor: Factor | None = None,
    tolerance: float = EXACT,
) -> Estimate:
    """Solve for misclosures and weights of shape (observations, channels). Misclosures must be finite.

    A quantity with one value per epoch in the first group needs `stride` 1. `kept` names the columns whose
    normal matrix is wanted. `start` may be shorter than the parameters. An earlier `factor` can serve again
    while only a few weights have changed.
    """
    problem = ReducedProblem(design, weight)
    if factor is None:
        prior = normal_terms(constraints, design.parameters)[0]
        none = np.zeros(0, int)
        factor = factor_by_epoch(
            sample_epochs(problem, stride).problem, prior, none if kept is None else kept, none
        )
        factor.update(normal_terms([], design.parameters)[0])
    return solve_reduced(problem, misclosure, constraints, factor, start, tolerance)


def solve_reduced(
    problem: ReducedProblem,
    misclosure: Floats,
    constraints: Constraints,
    factor: Factor,
    start: Floats | None = None,
    tolerance: float = EXACT,
) -> Estimate:
    """Run the conjugate gradients."""
    prior, prior_right = normal_terms(constraints, problem.design.parameters)
    parameters = np.zeros(problem.design.parameters)
    if start is not None:
        parameters[: len(start)] = start

    gradient = problem.gradient(parameters, misclosure) + prior_right - prior @ parameters
    direction = factor.solve(gradient)
    distance = gradient @ direction  # the squared distance to the solution, in formal errors
    steps = 0
    while not distance <= tolerance**2:
        if steps == _MOST_STEPS or not np.isfinite(distance):
            raise PolhodeError(f"the least-squares solution did not converge in {steps} steps")
        image = problem.times(direction) + prior @ direction
        length = distance / (direction @ image)
        parameters += length * direction
        gradient -= length * image
        improved = factor.solve(gradient)
        previous, distance = distance, gradient @ improved
        direction = improved + distance / previous * direction
        steps += 1
    return Estimate(parameters, problem.fit(parameters, misclosure), factor, steps)
