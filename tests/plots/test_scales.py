"""Where the intervals of a table lie, and what one huge interval does to the others."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure

from sklearn_rdd import OptimizedRD, donut, placebo_cutoffs
from sklearn_rdd.plots import ComparisonDisplay, EffectsDisplay
from tests.designs import simple_data


def table_of(intervals, index=None):
    table = pd.DataFrame(intervals, columns=["conf_low", "conf_high"], index=index, dtype=float)
    estimate = table.clip(-1e9, 1e9).mean(axis=1)
    return table.assign(estimate=estimate, max_bias=0.1, confidence_level=0.95)


def draw(table, display=ComparisonDisplay):
    ax = display(table).plot(Figure().subplots()).ax_
    ax.figure.draw_without_rendering()
    return ax


def test_radii_and_false_cutoffs_lie_at_their_values():
    rd = OptimizedRD(bound=2)
    radii = donut(rd, *simple_data(), radii=[0, 0.0123456, 0.2])
    ax = draw(radii)
    assert np.array_equal(ax.lines[-2].get_xydata(), radii["estimate"].reset_index())
    assert list(ax.lines[3].get_ydata()) == radii[["conf_low", "conf_high"]].iloc[1].tolist()
    assert max(len(label.get_text()) for label in ax.get_xticklabels()) <= len("-0.025")

    ax = draw(placebo_cutoffs(rd, *simple_data(), cutoffs=[0.6, -0.5, 0.4]))
    by_arm = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert (by_arm["control"], by_arm["treated"]) == ([-0.5], [0.6, 0.4])


DAYS = ["2020-01-01", "2020-03-01"]


@pytest.mark.parametrize(
    "cutoffs",
    [
        DAYS,
        [date.fromisoformat(day) for day in DAYS],
        pd.DatetimeIndex(DAYS, tz="Asia/Tokyo"),
        pd.PeriodIndex(DAYS, freq="M"),
    ],
    ids=["text", "dates", "zoned", "periods"],
)
def test_false_dates_lie_on_a_date_axis(cutoffs):
    ax = draw(table_of([(-1, 1), (0, 2)], pd.Index(cutoffs, name="cutoff")))
    assert np.array_equal(ax.lines[-2].get_xdata(), np.array(DAYS, dtype="datetime64[D]"))


def test_durations_are_in_days_and_years_are_whole():
    intervals = [(-1, 1), (0, 2)]
    ax = draw(table_of(intervals, pd.to_timedelta([12, 48], unit="h").rename("cutoff")))
    assert (list(ax.lines[-2].get_xdata()), ax.get_xlabel()) == ([0.5, 2], "false cutoff (days)")
    ax = draw(table_of(intervals, pd.Index([2019, 2021], name="cutoff")))
    assert {"2019", "2020", "2021"} <= {label.get_text() for label in ax.get_xticklabels()}


@pytest.mark.parametrize("keys", [["low", "high"], [1, 1]])
def test_rows_with_no_place_of_their_own_are_listed(keys):
    ax = draw(table_of([(-1, 1), (0, 2)], pd.Index(keys, name="cutoff")))
    assert [label.get_text() for label in ax.get_yticklabels()] == list(map(str, keys))


@pytest.mark.parametrize("display", [ComparisonDisplay, EffectsDisplay])
@pytest.mark.parametrize(
    ("wild", "numbers", "n_filled"),
    [
        ((-4000, 5000), ["-4000", "5000"], 0),
        ((300, 900), ["300, 900"], 0),
        ((-np.inf, np.inf), [], 2),
        ((-700, np.inf), ["-700"], 1),
    ],
)
def test_one_wild_interval_does_not_flatten_another(display, wild, numbers, n_filled):
    ax = draw(table_of([(1, 3), wild]), display)
    low, high = ax.get_xlim() if display is ComparisonDisplay else ax.get_ylim()
    assert -1 < low < 0 and 3 < high < 4
    assert [text.get_text() for text in ax.texts] == numbers

    arrows = [line for line in ax.lines if line.get_marker() in tuple("<>^v")]
    assert len(arrows) == 2
    assert sum(not same_color(line.get_markerfacecolor(), "w") for line in arrows) == n_filled


@pytest.mark.parametrize("other", [(-4, 4), (100, 102), (0, 0)])
def test_an_ordinary_interval_is_never_cut(other):
    ax = draw(table_of([(1, 3), other]))
    low, high = ax.get_xlim()
    assert low < min(1, *other) and max(3, *other) < high
