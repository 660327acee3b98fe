"""An RD plot's bins, its donut hole, and groups on one axes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure

from sklearn_rdd import FuzzyRD, OptimizedRD, donut
from sklearn_rdd.exceptions import NotApplicableError
from sklearn_rdd.plots import RDDisplay
from tests.designs import simple_data

x, y = simple_data()
# Whole numbers from −10 to 9.
steps = np.floor(10 * x)


def draw(score, outcome=y, *, ax=None, fit=None, **options):
    fit = OptimizedRD(**({"bound": 1} | (fit or {}))).fit(score, outcome)
    return RDDisplay.from_estimator(fit, score, outcome, ax=ax or Figure().subplots(), **options)


def means_by(groups):
    return pd.Series(y).groupby(groups).mean().to_numpy()


def from_the_left(display):
    return display.bin_y[np.argsort(display.bin_x)]


def legend_of(display):
    return [text.get_text() for text in display.ax_.get_legend().texts]


@pytest.mark.parametrize("estimand", ["point", "weighted"])
def test_bins_of_a_width_are_counted_from_the_cutoff(estimand):
    display = draw(x + 7.1, fit={"cutoff": 7.1, "estimand": estimand}, bin_width=0.3)
    assert display.bin_y == pytest.approx(means_by(np.floor(x / 0.3)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("treated", "count"), [(">=", np.floor), ("<", np.floor), (">", np.ceil), ("<=", np.ceil)]
)
def test_a_value_on_an_edge_goes_the_way_of_the_cutoff(dtype, treated, count):
    score = np.round(65.3 + steps / 10, 1).astype(dtype)
    display = draw(score, fit={"cutoff": 65.3, "treated": treated}, bin_width=0.3)
    assert from_the_left(display) == pytest.approx(means_by(count(steps / 3)))


def test_lengths_may_be_durations():
    days = pd.Series(pd.Timestamp("2020-03-01") + pd.to_timedelta(steps, unit="D"))
    week = pd.Timedelta(weeks=1)
    display = draw(days, fit={"cutoff": "2020-03-01"}, bin_width=week)
    assert display.bin_y == pytest.approx(means_by(steps // 7))
    assert "donut hole, radius 7 days" in legend_of(
        draw(days, fit={"cutoff": "2020-03-01"}, donut=week)
    )


@pytest.mark.parametrize("treated", [">=", "<"])
def test_a_pair_of_counts_has_the_controls_first(treated):
    display = draw(x, fit={"treated": treated}, n_bins=(3, 8))
    assert np.bincount(display.bin_treated).tolist() == [3, 8]


@pytest.mark.parametrize(
    "options",
    [
        {"n_bins": (1, 2, 3)},
        {"n_bins": (4, 0)},
        {"n_bins": 2.5},
        {"bin_width": 0},
        {"bin_width": pd.Timedelta(days=1)},
        {"donut": -1},
        {"donut": True},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        draw(x, **options)


def test_the_hole_holds_the_rows_that_donut_leaves_out():
    score = np.round(0.7 + steps / 10, 1)
    display = draw(score, fit={"cutoff": 0.7}, n_bins=1, donut=0.3)
    is_inside = np.abs(steps) < 3
    table = donut(OptimizedRD(cutoff=0.7, bound=1), score, y, radii=[0.3])
    assert table["n_left_out"].item() == is_inside.sum()

    assert display.bin_y == pytest.approx(means_by(np.digitize(steps, [-2.5, -0.5, 2.5])))
    hollow = [dots for dots in display.ax_.collections if same_color(dots.get_facecolor(), ["w"])]
    drawn = [dots.get_offsets()[0, 1] for dots in hollow]
    assert drawn == pytest.approx(display.bin_y[1:3])

    (hole,) = [patch for patch in display.ax_.patches if patch.get_hatch()]
    assert (hole.get_x(), hole.get_width()) == pytest.approx((0.4, 0.6))


def test_a_hole_around_a_centroid_is_refused():
    with pytest.raises(NotApplicableError, match="estimand='weighted'"):
        draw(x, fit={"estimand": "weighted"}, donut=0.1)


@pytest.mark.parametrize("derivative", [0, 1])
def test_groups_differ_in_colour_marker_and_line(derivative):
    ax = Figure().subplots()
    for name, rows in {"odd": slice(1, None, 2), "even": slice(0, None, 2)}.items():
        display = draw(x[rows], y[rows], ax=ax, fit={"derivative": derivative}, label=name)

    handles, labels = ax.get_legend_handles_labels()
    odd, even = (h for h, label in zip(handles, labels, strict=True) if "interval" in label)
    assert not same_color(odd.get_facecolor(), even.get_facecolor())
    assert len(odd.get_paths()[0]) != len(even.get_paths()[0])
    assert f"{np.diff(display.levels)[0]:.3g}" in even.get_label()
    assert even.get_label().startswith("even: ")
    assert "control" not in legend_of(display)

    curves = [line for line in ax.lines if len(line.get_xdata()) > 2]
    assert [line.get_linestyle() for line in curves] == ["-", "-", "--", "--"]
    if not derivative:
        intervals = [line for line in ax.lines if line.get_marker() == "_"]
        left, right = (line.get_transform().transform((0, 0))[0] for line in intervals)
        assert right - left > 5


def test_both_stages_of_a_fuzzy_fit_take_the_style():
    takeup = (x >= 0) * (np.arange(len(x)) % 5 > 0)
    fit = FuzzyRD(OptimizedRD(bound=1), takeup_bound=1).fit(x, y, takeup=takeup)
    ax = Figure().subplots()
    display = RDDisplay.from_estimator(fit, x, y, takeup=takeup, ax=ax, c="g", lw=3, ms=2)
    for stage in (display, display.first_stage_):
        curve = stage.ax_.lines[1]
        assert (curve.get_color(), curve.get_linewidth()) == ("g", 3)
        assert stage.ax_.collections[0].get_sizes() == [4]
