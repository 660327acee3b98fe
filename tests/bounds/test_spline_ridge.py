import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sklearn_rdd import Sample, SplineRidgeBound
from sklearn_rdd.bounds.ridge_path import _held_out_error

rng = np.random.default_rng(0)
X, NOISE = rng.uniform(-1, 1, (4000, 2)), rng.normal(size=4000)
WAVE = np.sin(3 * X[:, 0]) * np.cos(2 * X[:, 1])


def select(y, x=X, **parameters):
    return SplineRidgeBound(**parameters).select(Sample(x, y, x[:, 0] >= 0, np.ones(len(y))), 2)


def test_a_known_wavy_surface():
    mixed = -6 * np.cos(3 * X[:, 0]) * np.sin(2 * X[:, 1])
    hessians = np.column_stack([-9 * WAVE, mixed, mixed, -4 * WAVE]).reshape(-1, 2, 2)
    truth = np.quantile(np.linalg.norm(hessians, 2, axis=(1, 2)), 0.95)
    assert truth / 2 < select(WAVE + 0.3 * NOISE) < 2 * truth


def test_a_known_wavy_curve():
    assert 16 / 2 < select(np.sin(4 * X[:, 0]) + 0.3 * NOISE, X[:, :1]) < 2 * 16


@pytest.mark.parametrize("x", [X, X[:, :1], np.round(4 * X)], ids=["plane", "line", "lattice"])
def test_invariance(x):
    y, order = WAVE + 0.3 * NOISE, np.random.default_rng(1).permutation(len(X))
    bound = select(y, x)
    assert select(y, x) == bound == select(y[order], x[order])
    assert select(y + 7 + 50 * x.sum(axis=1), x) == pytest.approx(bound)
    assert select(1e6 * y, 1e-3 * x) == pytest.approx(1e12 * bound)


def test_never_zero_on_noise():
    assert all(select(np.random.default_rng(seed).normal(size=len(X))) > 0 for seed in range(5))


def test_without_detrending_a_plane_looks_curved():
    plane = 5 * X.sum(axis=1) + NOISE
    assert select(plane, detrend=False) > 10 * select(plane)


def test_the_path_is_that_of_ridge():
    rows, penalties = np.column_stack([np.ones(200), X[:200], WAVE[:200]]), np.array([0.1, 30])
    fits = [Ridge(alpha).fit(X[50:200], WAVE[50:200]) for alpha in penalties]
    errors = [np.mean((fit.predict(X[:50]) - WAVE[:50]) ** 2) for fit in fits]
    assert _held_out_error(rows.T @ rows, rows[:50], penalties) == pytest.approx(errors)


def test_refusals():
    with pytest.raises(ValueError, match="one or two running variables"):
        select(NOISE, np.column_stack([X, WAVE]))
    with pytest.raises(ValueError, match="fewer than cv=10"):
        select(NOISE[:14], X[:14, :1])
