import numpy as np
import pytest
from scipy.stats import norm
from sklearn.exceptions import NotFittedError

from sklearn_rdd import FuzzyRD, OptimizedRD
from sklearn_rdd.exceptions import NotApplicableError

X = np.linspace(-1, 1, 400)
PLAN = OptimizedRD(bound=4).fit(X, noise_variance=1.0)


@pytest.mark.parametrize("effect", [0.4, -1.0])
def test_power_is_the_share_of_rejections_at_the_worst_mean(effect):
    # This mean bends by the bound in each arm, in the direction that hides the effect.
    mean = effect * (X >= 0) + np.sign(effect) * 2 * X * np.abs(X)
    noise = np.random.default_rng(0).normal(size=(10_000, len(X)))
    rejects = np.abs((mean + noise) @ PLAN.weights_) > PLAN.half_width_
    assert PLAN.power(effect) == pytest.approx(rejects.mean(), abs=0.015)


def test_without_bias_it_is_the_textbook_formula():
    plan = OptimizedRD(bound=0).fit(X, noise_variance=1.0)
    assert plan.power(0) == pytest.approx(0.05)
    expected = (norm.ppf(0.975) + norm.ppf(0.8)) * plan.std_error_
    assert plan.detectable_effect() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("power", [0.06, 0.5, 0.999999])
def test_the_detectable_effect_has_its_power(power):
    assert PLAN.power(PLAN.detectable_effect(power)) == pytest.approx(power)


@pytest.mark.filterwarnings("ignore:One row accounts")
def test_the_extremes():
    assert PLAN.detectable_effect(0.001) == 0
    exact = OptimizedRD(bound=4).fit(X, X + (X >= 0))
    least = exact.detectable_effect()
    assert (exact.power(0.99 * least), exact.power(1.01 * least)) == (0, 1)


def test_refusals():
    with pytest.raises(ValueError, match=r"0\.8 for 80%"):
        PLAN.detectable_effect(80)
    with pytest.raises(ValueError, match="effect must be a finite number"):
        PLAN.power(np.nan)
    with pytest.raises(NotFittedError):
        OptimizedRD().power(1)

    y = np.random.default_rng(0).normal(size=len(X))
    fuzzy = FuzzyRD(OptimizedRD(bound=1), takeup_bound=0).fit(X, y, takeup=X >= 0)
    with pytest.raises(NotApplicableError, match=r"reduced_form_\.power"):
        fuzzy.power(1)
    with pytest.raises(NotApplicableError, match=r"reduced_form_\.detectable_effect"):
        fuzzy.detectable_effect()
    assert 0 < fuzzy.reduced_form_.power(0.5) < 1
