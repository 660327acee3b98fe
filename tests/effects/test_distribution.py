"""Quantile and distribution effects, against known truths and plain weighted sums."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

import sklearn_rdd as rdd
from sklearn_rdd import OptimizedRD, distribution_effects, quantile_effects
from sklearn_rdd.effects.distribution.arm import Distribution
from sklearn_rdd.effects.distribution.fit import fit_distributions
from sklearn_rdd.effects.distribution.quantiles import _largest_norm, quantile_curve
from sklearn_rdd.effects.distribution.thresholds import threshold_curve
from sklearn_rdd.effects.distribution.trend import removable_slope
from sklearn_rdd.exceptions import NotApplicableError, collecting
from sklearn_rdd.refitting.call import recall

pytestmark = pytest.mark.filterwarnings("error::sklearn_rdd.RDWarning")

N = 2000
rng = np.random.default_rng(0)
x = rng.uniform(-1, 1, N)
noise = rng.normal(size=N)
y = x + np.where(x >= 0, 1 + 2 * noise, noise)
DF = pd.DataFrame({"x": x, "y": y, "z": rng.normal(size=N), "school": np.arange(N) % 200, "w": 2})


class Fixed(rdd.BoundSelector):
    """Sets R, since every indicator then gets the same bound."""

    def __init__(self, bound=4.0):
        self.bound = bound

    def select(self, sample, order):
        return self.bound


def fit_of(estimator, x, y, **arrays):
    return fit_distributions(recall(estimator, x, y, arrays), "the test")


def covers(table, truth):
    return ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).to_numpy()


def test_quantile_effects_find_a_change_of_spread():
    # Enough rows for each interval to be far shorter than the 1.7 between the outer effects.
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 20_000)
    noise = rng.normal(size=len(x))
    y = x + np.where(x >= 0, 1 + 2 * noise, noise)

    # The effect on the p-quantile is 1 + Φ⁻¹(p).
    effects = quantile_effects(OptimizedRD(), x, y)
    table, band = effects.to_frame(), effects.to_frame(simultaneous=True)

    assert table.index.tolist() == [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
    assert covers(band, 1 + stats.norm.ppf(table.index)).all()
    assert table.loc[0.8, "conf_low"] > table.loc[0.2, "conf_high"]
    assert covers(table, table["estimate"]).all()
    assert (band["conf_low"] < table["conf_low"]).all()
    assert (band["conf_high"] > table["conf_high"]).all()
    assert not effects.has_atoms_


def test_a_probability_is_the_plain_estimate_for_its_indicator():
    counts = np.floor(y)
    effects = distribution_effects(OptimizedRD(bound=Fixed()), x, counts, thresholds=[0.5, -1])
    table = effects.to_frame()
    assert effects.has_atoms_

    for threshold, row in table.iterrows():
        plain = OptimizedRD(bound=4).fit(x, counts <= threshold, noise_variance=1)
        np.testing.assert_allclose(row[["control_level", "treated_level"]].tolist(), plain.levels_)

        # The worst case is a parabola in each arm, whose curvature scales with the arm's sd.
        sd = np.sqrt(np.multiply(plain.levels_, np.subtract(1, plain.levels_)))
        terms = plain.weights_ * np.where(x >= 0, sd[1], sd[0])
        bias = abs(terms @ (4 * np.sign(x) * x**2 / 2))
        std_error = np.linalg.norm(terms)
        expected = std_error * stats.foldnorm.ppf(0.95, bias / std_error)
        assert row["conf_high"] - row["estimate"] == pytest.approx(expected, rel=0.06)


def test_each_arms_bias_covers_its_worst_parabola():
    fit = fit_of(OptimizedRD(bound=Fixed()), x, y)
    plain = OptimizedRD(bound=4).fit(x, y, noise_variance=1)

    for arm, rows in ((fit.control, x < 0), (fit.treated, x >= 0)):
        parabola = abs(plain.weights_[rows] @ (2 * x[rows] ** 2))
        assert parabola <= arm.max_bias * (1 + 1e-9) < 1.1 * parabola
    assert fit.control.max_bias + fit.treated.max_bias == pytest.approx(plain.max_bias_)


def test_crossings_of_a_distribution_that_is_not_monotone():
    # It runs 0.6, 0.3, 0.4, 1.
    distribution = Distribution.of(np.array([1.0, 2, 3, 4, 4]), np.array([6.0, -3, 1, 9, -3]))
    levels = np.array([0, 0.35, 0.5, 1])
    assert distribution.first_crossing(levels).tolist() == [-np.inf, 1, 1, 4]
    assert distribution.last_crossing(levels).tolist() == [1, 3, 4, np.inf]
    assert distribution.quantile(levels[1:3]).tolist() == [2, 3]


def test_the_critical_value_of_a_band():
    assert _largest_norm(np.array([0.5]), 2, 0.95) == pytest.approx(
        stats.chi.ppf(0.95, 2), abs=0.03
    )

    # At 0.25 and 0.75 a bridge has the correlation 1/3.
    c = _largest_norm(np.array([0.25, 0.75]), 1, 0.95)
    pair = stats.multivariate_normal(cov=[[1, 1 / 3], [1 / 3, 1]])
    assert pair.cdf([c, c], lower_limit=[-c, -c]) == pytest.approx(0.95, abs=0.004)


def test_a_trend_is_taken_out_unless_it_would_smear_a_spike():
    ones = np.ones(N)
    heavy_tailed = 5 * x + stats.cauchy.ppf(stats.norm.cdf(noise))
    assert removable_slope(x, heavy_tailed, ones) == pytest.approx(5, abs=0.5)
    assert removable_slope(x, np.exp(x) * stats.norm.cdf(noise) ** 6, ones) == 0


def test_quantiles_inside_an_atom_are_exact():
    spent = np.maximum(0, 0.3 * x + noise)
    row = quantile_effects(OptimizedRD(), x, spent, quantiles=0.25).to_frame().loc[0.25]
    assert row[["estimate", "conf_low", "conf_high", "control_level"]].tolist() == [0, 0, 0, 0]


def test_an_atom_is_found_though_the_pilot_has_too_few_rows():
    refunds = np.where(np.arange(N) % 10 == 0, 0, 5 * x + noise)
    with collecting():
        assert fit_of(OptimizedRD(bound=Fixed(1e6)), x, refunds).has_atoms


def test_single_precision_atoms_count_at_their_own_threshold():
    tenths = np.round(y) / 10
    double, single = (
        distribution_effects(OptimizedRD(bound=1), x, values, thresholds=0.1).to_frame()
        for values in (tenths, tenths.astype(np.float32))
    )
    pd.testing.assert_frame_equal(single, double, rtol=1e-3)


def test_infinite_ends_come_with_their_reason():
    effects = quantile_effects(OptimizedRD(), x, y, quantiles=[0.005, 0.5])
    table = effects.to_frame()

    assert table.loc[0.005, ["conf_low", "conf_high"]].tolist() == [-np.inf, np.inf]
    assert "too few rows" in table.loc[0.005, "note"]
    assert table.loc[0.5, "note"] == ""
    assert "too few rows" in repr(effects)
    assert "(-∞, ∞)" in repr(effects.summary())
    assert "An end is infinite at 0.005:" in " ".join(effects.summary().notes)


def test_copies_of_rows_in_clusters_add_no_precision():
    with pytest.warns(rdd.RDWarning, match="pass its label as clusters"):
        fit_of(OptimizedRD(), x.repeat(4), y.repeat(4))

    # With R = 0 the weights do not depend on the number of rows. So low a bound is doubted.
    estimator = OptimizedRD(bound=Fixed(0.0))
    with collecting():
        once = fit_of(estimator, x, y)
        copied = fit_of(estimator, x.repeat(4), y.repeat(4), clusters=np.arange(N).repeat(4))
    assert copied.treated.std_error == pytest.approx(once.treated.std_error, rel=0.02)


@pytest.mark.parametrize("tool", [quantile_effects, distribution_effects])
def test_named_columns_missing_rows_and_pickles(tool):
    holed = DF.assign(y=DF["y"].mask(DF.index < 30))
    named = OptimizedRD(running="x", outcome="y", clusters="school", missing="drop")
    effects = pickle.loads(pickle.dumps(tool(named, holed)))

    expected = tool(OptimizedRD(), x[30:], y[30:], clusters=DF["school"][30:])
    pd.testing.assert_frame_equal(effects.to_frame(True), expected.to_frame(True))
    assert ("Rows dropped", "30 with a missing value") in effects.summary().rows


def test_treating_the_other_side_mirrors_the_effects():
    above = quantile_effects(OptimizedRD(), x, y).to_frame()
    below = quantile_effects(OptimizedRD(treated="<", cutoff=3), x + 3, y).to_frame()
    np.testing.assert_allclose(below["conf_low"], -above["conf_high"], atol=0.02)


def on_y(kind=OptimizedRD, **parameters):
    return kind(**{"running": "x", "outcome": "y"} | parameters)


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (on_y(sample_weight="w"), "sample_weight"),
        (on_y(noise_variance="w"), "noise_variance"),
        (on_y(covariates=["z"]), "covariates"),
        (on_y(covariates=["z"], adjustment=rdd.CrossFitted(LinearRegression())), "covariates"),
        (on_y(running=["x", "z"], cutoff=[0, 0]), "several running variables"),
        (on_y(derivative=1), "a kink"),
        (on_y(estimand="weighted"), 'estimand="weighted"'),
        (on_y(smoothness=rdd.Concave()), "Concave"),
        (on_y(rdd.PartiallyLinearRD), "PartiallyLinearRD"),
        (rdd.FuzzyRD(on_y(), takeup="z"), "a fuzzy design"),
    ],
)
def test_other_designs_are_refused_by_name(estimator, name):
    with pytest.raises(NotApplicableError, match=f"quantile_effects does not support {name}"):
        quantile_effects(estimator, DF)


def test_the_advice_on_weights_works_and_a_number_is_not_taken_for_r():
    estimator = on_y(sample_weight="w", bound=0.001)
    effects = quantile_effects(estimator, DF, quantiles=0.5, sample_weight=None)
    assert effects.bound_ == quantile_effects(OptimizedRD(bound=1e6), x, y, quantiles=0.5).bound_
    assert "was not used" in " ".join(effects.summary().notes)


def test_bad_input_is_named():
    for quantiles in (50, [0.5, 1], "median", [], [np.nan]):
        with pytest.raises(ValueError, match="quantiles must"):
            quantile_effects(OptimizedRD(), x, y, quantiles=quantiles)
    with pytest.raises(ValueError, match="thresholds must"):
        distribution_effects(OptimizedRD(), x, y, thresholds=[np.inf])
    with pytest.raises(NotApplicableError, match="the control arm has 2"):
        distribution_effects(OptimizedRD(bound=1), np.floor(2 * x) + 0.5, y)


# From a standard normal score and a shift to the outcome. Each is increasing in the score.
OUTCOMES = {
    "skewed": lambda z, shift: np.exp(shift + z),
    "zeros": lambda z, shift: np.maximum(0, shift + z + 0.3),
    "counts": lambda z, shift: np.floor(np.exp(1 + 0.5 * (shift + z))),
}


@pytest.mark.slow
def test_coverage_with_clusters():
    """Pooled over the outcomes. examples/benchmarks/quantiles.py has each design by itself."""
    levels = np.array([0.25, 0.5, 0.75])
    scores = stats.norm.ppf(levels)
    fine_scores = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)

    hits = []
    for seed in range(210):
        outcome = list(OUTCOMES.values())[seed % 3]
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 3000)
        school = 2 * rng.integers(0, 50, 3000) + (x >= 0)
        z = 0.6 * rng.normal(size=100)[school] + 0.8 * rng.normal(size=3000)
        y = outcome(z, np.sin(x) + 0.4 * (x >= 0))
        fit = fit_of(OptimizedRD(), x, y, clusters=school)

        thresholds = outcome(scores, 0)
        control, treated = (outcome(fine_scores, s)[:, None] <= thresholds for s in (0, 0.4))
        curves = [
            (quantile_curve(fit, levels), outcome(scores, 0.4) - thresholds),
            (threshold_curve(fit, thresholds), treated.mean(axis=0) - control.mean(axis=0)),
        ]
        hits.append(
            [
                [*covers(curve.to_frame(), truth), covers(curve.to_frame(True), truth).all()]
                for curve, truth in curves
            ]
        )

    coverage = np.mean(hits, axis=0)
    print(coverage)
    assert coverage.min() >= 0.93
