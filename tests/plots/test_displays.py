import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_rdd import (
    FuzzyRD,
    LocalLinearRD,
    OptimizedRD,
    PartiallyLinearRD,
    breakdown_bound,
    effects_by_group,
    sensitivity,
)
from sklearn_rdd.datasets import make_fuzzy, make_two_scores
from sklearn_rdd.plots import (
    ComparisonDisplay,
    DensityDisplay,
    EffectsDisplay,
    RDDisplay,
    SensitivityDisplay,
    WeightsDisplay,
)
from tests.designs import simple_data

x, y = simple_data()
X, Y = pd.DataFrame({"age": 65 + np.floor(10 * x)}), pd.Series(y, name="visits")


@pytest.fixture
def ax(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    assert plt.get_fignums() == [figure.number]
    plt.close(figure)


def test_binned_means_and_the_jump(ax):
    fit = OptimizedRD(cutoff=65).fit(X, Y)
    display = RDDisplay.from_estimator(fit, X, Y, ax=ax)
    drawn = np.vstack([points.get_offsets() for points in ax.collections])
    assert np.allclose(drawn, Y.groupby(X["age"]).mean().reset_index())
    at, levels = ax.lines[-1].get_data()
    assert list(at) == [65, 65]
    assert levels[1] == pytest.approx((fit.weights_ * y)[fit.treated_].sum())
    inside = X["age"].between(*display.weighted_range)
    assert np.abs(fit.weights_)[inside].sum() >= 0.99 * np.abs(fit.weights_).sum()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "visits")


def test_the_outcome_is_adjusted_for_covariates(ax):
    z = np.random.default_rng(1).normal(size=len(x))
    frame, outcome = X.assign(z=z), Y + 100 * (z - z.mean())
    fit = OptimizedRD(cutoff=65, covariates=["z"]).fit(frame, outcome)
    display = RDDisplay.from_estimator(fit, frame, outcome, ax=ax)
    assert display.bin_y == pytest.approx(Y.groupby(X["age"]).mean(), abs=0.05)
    assert ax.get_ylabel() == "visits, adjusted"


def test_weights_as_a_curve(ax):
    fit = LocalLinearRD(bandwidth=0.9).fit(x, y)
    WeightsDisplay.from_estimator(fit, x, ax=ax)
    drawn = np.vstack([line.get_xydata() for line in ax.lines[-2:]])
    assert np.allclose(drawn, np.column_stack([x, fit.weights_])[x.argsort()])


@pytest.mark.parametrize("estimand", ["point", "weighted"])
def test_weights_as_a_map(ax, estimand):
    data = make_two_scores(200, random_state=0)
    scores = pd.DataFrame(data.X + 3, columns=["math", "reading"])
    fit = OptimizedRD(cutoff=(3, 3), estimand=estimand).fit(scores, data.y)
    WeightsDisplay.from_estimator(fit, scores, ax=ax)
    dots = ax.collections[0]
    assert dots.get_array().max() == fit.weights_.max()
    assert dots.get_clim()[0] == -dots.get_clim()[1]
    assert ax.lines[0].get_xydata()[0] == pytest.approx(getattr(fit, "centroid_", [3, 3]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("math", "reading")
    side = RDDisplay.from_estimator(fit, scores, data.y, ax=ax)
    assert np.array_equal(side.bin_x > 0, side.bin_treated)


def test_the_number_of_marks_does_not_grow_with_n(ax):
    many = simple_data(200_000)
    fit = OptimizedRD(bound=2).fit(*many)
    assert len(RDDisplay.from_estimator(fit, *many, ax=ax).bin_x) == 50
    assert len(WeightsDisplay.from_estimator(fit, many[0], ax=ax).weights) == 4000


def test_sensitivity(ax):
    display = SensitivityDisplay.from_estimator(OptimizedRD(cutoff=65), X, Y, ax=ax)
    assert np.array_equal(ax.lines[0].get_xydata(), display.table[["bound", "estimate"]])
    assert np.array_equal(display.size_ax_.lines[1].get_ydata(), display.table.effective_n_treated)
    assert "visits" in ax.get_ylabel()


def test_a_forest_plot_shows_two_rays_as_two(ax):
    data = make_fuzzy(first_stage=0, random_state=1)
    methods = {"sharp": OptimizedRD(), "fuzzy": FuzzyRD()}
    given = data.X, data.y + 5 * data.treatment
    table = ComparisonDisplay.from_estimators(methods, *given, takeup=data.takeup, ax=ax).table
    sharp, left, right = (line.get_xdata() for line in ax.lines[:9:3])
    assert list(sharp) == table.loc["sharp", ["conf_low", "conf_high"]].tolist()
    rays = table.loc["fuzzy", "conf_set"]
    assert [*left, *right] == list(np.clip(np.ravel(rays), *ax.get_xlim()))
    # The left ray ends far off the scale, so its end is given as a number.
    assert ax.texts[0].get_text() == f"{rays[0][1]:.3g}"
    assert [label.get_text() for label in ax.get_yticklabels()] == ["sharp", "fuzzy"]


def test_other_data_are_refused(ax):
    fit = OptimizedRD().fit(x, y)
    for other in (x[1:], -x):
        with pytest.raises(ValueError, match="Pass the data of the fit"):
            WeightsDisplay.from_estimator(fit, other, ax=ax)


@pytest.mark.parametrize(
    "estimator",
    [
        OptimizedRD(treated="<"),
        LocalLinearRD(),
        PartiallyLinearRD(),
        OptimizedRD(estimand="weighted"),
    ],
    ids=str,
)
def test_curves_end_at_the_levels_and_the_interval_is_drawn(ax, estimator):
    fit = estimator.fit(x, y)
    RDDisplay.from_estimator(fit, x, y, ax=ax)
    for curve, level in zip(ax.lines[1:3], fit.levels_, strict=True):
        at, height = curve.get_data()
        assert (at[0], height[0]) == pytest.approx((*getattr(fit, "centroid_", [0]), level))
        assert np.abs(height - at**2 - (at.mean() > 0))[10:].max() < 0.2
    assert ax.lines[3].get_ydata() - fit.levels_[0] == pytest.approx(fit.conf_int_)


def test_a_kink_is_drawn_as_slopes(ax):
    fit = OptimizedRD(derivative=1, bound=1).fit(x, y)
    display = RDDisplay.from_estimator(fit, x, y, ax=ax)
    slopes = [np.diff(height[:2]) / np.diff(at[:2]) for at, height in display.curves]
    assert np.ravel(slopes) == pytest.approx(fit.levels_, abs=0.05)
    assert "change of slope" in str(ax.get_legend().texts)
    SensitivityDisplay(sensitivity(fit, x, y, bounds=[1, 2])).plot(ax)
    assert ax.get_ylabel().startswith("Change of slope")


@pytest.mark.parametrize("spacing", ["equal-count", "even"])
def test_bins_keep_ties_together_and_have_intervals(ax, spacing):
    score = np.floor(30 * x) + 0.5
    fit = OptimizedRD().fit(score, y)
    display = RDDisplay.from_estimator(
        fit, score, y, n_bins=3, spacing=spacing, intervals=True, ax=ax
    )
    # The first bin is all the rows up to some value.
    last = min(
        np.unique(score), key=lambda value: abs(score[score <= value].mean() - display.bin_x[0])
    )
    rows = y[score <= last]
    assert (display.bin_y[0], len(display.bin_y)) == pytest.approx((rows.mean(), 6))
    drawn = ax.collections[0].get_segments()[0][:, 1]
    assert drawn == pytest.approx(stats.ttest_1samp(rows, 0).confidence_interval())
    assert last == -20.5 if spacing == "even" else abs(len(rows) - (x < 0).sum() / 3) < 15


def test_zoom_weights_and_clusters(ax):
    weight, clusters = 1 + 3 * (y > 1), np.arange(600) // 2
    fit = OptimizedRD(cutoff=65, bound=0.2).fit(X, Y, sample_weight=weight, clusters=clusters)
    display = RDDisplay.from_estimator(fit, X, Y, zoom=True, ax=ax)
    means = (Y * weight).groupby(X["age"]).sum() / pd.Series(weight).groupby(X["age"]).sum()
    assert display.bin_y == pytest.approx(means.loc[slice(*display.weighted_range)])
    assert len(display.bin_y) < len(means)
    reused, passed, apart = (
        RDDisplay.from_estimator(fit, X, Y, intervals=True, clusters=given, ax=ax).bin_margin
        for given in (None, clusters, np.arange(600))
    )
    assert list(reused) == list(passed) != list(apart)


def test_it_draws_the_fit_and_not_later_parameters_or_another_outcome(ax):
    fit = OptimizedRD(bound=20).fit(x, y)
    before = RDDisplay.from_estimator(fit, x, y, ax=ax)
    after = RDDisplay.from_estimator(fit.set_params(cutoff=0.5, window=0.1), x, y, ax=ax)
    assert (after.levels, list(after.bin_y)) == (before.levels, list(before.bin_y))
    for other in (y + 1, 2 * y, y[::-1], y + (x > 0.9)):
        with pytest.raises(ValueError, match="not the outcome of the fit"):
            RDDisplay.from_estimator(fit, x, other, ax=ax)


def test_dates_have_a_date_axis(ax):
    days = pd.Series(pd.Timestamp("2020-03-01") + pd.to_timedelta(np.floor(20 * x), unit="D"))
    for column in (days, days.dt.to_period("D")):
        fit = OptimizedRD(cutoff="2020-03-01").fit(column, y)
        RDDisplay.from_estimator(fit, column, y, ax=ax)
        assert ax.lines[-1].get_xdata()[0] == np.datetime64("2020-03-01")
        WeightsDisplay.from_estimator(fit, column, ax=ax)
        assert ax.lines[-1].get_xdata()[0] == np.datetime64("2020-03-01")


def test_the_first_stage_stands_beside_the_reduced_form(ax):
    data = make_fuzzy(random_state=0)
    fit = FuzzyRD().fit(data.X, data.y, takeup=data.takeup)
    display = RDDisplay.from_estimator(fit, data.X, data.y, takeup=data.takeup, ax=ax)
    assert display.first_stage_.levels == fit.first_stage_.levels_
    titles = [one.get_legend().get_title().get_text() for one in (display.first_stage_.ax_, ax)]
    assert titles == ["First stage", "Reduced form"]


def test_rough_weights_are_points(ax):
    both = np.column_stack([x, y[::-1]])
    WeightsDisplay.from_estimator(OptimizedRD(covariates=[1]).fit(both, y), both, ax=ax)
    assert ax.lines[-1].get_linestyle() == "None"


def test_sensitivity_marks_the_two_bounds(ax):
    estimator = OptimizedRD(bound=1000)
    SensitivityDisplay.from_estimator(estimator, x, y, bounds=[100, 1e7], ax=ax)
    assert [line.get_xdata()[0] for line in ax.lines[-2:]] == [
        1000,
        breakdown_bound(estimator, x, y),
    ]


def test_a_balance_table_in_standard_deviations(ax):
    outcomes = pd.DataFrame({"small": y, "large": 1000 * y})
    display = ComparisonDisplay.from_placebos(OptimizedRD(), x, outcomes, ax=ax)
    expected = display.table["estimate"].iloc[0] / outcomes["small"].std()
    assert ax.lines[-2].get_xdata() == pytest.approx([expected] * 2, rel=1e-4)
    assert "maximum bias" in str(ax.get_legend().texts)


def test_dollars_in_names_stay_text(ax):
    """As mathematics this would not parse, and the fixture draws the figure."""
    name = r"pay in $ \nonsense^^ $"
    named, outcome = pd.Series(x, name=name), pd.Series(y, name=name)
    fit = OptimizedRD().fit(named, outcome)
    axes = iter(ax.figure.subplots(2, 3).flat)
    RDDisplay.from_estimator(fit, named, outcome, ax=next(axes))
    WeightsDisplay.from_estimator(fit, named, ax=next(axes))
    SensitivityDisplay(sensitivity(fit, x, y, bounds=[1, 2]), name).plot(next(axes))
    DensityDisplay.from_estimator(fit, named, ax=next(axes))
    groups = pd.Series(np.where(np.arange(600) % 2, name, "b"), name=name)
    EffectsDisplay.from_effects(effects_by_group(fit, x, y, groups), outcome=name, ax=next(axes))
    forest = ComparisonDisplay.from_estimators({name: fit}, named, outcome, ax=next(axes))
    assert forest.ax_.get_yticklabels()[0].get_text() == name.replace("$", r"\$")
