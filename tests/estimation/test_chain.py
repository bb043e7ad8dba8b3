"""Solutions that are tied one after the other, against one dense adjustment of them all."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from polhode.core.errors import PolhodeError
from polhode.estimation.chain import Gaussian, agreeing
from polhode.estimation.constraints import normal_terms

SIZE, FIRST, LAST = 9, np.arange(4), np.arange(3, 7)  # one value is in both ends, and two in neither


def random_gaussian(rng, size):
    root = rng.standard_normal((size, 2 * size))
    return Gaussian(rng.standard_normal(size), root @ root.T)


def test_handing_on_equals_one_adjustment():
    rng = np.random.default_rng(0)
    days, steps = [random_gaussian(rng, SIZE) for _ in range(3)], [random_gaussian(rng, 4) for _ in range(2)]
    unit = np.eye(3 * SIZE)
    design = np.vstack([unit, *(unit[(k + 1) * SIZE + FIRST] - unit[k * SIZE + LAST] for k in range(2))])
    weight = np.linalg.inv(block_diag(*(part.covariance for part in days + steps)))
    covariance = np.linalg.inv(design.T @ weight @ design)
    joint = covariance @ design.T @ weight @ np.concatenate([part.values for part in days + steps])

    told = days[1].given(FIRST, days[0].part(LAST) + steps[0]).part(LAST) + steps[1]
    a_priori = rng.standard_normal(SIZE)
    normal, right = normal_terms(
        [told.as_prior(sparse.csr_array(np.eye(SIZE)[FIRST]), a_priori[FIRST])], SIZE
    )
    own = np.linalg.inv(days[2].covariance)
    solution = a_priori + np.linalg.solve(own + normal, own @ (days[2].values - a_priori) + right)
    assert solution == pytest.approx(joint[-SIZE:])
    assert np.linalg.inv(own + normal) == pytest.approx(covariance[-SIZE:, -SIZE:])


@pytest.mark.parametrize(("scatter", "kept"), [(1, 57), (4, 57), (1000, 0)])
def test_a_wrong_group_is_found_under_a_common_error_and_a_wide_scatter(scatter, kept):
    rng = np.random.default_rng(1)
    misfit = scatter * rng.standard_normal(60) + 500.0
    misfit[3:6] += 40 * scatter
    holds = agreeing(Gaussian(misfit, np.eye(60) + 500.0**2), np.arange(60) // 3, np.zeros(60, int))
    assert holds.sum() == kept
    assert not holds[3:6].any()


def test_a_singular_covariance_is_refused():
    with pytest.raises(PolhodeError, match="singular"):
        agreeing(Gaussian(np.zeros(2), np.ones((2, 2))), np.arange(2), np.zeros(2, int))
