import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from sklearn_rdd import FuzzyRD, LocalLinearRD, OptimizedRD
from sklearn_rdd.datasets import make_fuzzy, make_two_scores
from sklearn_rdd.plots import ComparisonDisplay, RDDisplay, SensitivityDisplay, WeightsDisplay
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
    assert [*left, *right] == [ax.get_xlim()[0], rays[0][1], rays[1][0], ax.get_xlim()[1]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["sharp", "fuzzy"]


def test_other_data_are_refused(ax):
    fit = OptimizedRD().fit(x, y)
    for other in (x[1:], -x):
        with pytest.raises(ValueError, match="Pass the data of the fit"):
            WeightsDisplay.from_estimator(fit, other, ax=ax)
