import numpy as np
import pytest

from sklearn_rdd import Concave, Convex, Monotone, OptimizedRD
from tests import independent


@pytest.mark.parametrize("estimand", ["point", "weighted"])
@pytest.mark.parametrize(
    ("shape", "low", "high"),
    [(Concave(), -1, 0), (Convex(), 0, 1), (Monotone(), -1, 1), (Monotone(False), -1, 1)],
    ids=str,
)
def test_shapes_are_no_longer_and_cover_at_their_worst_cases(shape, low, high, estimand):
    rng = np.random.default_rng(0)
    # Lopsided arms, so that the offset is far from zero.
    x = np.concatenate([rng.uniform(-1, -0.1, 60), rng.uniform(0, 1, 200)])
    fit, free = (
        OptimizedRD(smoothness=s, bound=20, estimand=estimand).fit(x, None, noise_variance=1)
        for s in (shape, None)
    )
    best = independent.primal_mse(x, x >= 0, 20 * (high - low) / 2, 2, estimand)
    assert fit.std_error_**2 + fit.max_bias_**2 == pytest.approx(best, rel=0.002)
    if low + high == 0:
        assert fit.half_width_ == pytest.approx(free.half_width_, rel=1e-9)
    else:
        assert fit.half_width_ < 0.95 * free.half_width_
    wiggle = independent.worst_function(x, x >= 0, fit.weights_, 2, estimand).astype(float)
    slope = {True: 100, False: -100}[getattr(shape, "increasing", True)]
    for sign in (-1, 1):
        mean = 20 * ((low + high) / 4 * x**2 + sign * (high - low) / 2 * wiggle) + slope * x
        carrying = np.flatnonzero(fit.weights_ * (x >= 0))
        assert (slope * np.diff(mean[carrying[x[carrying].argsort()]]) > 0).all()
        assert mean @ fit.weights_ + fit.offset_ == pytest.approx(sign * fit.max_bias_, rel=0.002)
        estimates = (mean + rng.normal(size=(20_000, len(x)))) @ fit.weights_ + fit.offset_
        coverage = np.mean(np.abs(estimates) <= fit.half_width_)
        assert coverage == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / 20_000))
