"""Coverage when the noise is awkward, and silence when it is not."""

from functools import partial

import numpy as np
import pytest

from sklearn_rdd import FuzzyRD, OptimizedRD, effects_by_group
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


DESIGNS = {
    "balanced panel": noisy.panel,
    "unbalanced panel": partial(noisy.panel, share_seen=0.9),
    "two-way": noisy.two_way,
    "steep table": noisy.steep_table,
}


@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
@pytest.mark.parametrize("design", DESIGNS)
def test_coverage_in_panels_and_tables(design):
    covers = []
    for seed in range(600):
        parameters, X, y, given = DESIGNS[design](np.random.default_rng(seed))
        fit = OptimizedRD(**parameters).fit(X, y, **given)
        covers.append(abs(fit.estimate_ - 1) <= fit.half_width_)
    print(f"{design}: coverage {np.mean(covers):.3f}")
    assert np.mean(covers) >= 0.93


@pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")
def test_two_way_coverage_of_a_fuzzy_fit_and_a_difference():
    covers = []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        parameters, x, y, given = noisy.two_way(rng)
        unit, period = given["clusters"].T
        takeup = (x >= 0) + 0.2 * rng.normal(size=60)[period] + 0.5 * rng.normal(size=len(x))
        rd = OptimizedRD(**parameters)

        fuzzy = FuzzyRD(rd, takeup_bound=0).fit(x, y - (x >= 0) + takeup, takeup=takeup, **given)
        difference = effects_by_group(rd, x, y, unit % 2, **given).combine({0: 1, 1: -1})
        covers.append([any(a <= 1 <= b for a, b in fuzzy.conf_set_), difference.p_value_ > 0.05])
    print(f"fuzzy, difference: coverage {np.mean(covers, axis=0)}")
    assert (np.mean(covers, axis=0) >= 0.93).all()
