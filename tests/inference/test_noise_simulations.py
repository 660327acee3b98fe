"""Coverage when the noise is awkward, and silence when it is not."""

from functools import partial

import numpy as np
import pytest

from sklearn_rdd import OptimizedRD
from sklearn_rdd.exceptions import collecting
from tests import noisy

pytestmark = pytest.mark.slow

SETTINGS = {
    "repeated rows": noisy.repeated_rows,
    "noise shared in schools": noisy.schools,
    "daily series by month": noisy.daily,
    "cell means": noisy.cell_means,
    "sampling weights": noisy.weighted,
    "sampling weights, neighbors": partial(noisy.weighted, variance="neighbors"),
    "precisions": partial(noisy.weighted, are_precisions=True),
    "school covariates": noisy.school_covariates,
    "school covariates, ols": partial(noisy.school_covariates, variance="ols"),
    "pair effects": noisy.pair_effects,
    "pair effects, ols": partial(noisy.pair_effects, variance="ols"),
}


@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("setting", SETTINGS)
def test_coverage(setting):
    covers = []
    for seed in range(1000):
        parameters, X, y, given = SETTINGS[setting](np.random.default_rng(seed))
        fit = OptimizedRD(**parameters).fit(X, y, **given)
        covers.append(abs(fit.estimate_ - 1) <= fit.half_width_)
    print(f"{setting}: coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.93


@pytest.mark.parametrize("score", ["continuous", "rounded", "coarse"])
@pytest.mark.parametrize("outcome", ["normal", "binary"])
def test_warnings_are_rare_on_independent_rows(score, outcome):
    warned = []
    for seed in range(400):
        with collecting() as notices:
            OptimizedRD().fit(*noisy.plain(np.random.default_rng(seed), score, outcome))
        warned.append(bool(notices))
    print(f"{score}, {outcome}: warnings in {np.mean(warned):.4f}")
    assert np.mean(warned) < 0.02
