"""How far the day's true errors exceed the formal ones, measured from its own residuals.

Formal errors assume that observations a few minutes apart err independently. Real ones share multipath,
antenna and troposphere errors for hours. Stations do err independently, so the residuals of whole stations are
resampled. The same is done to noise that obeys the weights, and the two effects on the orbits are compared.
"""

from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Floats
from polhode.estimation.errors import nominal_residuals, resampled_errors
from polhode.estimation.sample import sample_epochs
from polhode.estimation.sweep import ReducedProblem
from polhode.solutions.network.adjust import Adjustment

_DRAWS = 40  # of the formal error: they give a sigma to 11 %
_RESAMPLINGS = 8  # each moves all orbits, so a few give their median effect to 5 %
_ORBIT_SAMPLES = 25
# Errors that all stations share, of forces and satellite antennas, escape the resampling. Against CODE's orbits it
# falls short by 1.0 to 1.3 times, in networks of 19 to 33 real stations.
_SHARED_ERRORS = 1.2
# A station's multipath and a satellite's forces repeat from day to day, so an arc gains less than it formally does.
# This is chosen on the arc from 2020-001 to 002.
_REPEATING_ERRORS = 1.3


@dataclass(frozen=True)
class Errors:
    """`draws` (parameters, n) are of the formal error. `satellite_factor` turns each orbit's into a realistic one.

    `factor` is that of the first system, which carries all that is not an orbit.
    """

    problem: ReducedProblem
    draws: Floats
    satellite_factor: Floats
    factor: float


def measure_errors(adjustment: Adjustment) -> Errors:
    obs, linear, estimate = adjustment.obs, adjustment.linear, adjustment.estimate
    design, weight, constraints = adjustment.problem()
    problem = ReducedProblem(design, weight)
    epochs = np.linspace(0, len(obs.t_s) - 1, _ORBIT_SAMPLES).astype(int)

    def orbit_scatter_m(own: ReducedProblem, residual_m: Floats) -> Floats:
        draws = resampled_errors(own, estimate.factor, residual_m, _RESAMPLINGS)
        shift_m = adjustment.parameters.orbit_shift_m(linear.partials, draws, epochs)
        return np.asarray(np.sqrt(np.mean(shift_m**2, (0, 2, 3))))

    real_m = orbit_scatter_m(problem, estimate.fit.residual)
    # Noise that obeys the weights does to the sampled epochs what it does to all.
    sample = sample_epochs(problem, adjustment.factoring.stride).problem
    nominal_m = orbit_scatter_m(sample, nominal_residuals(sample, estimate.factor, constraints))
    letters = np.array([name[0] for name in linear.states.satellites])
    in_use, factor = adjustment.in_use.satellites & (nominal_m > 0), np.ones(len(letters))
    for letter in set(letters[in_use]):
        own = in_use & (letters == letter)
        factor[letters == letter] = _SHARED_ERRORS * np.median(real_m[own] / nominal_m[own])
    factor *= _REPEATING_ERRORS if adjustment.priors else 1.0
    first = float(factor[letters == adjustment.context.mode.systems[0]][0])
    return Errors(problem, estimate.factor.error_samples(_DRAWS), factor, first)
