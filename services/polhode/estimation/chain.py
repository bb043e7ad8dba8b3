"""Solutions that follow each other in time, and are tied where they meet.

Each is known by some of its values and their covariance. Handing those on from one to the next gives a solution
what a single adjustment of them all would give it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.errors import PolhodeError
from polhode.estimation.constraints import Prior

_MISFIT_SIGMAS = 6.0  # in the scatter of a group's own family
_LARGEST_SCATTER = 10.0  # in formal errors. Real days reach 5: a wider one means that most ties are wrong


@dataclass(frozen=True)
class Gaussian:
    values: Floats
    covariance: Floats

    def part(self, rows: Ints) -> "Gaussian":
        return Gaussian(self.values[rows], self.covariance[np.ix_(rows, rows)])

    def __add__(self, other: "Gaussian") -> "Gaussian":
        """Return the sum of two that are independent."""
        return Gaussian(self.values + other.values, self.covariance + other.covariance)

    def __neg__(self) -> "Gaussian":
        return Gaussian(-self.values, self.covariance)

    def given(self, rows: Ints, observed: "Gaussian") -> "Gaussian":
        """Return what is known once some rows have been observed independently."""
        misfit, across = observed + -self.part(rows), self.covariance[rows]
        gain = across.T @ _inverse(misfit.covariance)
        return Gaussian(self.values + gain @ misfit.values, self.covariance - gain @ across)

    def as_prior(self, partials: sparse.csr_array, a_priori: Floats) -> Prior:
        """Take it as an observation of `a_priori + partials @ parameters`."""
        columns = np.unique(partials.indices)
        transposed = partials[:, columns].T.tocsr()
        weighted = transposed @ _inverse(self.covariance)
        normal = transposed @ weighted.T
        return Prior(columns, (normal + normal.T) / 2, weighted @ (self.values - a_priori))


def agreeing(misfit: Gaussian, group: Ints, family: Ints) -> Bools:
    """Return the rows whose ties hold. `misfit` should be zero, and a `group` of rows holds or fails as one.

    Each group is judged with all the other ties in force, and the worst goes first. Formal errors are too small
    on real data, so a group is measured by the median one of its `family`, which each row names.
    """
    weight, values = _inverse(misfit.covariance), misfit.values.copy()
    members = [np.flatnonzero(group == number) for number in np.unique(group)]
    families, holds = np.array([family[rows[0]] for rows in members]), np.ones(len(members), bool)
    while holds.any():
        pull = weight @ values
        sigmas = np.array(
            [_sigmas(weight, pull, rows) if held else 0.0 for rows, held in zip(members, holds, strict=True)]
        )
        for number in np.unique(families[holds]):
            own = holds & (families == number)
            sigmas[own] /= np.clip(np.median(sigmas[own]), 1.0, _LARGEST_SCATTER)
        if sigmas.max() <= _MISFIT_SIGMAS:
            break
        rows = members[sigmas.argmax()]
        weight -= weight[:, rows] @ _inverse(weight[np.ix_(rows, rows)]) @ weight[rows]
        values[rows], holds[sigmas.argmax()] = 0.0, False
    return np.isin(group, np.unique(group)[holds])


def _sigmas(weight: Floats, pull: Floats, rows: Ints) -> float:
    """Return the RMS, in formal errors, of the jump that some rows would take if they were let go."""
    if len(rows) == 1:
        return float(abs(pull[rows[0]]) / np.sqrt(weight[rows[0], rows[0]]))
    return float(np.sqrt(pull[rows] @ _inverse(weight[np.ix_(rows, rows)]) @ pull[rows] / len(rows)))


def _inverse(matrix: Floats) -> Floats:
    try:
        return np.asarray(cho_solve(cho_factor(matrix), np.eye(len(matrix)), overwrite_b=True))
    except (np.linalg.LinAlgError, ValueError):
        raise PolhodeError("a covariance matrix is singular") from None
