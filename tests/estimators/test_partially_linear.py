import numpy as np
import pytest
from scipy import stats

from sklearn_rdd import OptimizedRD, PartiallyLinearRD
from sklearn_rdd.datasets import make_sharp
from tests import independent


@pytest.mark.parametrize(("design", "form"), [("noise", "shared"), ("cct2", "separate")])
def test_the_form_and_its_certified_bias(design, form):
    data = make_sharp(design=design, random_state=0)
    x, fit = data.X[:, 0], PartiallyLinearRD().fit(data.X, data.y)
    assert fit.form_ == form
    assert f"{form} curvature" in str(fit.summary())
    assert "asymptotic" in str(fit.summary())
    assert independent.moment_error(x, x >= 0, fit.weights_, 2 + (form == "separate")) < 1e-9
    assert abs(fit.weights_ @ x**2) < 1e-12
    attained = fit.bound_ * independent.attained_bias(x, x >= 0, fit.weights_, 3)
    assert attained <= fit.max_bias_ <= 1.001 * attained
    assert fit.estimate_ == pytest.approx(fit.weights_ @ data.y)


def test_the_f_test():
    data = make_sharp(design="ik", random_state=0)
    powers = np.vander(data.X[:, 0], 4, increasing=True)
    full = np.hstack([powers, powers * data.treatment[:, None]])
    small, large = (np.linalg.lstsq(model, data.y)[1][0] for model in (full[:, :6], full))
    expected = stats.f.sf((small - large) / 2 / (large / 492), 2, 492)
    assert PartiallyLinearRD().fit(data.X, data.y).curvature_p_value_ == pytest.approx(expected)


@pytest.mark.parametrize("n_values", [None, 40])
def test_seeds_row_order_and_units(n_values):
    data = make_sharp(n_values=n_values, random_state=0)
    fit, order = PartiallyLinearRD().fit(data.X, data.y), np.random.default_rng(0).permutation(500)
    shuffled = PartiallyLinearRD().fit(data.X[order], data.y[order])
    assert shuffled.conf_int_ == fit.conf_int_
    assert np.array_equal(shuffled.weights_, fit.weights_[order])
    assert PartiallyLinearRD(random_state=1).fit(data.X, data.y).conf_int_ != fit.conf_int_
    scaled = PartiallyLinearRD(cutoff=7).fit(7 + 100 * data.X, 1e-3 * data.y)
    assert scaled.bound_ == pytest.approx(fit.bound_ * 1e-9)
    assert scaled.half_width_ == pytest.approx(fit.half_width_ * 1e-3, rel=1e-5)


def test_an_outcome_without_noise():
    data = make_sharp(random_state=0)
    assert PartiallyLinearRD().fit(data.X, np.ones(500)).conf_int_ == (0, 0)
    assert PartiallyLinearRD().fit(data.X, data.treatment).estimate_ == pytest.approx(1)


def test_refusals():
    data = make_sharp(random_state=0)
    for name in ("sample_weight", "clusters", "noise_variance"):
        with pytest.raises(ValueError, match=f"does not support {name}"):
            PartiallyLinearRD().fit(data.X, data.y, **{name: np.ones(500)})
    with pytest.raises(ValueError, match="one running variable"):
        PartiallyLinearRD(cutoff=(0, 0.5)).fit(np.c_[data.X, data.y], data.y)
    with pytest.raises(ValueError, match="too few rows or distinct values"):
        PartiallyLinearRD().fit(np.floor(3 * data.X), data.y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
def test_coverage_and_width():
    """One of the five designs of examples/benchmarks/partially_linear.py."""
    rows = []
    for seed in range(1000):
        data = make_sharp(design="cct1", random_state=seed)
        estimators = PartiallyLinearRD(), OptimizedRD()
        fits = [estimator.fit(data.X, data.y) for estimator in estimators]
        rows.append(
            [[abs(f.estimate_ - data.effect) <= f.half_width_, f.half_width_] for f in fits]
        )
    coverage, half_width = np.mean(rows, axis=0).T
    print(coverage, 2 * half_width)
    assert (coverage >= 0.935).all()
    # The mean width from Ghosh, Imbens and Wager's R package.
    assert 2 * half_width[0] <= 1.03 * 0.238
