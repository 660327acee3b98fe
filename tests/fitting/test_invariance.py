"""Changes to the data that should change the answer in a known way, or not at all."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_rdd import BoundedDerivative, LocalLinearRD, OptimizedRD, TaylorRemainder
from tests.designs import simple_data

ESTIMATORS = [
    OptimizedRD(),
    OptimizedRD(smoothness=BoundedDerivative(1), variance="local"),
    OptimizedRD(smoothness=BoundedDerivative(3), estimand="weighted"),
    OptimizedRD(smoothness=BoundedDerivative(4), variance="ols"),
    OptimizedRD(smoothness=TaylorRemainder(), criterion="ci_length"),
    LocalLinearRD(),
]
estimators = st.sampled_from(ESTIMATORS)
powers = st.integers(-8, 8).map(lambda power: 10.0**power)


def same(expected):
    """An objective solved to 1e-10 is flat at its optimum, and fixes the weights to about 1e-5."""
    return pytest.approx(expected, rel=1e-5)


def results(estimator, x, y, columns=None, **parameters):
    fit = type(estimator)(**{**estimator.get_params(deep=False), **parameters})
    fit.fit(x, y, **(columns or {}))
    return np.array([fit.estimate_, fit.std_error_, fit.max_bias_, fit.half_width_])


def data(is_discrete):
    x, y = simple_data()
    # Multiples of a power of 2 survive a large shift without rounding.
    steps = 16 if is_discrete else 2**20
    return (np.floor(x * steps) + 0.5) / steps, y


@given(estimators, st.booleans(), powers, powers)
def test_rescaling(estimator, is_discrete, x_scale, y_scale):
    x, y = data(is_discrete)
    scaled = results(estimator, x * x_scale, y * y_scale)
    assert scaled / y_scale == same(results(estimator, x, y))


@given(estimators, st.booleans(), powers, powers)
def test_shifting(estimator, is_discrete, x_shift, y_shift):
    x, y = data(is_discrete)
    shifted = results(estimator, x + x_shift, y + y_shift, cutoff=x_shift)
    assert shifted == same(results(estimator, x, y))


@pytest.mark.parametrize("is_discrete", [False, True])
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=range(len(ESTIMATORS)))
class TestRearranging:
    def test_shuffling(self, estimator, is_discrete):
        x, y = data(is_discrete)
        order = np.random.default_rng(0).permutation(len(x))
        assert results(estimator, x[order], y[order]) == same(results(estimator, x, y))

    def test_mirroring(self, estimator, is_discrete):
        x, y = data(is_discrete)
        # A mirrored mesh is another mesh, so the two agree as far as the solves are accurate.
        mirrored = results(estimator, -x, y, treated="<=", tol=1e-5)
        assert mirrored == pytest.approx(results(estimator, x, y, tol=1e-5), rel=1e-3)

    def test_swapping_the_arms(self, estimator, is_discrete):
        x, y = data(is_discrete)
        swapped = results(estimator, x, y, treated="<")
        assert swapped * [-1, 1, 1, 1] == same(results(estimator, x, y))

    def test_cell_means(self, estimator, is_discrete):
        x, y = data(is_discrete)
        x = np.where(np.arange(len(x)) % 3, x, np.roll(x, 1))
        cells = pd.Series(y).groupby(x).agg(["mean", "size"])
        assert cells["size"].nunique() > 1
        columns = {"noise_variance": 0.09, "sample_weight": cells["size"]}
        raw = results(estimator, x, y, {"noise_variance": 0.09})
        assert results(estimator, cells.index, cells["mean"], columns) == same(raw)

    def test_a_window_is_the_same_as_dropping_rows(self, estimator, is_discrete):
        x, y = data(is_discrete)
        other_arm = np.where(x >= 0, x[x < 0].max(), x[x >= 0].min())
        kept = np.abs(x - other_arm * (estimator.estimand == "weighted")) <= 0.4
        # Any use of the rows outside would show.
        windowed = results(estimator, x, y + 1e3 * ~kept, window=0.4)
        assert windowed == same(results(estimator, x[kept], y[kept]))
        assert windowed != same(results(estimator, x, y))

    def test_sample_weights_are_relative_and_zero_drops_a_row(self, estimator, is_discrete):
        x, y = data(is_discrete)
        weight = np.arange(len(x)) % 4
        kept = weight > 0
        dropped = results(estimator, x[kept], y[kept], {"sample_weight": 1000 * weight[kept]})
        assert results(estimator, x, y, {"sample_weight": weight}) == same(dropped)


def test_cell_means_have_the_effective_size_and_leverage_of_their_rows():
    x, y = data(True)
    cells = pd.Series(y).groupby(x).agg(["mean", "size"])
    raw = OptimizedRD().fit(x, y, noise_variance=0.09)
    merged = OptimizedRD().fit(
        cells.index, cells["mean"], sample_weight=cells["size"], noise_variance=0.09
    )
    assert merged.effective_n_ == pytest.approx(raw.effective_n_)
    assert merged.max_leverage_ == pytest.approx(raw.max_leverage_)
