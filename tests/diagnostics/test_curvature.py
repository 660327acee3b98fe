import numpy as np
import pytest
from causaldata import mortgages

from sklearn_rdd import OptimizedRD, RDWarning, TaylorRemainder, curvature_lower_bound
from tests.designs import simple_data
from tests.plugins import StatedSecondDerivative

x, _ = simple_data()
SAMPLING = np.random.default_rng(1).lognormal(0, 1.2, len(x))
CURVED = np.random.default_rng(2).normal(size=len(x)) + 60 * x**2
SETTINGS = {
    "continuous": ({}, x, 0, {}),
    "12 values": ({}, np.floor(6 * x) / 6, 0, {}),
    "sampling weights": ({}, x, 0, {"sample_weight": SAMPLING}),
    "curved covariate": ({"covariates": [1]}, x, CURVED, {}),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_it_holds_its_level_where_the_bound_is_attained_everywhere(setting):
    parameters, points, covariate, given = SETTINGS[setting]
    X = np.column_stack([points, covariate]) if parameters else points
    noises = 0.3 * np.random.default_rng(0).normal(size=(200, len(x)))
    found = np.array(
        [
            curvature_lower_bound(OptimizedRD(**parameters), X, y, **given)
            for y in 20 * points**2 + covariate + noises
        ]
    )
    assert np.mean(found > 40) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 200)
    assert np.median(found) > (0 if parameters else 30)


def test_rare_events_do_not_reject_a_flat_mean():
    draws = np.random.default_rng(0).random((200, len(x))) < 0.03
    assert np.mean([curvature_lower_bound(OptimizedRD(), x, y) > 0 for y in draws]) <= 0.05
    assert curvature_lower_bound(OptimizedRD(), x, np.ones(len(x))) == 0


def test_it_is_about_the_estimators_own_assumption():
    noise = 0.005 * np.random.default_rng(0).normal(size=len(x))
    for parameters, mean in (
        ({"smoothness": TaylorRemainder()}, x**2 * np.cos(12 * x) / 2),
        ({"estimand": "weighted"}, x**2 * np.where(x >= 0, 3, 0.5)),
    ):
        assert 0.2 < curvature_lower_bound(OptimizedRD(**parameters), x, mean + noise) <= 1
        assert curvature_lower_bound(OptimizedRD(), x, mean + noise) > 3


def test_a_stated_class_agrees_with_its_twin():
    points = np.floor(4 * x)
    y = points**2 + np.random.default_rng(0).normal(size=len(x))
    stated, built_in = (
        curvature_lower_bound(OptimizedRD(smoothness=s), points, y)
        for s in (StatedSecondDerivative(), None)
    )
    assert stated == pytest.approx(built_in, rel=0.01)
    assert 1 < built_in < 2


def test_it_finds_a_bend_at_the_cutoff_in_real_data():
    df = mortgages.load_pandas().data
    assert curvature_lower_bound(OptimizedRD(), df["qob_minus_kw"], df["vet_wwko"]) > 1e-3


def test_repeated_rows_draw_a_warning():
    with pytest.warns(RDWarning, match="takes no clusters"):
        curvature_lower_bound(OptimizedRD(), *(v.repeat(2) for v in simple_data()))
