import warnings

import numpy as np
import pytest

from sklearn_rdd import OptimizedRD, RDWarning
from sklearn_rdd.datasets import make_sharp


def test_small_clean_fits_seldom_draw_the_warning():
    leverages, n_warned = [], 0
    for seed in range(20):
        data = make_sharp(500, design="cct2", random_state=seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            leverages.append(OptimizedRD(bound=data.bound).fit(data.X, data.y).max_leverage_)
        n_warned += any("One row" in str(warning.message) for warning in caught)
    assert np.median(leverages) > 0.15
    assert n_warned <= 2


def test_a_handful_of_rows_warn_though_none_dominates():
    x = np.array([-3, -2, -1, 1, 2, 3])
    with pytest.warns(RDWarning, match="38% of the variance.* handful of rows"):
        OptimizedRD(bound=0).fit(x, [0, 1, 0, 3, 2, 3], noise_variance=1)


def test_an_extreme_weight_cannot_hide_as_a_precision():
    rng = np.random.default_rng(0)
    x = np.linspace(-1, 1, 400)
    weight = rng.uniform(1, 4, 400)
    y = rng.normal(size=400) / weight**0.5
    weight[220] = 60

    with pytest.warns(RDWarning, match="unless it is as precise.*position 220"):
        fit = OptimizedRD(bound=1).fit(x, y, sample_weight=weight)
    assert fit.max_leverage_ < 0.3

    # Either piece of advice ends the warning.
    with warnings.catch_warnings(action="error"):
        OptimizedRD(bound=1).fit(x, y, sample_weight=weight.clip(max=4))
        OptimizedRD(bound=1).fit(x, y, sample_weight=weight, noise_variance=1)
