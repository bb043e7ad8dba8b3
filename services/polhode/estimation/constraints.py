"""Pseudo-observations of the first group of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from polhode.core.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True)
class Constraint:
    """One equation for each row of `columns`: `sum(coefficients * x[columns]) = target ± sigma`."""

    columns: Ints
    coefficients: Floats
    sigma: Floats | float
    target: Floats | float = 0.0

    @classmethod
    def towards(cls, columns: Ints, sigma: Floats | float, target: Floats | float = 0.0) -> "Constraint":
        """Hold each parameter on its own. `sigma` and `target` broadcast against `columns`."""
        sigmas, targets = (np.broadcast_to(value, columns.shape).ravel() for value in (sigma, target))
        return cls(columns.reshape(-1, 1), np.ones(1), sigmas, targets)

    def misfit(self, parameters: Floats) -> Floats:
        return np.asarray((parameters[self.columns] * self.coefficients).sum(1) - self.target)


@dataclass(frozen=True)
class Prior:
    """Correlated knowledge of many parameters, as dense normal equations over their ascending `columns`."""

    columns: Ints
    normal: Floats
    right: Floats


Constraints = Sequence[Constraint | Prior]


def about_zero(constraints: Constraints) -> Constraints:
    return [
        replace(c, right=np.zeros(len(c.right))) if isinstance(c, Prior) else replace(c, target=0.0)
        for c in constraints
    ]


def normal_terms(constraints: Constraints, parameters: int) -> tuple["sparse.csr_array", Floats]:
    """Return what the constraints add to the normal matrix and to the right-hand side."""
    from scipy import sparse  # the settings of the quantities import this module

    blocks, targets = [sparse.csr_array((0, parameters))], [np.zeros(0)]
    for constraint in (c for c in constraints if isinstance(c, Constraint)):
        rows, width = constraint.columns.shape
        scale = np.broadcast_to(1 / np.asarray(constraint.sigma), rows)
        values = np.broadcast_to(constraint.coefficients, (rows, width)) * scale[:, None]
        layout = (values.ravel(), constraint.columns.ravel(), np.arange(rows + 1) * width)
        blocks.append(sparse.csr_array(layout, shape=(rows, parameters)))
        targets.append(constraint.target * scale)
    whitened = sparse.vstack(blocks, format="csr")
    whitened.eliminate_zeros()  # a datum names every station in each of its rows
    normal, right = sparse.csr_array(whitened.T @ whitened), whitened.T @ np.concatenate(targets)
    for prior in (c for c in constraints if isinstance(c, Prior)):
        size, rows_before = len(prior.columns), np.searchsorted(prior.columns, np.arange(parameters + 1))
        layout = (prior.normal.ravel(), np.tile(prior.columns.astype(np.int32), size), size * rows_before)
        normal += sparse.csr_array(layout, shape=(parameters, parameters))
        right[prior.columns] += prior.right
    return normal, right
