import numpy as np
import pytest
import rdhonest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_rdd import BoundedDerivative, LocalLinearRD, OptimizedRD
from tests.designs import KINDS, draw_x, natural_bound, simple_data

KERNELS = ["triangular", "uniform", "epanechnikov"]


def worst_mse(estimator, x):
    fit = estimator.fit(x, None, noise_variance=1)
    return fit.std_error_**2 + fit.max_bias_**2


def test_matches_rdhonest_in_r():
    lee = rdhonest.load_lee08()
    fit = LocalLinearRD(bound=0.1, bandwidth=8).fit(lee["margin"], lee["voteshare"])
    assert (fit.estimate_, fit.max_bias_) == pytest.approx((5.8738531, 0.67064135), rel=1e-7)
    # RDHonest looks for neighbours only inside the bandwidth.
    assert fit.std_error_ == pytest.approx(1.3489252, abs=1e-3)
    assert fit.conf_int_ == pytest.approx((2.9342442, 8.8134619), abs=2e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_estimate_is_weighted_least_squares(kernel):
    x, y = simple_data()
    u = np.abs(x) / 0.4
    height = (u < 1) * {"triangular": 1 - u, "uniform": 1, "epanechnikov": 1 - u**2}[kernel]
    left, right = (np.polyfit(x, y, 1, w=np.sqrt(height * arm))[1] for arm in (x < 0, x >= 0))
    fit = LocalLinearRD(kernel=kernel, bandwidth=0.4).fit(x, y)
    assert fit.estimate_ == pytest.approx(right - left)
    assert f"{kernel}, bandwidth 0.4" in str(fit.summary())


@given(st.sampled_from(KINDS), st.sampled_from(KERNELS), st.floats(-2, 3), st.integers(0, 1000))
def test_no_kernel_beats_the_optimized_weights(kind, kernel, log_multiple, seed):
    x = draw_x(kind, 300, np.random.default_rng(seed))
    bound = 10**log_multiple * natural_bound(x, 2)
    local = LocalLinearRD(kernel=kernel, bound=bound)
    ratio = worst_mse(local, x) / worst_mse(OptimizedRD(bound=bound), x)
    assert ratio >= 1 / 1.001
    assert 1 + local.optimality_gap_ == pytest.approx(ratio, rel=0.0011)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kind", ["integer", "ties", "continuous"])
def test_the_search_beats_a_scan(kernel, kind):
    x = draw_x(kind, 400, np.random.default_rng(0))
    bound = natural_bound(x, 2)
    found = LocalLinearRD(kernel=kernel, bound=bound)
    least = worst_mse(found, x)
    lowest = 1.001 * max(np.unique(np.abs(x[arm]))[1] for arm in (x < 0, x >= 0))
    for bandwidth in np.geomspace(max(lowest, found.bandwidth_ / 3), 3 * found.bandwidth_, 50):
        other = LocalLinearRD(kernel=kernel, bound=bound, bandwidth=bandwidth, tol=1e9)
        assert least <= worst_mse(other, x) * (1 + 1e-6)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"kernel": "gaussian"}, "kernel must be one of"),
        ({"bandwidth": 1e-4}, "bandwidth=0.0001.*two distinct values"),
        ({"smoothness": BoundedDerivative(3)}, "order 1 or 2"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(ValueError, match=message):
        LocalLinearRD(**parameters).fit(*simple_data())


@pytest.mark.parametrize("given", [{}, {"noise_variance": np.linspace(1, 9, 600)}])
@pytest.mark.parametrize("estimand", ["point", "weighted"])
def test_covariates_and_unequal_noise_leave_it_weighted_least_squares(estimand, given):
    rng, (x, y) = np.random.default_rng(1), simple_data()
    z, weight, arm = rng.normal(size=600), rng.uniform(1, 4, 600), x >= 0
    y = y + z + 3 * arm * rng.normal(size=600)
    fit = LocalLinearRD(bandwidth=0.5, bound=2, covariates=[1], estimand=estimand)
    fit.fit(np.column_stack([x, z]), y, sample_weight=weight, **given)
    is_point = estimand == "point"
    distance = np.abs(x - (0 if is_point else np.where(arm, x[~arm].max(), x[arm].min())))
    root = np.sqrt(weight * (1 - distance / 0.5).clip(min=0))
    regressors = np.column_stack([arm, z, np.ones(600), x, is_point * arm * x])
    textbook = np.linalg.lstsq(regressors * root[:, None], y * root)[0]
    assert fit.estimate_ == pytest.approx(textbook[0])
    if is_point:
        assert fit.covariate_coef_.tolist() == pytest.approx([textbook[1]])
