"""The solver against one dense least-squares solution of all parameters, clocks included."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from polhode.estimation.by_receiver import factor_by_receiver
from polhode.estimation.constraints import Constraint, Prior, normal_terms
from polhode.estimation.design import DesignBuilder, basis_term
from polhode.estimation.errors import clock_variances
from polhode.estimation.frontal import factor_by_epoch
from polhode.estimation.sample import sample_epochs
from polhode.estimation.settings import Basis
from polhode.estimation.sweep import ReducedProblem
from polhode.estimation.two_group import solve_two_group

EPOCHS, RECEIVERS, TRANSMITTERS = 100, 4, 5


def dense_block(block, epoch, owner, partial, columns):
    rows = np.zeros((len(epoch), columns))
    for i, (e, o) in enumerate(zip(epoch, owner, strict=True)):
        if o >= 0:
            rows[i, block.columns[o]] = block.expansion.row(e) * partial[i]
    return rows


def random_problem(basis, receiver_clocks, transmitter_clocks):
    rng = np.random.default_rng(1)
    seen = rng.random((EPOCHS, RECEIVERS, TRANSMITTERS)) < 0.8
    seen[7] = seen[20:30, 1] = seen[40:50, :, 2] = False
    seen[60, :2, :3] = seen[60, 2:, 3:] = False  # two networks that share nothing
    epoch, receiver, transmitter = np.nonzero(seen)
    count, pair = len(epoch), receiver * TRANSMITTERS + transmitter
    passes = np.unique(pair * 9 + np.minimum((epoch + pair) // 37, 8), return_inverse=True)[1]
    passes[count // 2] = passes.max() + 1  # one observation long

    start = np.append(0, np.cumsum(seen.sum(2)))
    builder = DesignBuilder(np.arange(EPOCHS) * 30.0, start, transmitter, TRANSMITTERS)
    near, far = builder.block(basis, RECEIVERS, 10.0), builder.block(Basis(degree=3), TRANSMITTERS, 10.0)
    common = builder.block(Basis(degree=1), 1, 10.0)
    ambiguity = builder.block(Basis(), passes.max() + 1, 100.0)
    builder.block(Basis(), 3, 5.0)  # no observation has these
    bias, bias_owner = builder.block(Basis(degree=1), 20, 3.0), np.where(transmitter > 2, pair, -1)
    partials, factor = rng.standard_normal((2, count), np.float32), rng.random((EPOCHS, TRANSMITTERS))
    builder.add_receiver_quantity(partials[0], basis_term(near))
    builder.add_transmitter_quantity(partials[1], basis_term(far), basis_term(common, factor))
    builder.add_link_quantity(0, ambiguity, passes)
    builder.add_link_quantity(1, bias, bias_owner)
    tie = Constraint(ambiguity.columns[[0, 5, 30]].T, np.array([1.0, -1.0, 1.0]), 0.01, 0.3)

    size, ones = builder.parameters, np.ones(count)
    shared = dense_block(near, epoch, receiver, partials[0], size)
    shared += dense_block(far, epoch, transmitter, partials[1], size)
    shared += dense_block(common, epoch, 0 * epoch, partials[1] * factor[epoch, transmitter], size)
    clocks = np.hstack(
        [
            np.eye(EPOCHS * RECEIVERS)[epoch * RECEIVERS + receiver] * receiver_clocks,
            np.eye(EPOCHS * TRANSMITTERS)[epoch * TRANSMITTERS + transmitter] * transmitter_clocks,
        ]
    )
    links = (
        dense_block(ambiguity, epoch, passes, ones, size),
        dense_block(bias, epoch, bias_owner, ones, size),
    )
    dense = np.stack([np.hstack([shared + link, clocks]) for link in links], 1).reshape(2 * count, -1)
    weight = (rng.uniform(0.5, 2, (count, 2)) * [100, 1] * (rng.random((count, 2)) > 0.05)).astype(np.float32)
    design = builder.build(receiver_clocks, transmitter_clocks)
    return design, rng.standard_normal((count, 2)), weight, [*builder.constraints, tie], dense, common


@pytest.mark.parametrize(
    ("basis", "stride", "receiver_clocks", "transmitter_clocks"),
    [
        (Basis(degree=4), 1, True, True),
        (Basis(kind="piecewise_linear", interval_s=600, random_walk=0.5), 3, True, True),
        (Basis(kind="per_epoch", sigma=1.0), 1, True, False),
        (Basis(kind="fixed"), 2, False, True),
    ],
)
def test_equals_one_dense_solution(basis, stride, receiver_clocks, transmitter_clocks):
    design, misclosure, weight, constraints, dense, common = random_problem(
        basis, receiver_clocks, transmitter_clocks
    )
    kept = common.columns.ravel()
    estimate = solve_two_group(
        design, misclosure, weight, constraints, stride=stride, kept=kept, tolerance=1e-7
    )

    prior, prior_right = normal_terms(constraints, dense.shape[1])
    weighted = dense.T * weight.ravel()
    covariance = np.linalg.pinv(weighted @ dense + prior.toarray(), hermitian=True, rcond=1e-12)
    expected = covariance @ (weighted @ misclosure.ravel() + prior_right)
    assert estimate.parameters == pytest.approx(expected[: design.parameters], abs=1e-5)
    used = weight.ravel() > 0
    assert estimate.fit.residual.ravel()[used] == pytest.approx(
        (misclosure.ravel() - dense @ expected)[used], abs=1e-5
    )
    if stride == 1:
        assert estimate.steps <= 2
        assert np.linalg.inv(estimate.factor.kept_normals()) == pytest.approx(
            covariance[np.ix_(kept, kept)], 1e-5
        )
        sigma = np.sqrt(np.diag(covariance))[: design.parameters]
        assert estimate.factor.error_samples(4000).std(1) == pytest.approx(sigma, rel=0.06)


FACTORS = {"by epoch": factor_by_epoch, "by receiver": factor_by_receiver}


@pytest.mark.parametrize("clocks", [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize("make", FACTORS.values(), ids=FACTORS)
def test_an_updated_factor_inverts_the_normals_with_its_latest_constraints(make, clocks):
    basis = Basis(kind="piecewise_linear", interval_s=600, random_walk=0.5)
    design, _, weight, constraints, dense, common = random_problem(basis, *clocks)
    size, kept, tied = design.parameters, np.append(common.columns, 2), np.unique(design.link[:, 0])
    factor = make(ReducedProblem(design, weight), normal_terms(constraints, size)[0], kept, tied)
    held = Constraint(kept[None], np.array([1.0, 2.0, -1.0]), 0.01)
    of_one_receiver = Constraint(np.array([[tied[1], size], [tied[2], size]]), np.array([1.0, -1.0]), 0.01)
    of_two = Constraint(np.array([[tied[3], size + 1, size], [tied[-1], size + 1, 2]]), np.ones(3), 0.01)
    direct = Constraint(tied[None, [1, 20, 40, -2]], np.array([1.0, -1.0, -1.0, 1.0]), 0.01)

    columns, root = np.sort([*kept, *tied[::7]]), np.random.default_rng(3).random((5, 3 + len(tied[::7])))
    dense_prior = Prior(columns, root.T @ root, np.zeros(len(columns)))

    cases = ([held, of_one_receiver, of_two, direct], 2), ([], 0), ([of_one_receiver, dense_prior], 1)
    for late, added in cases:
        factor.update(normal_terms(late, size + added)[0])
        wide = np.insert(dense, [size] * added, 0.0, axis=1)
        normal = (wide.T * weight.ravel()) @ wide + normal_terms([*constraints, *late], wide.shape[1])[0]
        covariance = np.linalg.pinv(normal, hermitian=True, rcond=1e-12)[: size + added, : size + added]
        right = np.random.default_rng(2).standard_normal(size + added)
        assert factor.solve(right) == pytest.approx(covariance @ right, rel=1e-4, abs=1e-5)
        assert np.linalg.inv(factor.kept_normals()) == pytest.approx(covariance[np.ix_(kept, kept)], 1e-4)
        rows = sparse.random_array((30, size), density=0.02, rng=4).tocsr()
        expected = rows @ (rows @ covariance[:size, :size]).T
        assert factor.covariance(rows) == pytest.approx(expected, rel=1e-4, abs=1e-5)
        sigma = np.sqrt(np.diag(covariance))
        assert factor.error_samples(4000).std(1) == pytest.approx(sigma, rel=0.06)
        assert factor.late_error_samples(4000)[tied].std(1) == pytest.approx(sigma[tied], rel=0.06)


@pytest.mark.parametrize("case", ["a pass between samples", "an overlap between samples"])
def test_a_sample_holds_the_clock_levels_as_all_epochs_do(case):
    """Only the weak channel holds a level. A sample that pinned it, or cut it in two, would be 10,000 times off."""
    seen, stride = np.ones((EPOCHS, RECEIVERS, TRANSMITTERS), bool), 10
    if case == "an overlap between samples":
        seen[47:, :2, 0] = seen[:43, 2:, 0] = False
    else:
        seen[:43, 0, 0] = seen[47:, 0, 0] = False
    _, receiver, transmitter = np.nonzero(seen)
    start = np.append(0, np.cumsum(seen.sum(2)))
    builder = DesignBuilder(np.arange(EPOCHS) * 30.0, start, transmitter, TRANSMITTERS)
    ambiguity = builder.block(Basis(), RECEIVERS * TRANSMITTERS, 100.0)
    builder.add_link_quantity(0, ambiguity, receiver * TRANSMITTERS + transmitter)
    design, none = builder.build(), np.zeros(0, int)
    problem = ReducedProblem(design, np.tile([1e4, 1.0], (len(receiver), 1)))
    prior = normal_terms(builder.constraints, design.parameters)[0]
    factor = factor_by_epoch(sample_epochs(problem, stride).problem, prior, none, none)
    factor.update(normal_terms([], design.parameters)[0])
    product = [factor.solve(problem.times(unit) + prior @ unit) for unit in np.eye(design.parameters)]
    eigenvalues = np.linalg.eigvals(product).real
    assert 0.3 < eigenvalues.min() < eigenvalues.max() < 3


@pytest.mark.parametrize("make", FACTORS.values(), ids=FACTORS)
def test_thousands_of_dropped_passes_take_no_room(make):
    design, _, weight, constraints, _, _ = random_problem(Basis(), True, True)
    dropped, none = design.parameters + np.arange(3000), np.zeros(0, int)
    design = design._replace(parameters=design.parameters + len(dropped))
    prior = normal_terms([*constraints, Constraint.towards(dropped, 2.0)], design.parameters)[0]
    factor = make(ReducedProblem(design, weight), prior, none, none)
    factor.update(normal_terms([], design.parameters)[0])
    assert factor.solve(np.ones(design.parameters))[dropped] == pytest.approx(4.0)
    assert len(pickle.dumps(factor)) < 8 * len(dropped) ** 2 / 10


def test_clock_variances_equal_the_dense_inverse():
    design, _, weight, _, dense, _ = random_problem(Basis(), True, True)
    datum = np.tile([True, True, False, True, False], (EPOCHS, 1))
    near, far = clock_variances(ReducedProblem(design, weight), datum)
    epoch, first = 3, design.parameters
    columns = [
        *(first + epoch * RECEIVERS + np.arange(RECEIVERS)),
        *(first + EPOCHS * RECEIVERS + epoch * TRANSMITTERS + np.arange(TRANSMITTERS)),
    ]
    covariance = np.linalg.pinv((dense[:, columns].T * weight.ravel()) @ dense[:, columns], rcond=1e-10)
    mean = np.append(np.zeros(RECEIVERS), datum[epoch] / 3)
    to_datum = np.eye(len(columns)) + np.outer([1] * RECEIVERS + [-1] * TRANSMITTERS, mean)
    assert [*near[epoch], *far[epoch]] == pytest.approx(np.diag(to_datum @ covariance @ to_datum.T), rel=1e-6)
