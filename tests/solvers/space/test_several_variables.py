"""The bounded Hessian and the Taylor class with two or more running variables."""

import cvxpy as cp
import numpy as np
import pytest

from sklearn_rdd import Design, OptimizedRD, RDWarning, TaylorRemainder, worst_case_bias
from sklearn_rdd.datasets import make_two_scores
from sklearn_rdd.solvers.space import jets
from sklearn_rdd.solvers.space.jet_bias import jet_bias
from tests import independent
from tests.designs import draw_x

both_estimands = pytest.mark.parametrize("estimand", ["point", "weighted"])


def plan(X, treatment=None, **parameters):
    estimator = OptimizedRD(**{"cutoff": [0] * X.shape[1], "bound": 3, **parameters})
    return estimator.fit(X, None, treatment=treatment, noise_variance=1.0)


def as_design(X, treated, weights, estimand):
    rows = [row for row in np.lexsort([*X.T[::-1], treated]) if weights[row] != 0]
    distance = np.linalg.norm(X[rows], axis=1)
    return Design(X[rows], treated[rows], np.ones(len(rows)), distance, estimand), weights[rows]


def assert_valid(fit, X):
    assert independent.moment_error(X, fit.treated_, fit.weights_, 2, fit.estimand) < 1e-9
    attained = independent.explicit_bias(X, fit.treated_, fit.weights_, fit.estimand)
    assert fit.bound_ * attained <= fit.max_bias_ < np.inf


@both_estimands
@pytest.mark.parametrize(("n_variables", "bound"), [(2, 0.01), (2, 3), (2, 30), (2, 1e3), (3, 10)])
def test_against_the_all_pairs_program(estimand, n_variables, bound):
    X = np.random.default_rng([n_variables, int(bound)]).uniform(-1, 1, (60, n_variables))
    fit = plan(X, X[:, 0] + X[:, 1] ** 2 > 0, bound=bound, estimand=estimand)
    assert_valid(fit, X)
    exact = bound * independent.all_pairs_bias(X, fit.treated_, fit.weights_, estimand)
    assert exact <= fit.max_bias_ <= 1.03 * exact
    audit = worst_case_bias(X, fit.weights_, bound=bound, treatment=fit.treated_, estimand=estimand)
    assert exact <= audit <= 1.03 * exact
    for n_nodes in (4, 12, 30):
        design, weights = as_design(X, fit.treated_, fit.weights_, estimand)
        assert exact <= bound * jet_bias(design, weights, n_nodes)


@both_estimands
def test_a_fit_with_fewer_nodes_than_points_is_never_below(estimand, monkeypatch):
    monkeypatch.setitem(jets.MAX_NODES, 2, 25)
    X = np.random.default_rng(0).uniform(-1, 1, (70, 2))
    fit = plan(X, estimand=estimand, tol=10)
    exact = 3 * independent.all_pairs_bias(X, fit.treated_, fit.weights_, estimand)
    assert exact <= fit.max_bias_ <= 2 * exact


@both_estimands
@pytest.mark.parametrize("kind", ["continuous", "hole"])
def test_one_variable_agrees_with_the_exact_integral(estimand, kind):
    X = draw_x(kind, 120, np.random.default_rng(0))[:, None]
    fit = plan(X, estimand=estimand)
    design, weights = as_design(X, fit.treated_, fit.weights_, estimand)
    assert fit.max_bias_ * (1 - 1e-9) <= 3 * jet_bias(design, weights) <= fit.max_bias_ * 1.001


@both_estimands
def test_rotating_and_rescaling(estimand):
    data = make_two_scores(1500, random_state=0)
    turn = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    fit = plan(data.X, estimand=estimand)
    assert_valid(fit, data.X)
    for matrix, scale in (turn, 1), (np.eye(2), 1e-8), (turn, 1e8):
        moved = plan(scale * data.X @ matrix, data.treatment, estimand=estimand, bound=3 / scale**2)
        assert moved.half_width_ == pytest.approx(fit.half_width_, rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@both_estimands
def test_three_variables_are_valid_and_near_a_simple_rival(estimand):
    X = np.random.default_rng(0).uniform(-1, 1, (3000, 3))
    fit = plan(X, X[:, 0] >= 0, estimand=estimand)
    assert_valid(fit, X)
    # The Taylor class holds the Hessian's, so its optimum is a rival that the solver must beat.
    rival = plan(X, X[:, 0] >= 0, smoothness=TaylorRemainder())
    assert fit.half_width_ < 0.95 * rival.half_width_


def test_the_lower_bound_is_tight_and_true():
    """Along a flat boundary, weights that ignore the other variable are nearly the best."""
    X = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    fit, rival = (plan(x, X[:, 0] >= 0, estimand="weighted", tol=0.02) for x in (X, X[:, :1]))
    bias = worst_case_bias(X, fit.weights_, bound=3, treatment=X[:, 0] >= 0, estimand="weighted")
    lower_bound = (fit.std_error_**2 + fit.max_bias_**2) / (1 + fit.optimality_gap_)
    # Means that ignore the other variable are in the class, so no weights do better than these.
    least = rival.std_error_**2 + rival.max_bias_**2
    assert least / 1.03 <= lower_bound <= fit.std_error_**2 + bias**2


def awkward(name):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (400, 2))
    if name == "corner":
        return X, (X >= 0).all(axis=1)
    if name == "disconnected":
        return X, (X[:, 0] >= 0) & (np.abs(X[:, 0] - 0.5) > 0.2)
    if name == "repeated":
        return np.repeat(X[:80], 5, axis=0), np.repeat(X[:80, 0] >= 0, 5)
    if name == "both arms":
        return np.vstack([X, [[0, 0.1]] * 2]), np.append(X[:, 0] >= 0, [True, False])
    if name == "thin strip":
        return X * [1, 1e-4], X[:, 0] >= 0
    if name == "thin region":
        return X, (X[:, 0] >= 0) & (X[:, 0] < 0.15)
    lattice = np.round(5 * X) / 5
    return lattice, (lattice >= 0).all(axis=1)


@both_estimands
@pytest.mark.parametrize(
    "name",
    ["corner", "disconnected", "repeated", "both arms", "thin strip", "thin region", "lattice"],
)
def test_awkward_regions(name, estimand):
    X, treatment = awkward(name)
    assert_valid(plan(X, treatment, estimand=estimand), X)


def test_a_cutoff_outside_the_data():
    X, treatment = awkward("corner")
    with pytest.warns(RDWarning, match="far from the boundary"):
        fit = plan(X, treatment, cutoff=(0, 3))
    assert_valid(fit, X - (0, 3))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_taylor_class_against_its_primal(order):
    X = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    fit = plan(X, smoothness=TaylorRemainder(order), tol=1e-6)
    gamma, (u, v) = cp.Variable(len(X)), X.T
    constraints = [
        gamma @ (arm * u**i * v**j) == sign * (i + j == 0)
        for arm, sign in ((fit.treated_, 1), (~fit.treated_, -1))
        for i in range(order)
        for j in range(order - i)
    ]
    bias = 3 * cp.abs(gamma) @ np.hypot(u, v) ** order / np.prod(range(1, order + 1))
    best = cp.Problem(cp.Minimize(cp.sum_squares(gamma) + bias**2), constraints).solve()
    assert fit.std_error_**2 + fit.max_bias_**2 == pytest.approx(best, rel=1e-4)
    assert fit.max_bias_ == pytest.approx(
        3 * independent.taylor_bias(X, fit.treated_, fit.weights_, order)
    )


def test_the_weighted_summary_says_what_is_averaged():
    data = make_two_scores(400, random_state=0)
    fit = OptimizedRD(estimand="weighted").fit(data.X + 5, data.y, treatment=data.treatment)
    treated = fit.weights_ * data.treatment
    assert fit.centroid_ == pytest.approx(treated @ (data.X + 5))
    text = " ".join(str(fit.summary()).split())
    assert "average of the treated rows' effects" in text
    assert f"Negative weights add up to {treated.clip(max=0).sum():.2f}" in text
