"""Durations, and rows on the edge of a stated distance: as the plain float64 numbers would be."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sklearn_rdd as rdd
from sklearn_rdd import LocalLinearRD, donut, placebo_cutoffs
from sklearn_rdd.plots import ComparisonDisplay, DensityDisplay, RDDisplay, WeightsDisplay

HOURS = np.tile(np.arange(-120, 241, 6), 8)
DAYS = HOURS / 24
NUMPY = HOURS.astype("m8[h]")
y = (HOURS >= 36) + np.random.default_rng(0).normal(size=len(HOURS))
TENTHS = np.tile(np.arange(610, 670), 8) / 10


def line(**parameters):
    return LocalLinearRD(**{"bound": 0.1, "bandwidth": 3, "kernel": "uniform"} | parameters)


@pytest.mark.parametrize(
    "score",
    [
        NUMPY,
        NUMPY.astype("m8[ns]"),
        NUMPY.tolist(),
        pd.Series(NUMPY).astype("category"),
        pd.Series(NUMPY).astype("duration[ms][pyarrow]"),
        pl.Series(NUMPY.astype("m8[ms]")),
        pa.array(NUMPY.astype("m8[s]")),
    ],
)
def test_a_score_of_durations_is_in_days(score):
    fit = line(cutoff=1.5).fit(score, y)
    assert fit.conf_int_ == line(cutoff=1.5).fit(DAYS, y).conf_int_
    assert "is measured in days" in str(fit.summary())


def test_missing_durations():
    holed = pl.Series([None, *NUMPY[1:].tolist()])
    expected = line().fit(DAYS[1:], y[1:]).conf_int_
    assert line(missing="drop").fit(holed, y).conf_int_ == pytest.approx(expected, rel=1e-12)
    with pytest.raises(ValueError, match="1 missing"):
        line().fit(holed, y)


@pytest.mark.parametrize(
    "length",
    [
        timedelta(hours=36),
        pd.Timedelta(hours=36),
        np.timedelta64(36, "h"),
        np.timedelta64(36, "h").astype("m8[ns]"),
        pa.scalar(timedelta(hours=36)),
        pd.offsets.Hour(36),
        pd.DateOffset(days=1, hours=12),
    ],
    ids=repr,
)
def test_a_duration_as_a_parameter(length):
    for name in ("cutoff", "window", "bandwidth"):
        assert (
            line(**{name: length}).fit(NUMPY, y).conf_int_
            == line(**{name: 1.5}).fit(DAYS, y).conf_int_
        )

    dates = np.datetime64("2021-05-01") + NUMPY
    holed = donut(line(cutoff="2021-05-01"), dates, y, radii=[1, length])
    assert holed["n_left_out"].to_dict() == {1: 7 * 8, 1.5: 11 * 8}

    false = placebo_cutoffs(line(), NUMPY, y, cutoffs=[length, 4])
    assert false.index.tolist() == [timedelta(hours=36), timedelta(days=4)]
    assert (
        false["estimate"].tolist()
        == placebo_cutoffs(line(), DAYS, y, cutoffs=[1.5, 4])["estimate"].tolist()
    )


@pytest.mark.parametrize("wrap", [np.array, pd.Series, pl.Series, pa.array])
def test_columns_of_durations_as_radii_and_cutoffs(wrap):
    lengths = wrap(np.array([24, 48], "m8[h]").astype("m8[ns]"))
    assert donut(line(), NUMPY, y, radii=lengths).index.tolist() == [1, 2]
    assert placebo_cutoffs(line(), NUMPY, y, cutoffs=lengths).index.days.tolist() == [1, 2]


def test_default_false_cutoffs_inside_a_window_that_is_a_duration():
    table = placebo_cutoffs(line(window=timedelta(days=4)), NUMPY, y)
    expected = placebo_cutoffs(line(window=4), DAYS, y)
    assert table["estimate"].tolist() == expected["estimate"].tolist()
    ax = ComparisonDisplay(table).plot().ax_
    assert ax.get_xlabel().endswith("(days)")
    assert ax.get_xlim() == ComparisonDisplay(expected).plot().ax_.get_xlim()


def test_durations_are_drawn_in_days():
    fit = line(cutoff=timedelta(hours=36)).fit(NUMPY, y)
    for display in (
        RDDisplay.from_estimator(fit, NUMPY, y),
        WeightsDisplay.from_estimator(fit, NUMPY),
        DensityDisplay.from_test(rdd.density_test(fit, NUMPY)),
    ):
        assert display.ax_.get_xlabel().endswith("(days)")
        # A histogram's guide is between two values, half a step from the cutoff.
        ends = [list(drawn.get_xdata()) for drawn in display.ax_.lines]
        assert [1.5, 1.5] in ends or [1.375, 1.375] in ends


@pytest.mark.parametrize(
    "length",
    [np.timedelta64(2, "M"), np.timedelta64(1, "Y"), np.timedelta64(2), pd.DateOffset(months=2)],
    ids=repr,
)
def test_months_and_years_are_refused(length):
    for name in ("cutoff", "window", "bandwidth"):
        with pytest.raises(ValueError, match=f"{name}.* fixed length"):
            line(**{name: length}).fit(NUMPY, y)
    with pytest.raises(ValueError, match=r"radii.* fixed length"):
        donut(line(), NUMPY, y, radii=[length])
    with pytest.raises(ValueError, match=r"cutoff.* fixed length"):
        placebo_cutoffs(line(), NUMPY, y, cutoffs=[length])
    with pytest.raises(ValueError, match=r"Column .* fixed length"):
        line().fit(HOURS.astype("m8[M]"), y)


@pytest.mark.parametrize(
    "name", ["cutoff", "window", "bandwidth", "bound", "tol", "running", "derivative"]
)
def test_a_duration_is_never_a_number(name):
    with pytest.raises(ValueError, match=f"{name}.*timedelta64"):
        line(**{name: np.timedelta64(0 if name == "running" else 1, "ns")}).fit(DAYS, y)


def test_durations_where_there_are_no_days():
    two = np.timedelta64(2, "ns")
    months = pd.PeriodIndex.from_ordinals(HOURS // 6, freq="M")
    with pytest.raises(ValueError, match=r"window .* holds months"):
        line(cutoff="1970-01", window=timedelta(days=90)).fit(months, y)
    with pytest.raises(ValueError, match="Each of bounds"):
        rdd.sensitivity(line(), DAYS, y, bounds=np.array([two]))
    with pytest.raises(ValueError, match="noise_variance"):
        line().fit(DAYS, y, noise_variance=two)


@pytest.mark.parametrize("radii", [None, [0.1, 0.2, 0.3, 0.7]])
def test_a_float32_donut(radii):
    rd = line(cutoff=64.1)
    table = donut(rd, TENTHS.astype("float32"), y[:480], radii=radii)
    assert table.index.tolist() == (radii or [0, 0.1, 0.2, 0.3, 0.4, 0.5])
    assert table["n_left_out"].tolist() == [8 * max(round(20 * r) - 1, 0) for r in table.index]


def test_whole_numbers_in_the_millions_are_exact_in_float32():
    score = (9e6 + HOURS // 6).astype("float32")
    table = donut(line(cutoff=9e6, bandwidth=9), score, y, radii=[1, 2])
    assert table["n_left_out"].tolist() == [8, 24]


@pytest.mark.parametrize("kernel", ["uniform", "triangular"])
@pytest.mark.parametrize("bandwidth", [0.3, 0.4, 0.7, np.float32(0.7), None])
def test_a_float32_bandwidth(kernel, bandwidth):
    rd = line(cutoff=64.1, kernel=kernel, bandwidth=bandwidth, bound=20)
    expected = rd.fit(TENTHS, y[:480]).weights_
    weights = rd.fit(TENTHS.astype("float32"), y[:480]).weights_
    assert np.array_equal(weights != 0, expected != 0)


def test_float32_cutoffs_for_a_float64_score():
    # One is stored a little above its decimal, and one a little below.
    cutoffs = np.array([62.4, 65.1])
    narrow = cutoffs.astype("float32")
    assert (narrow > cutoffs).tolist() == [True, False]

    for treated in (">=", ">"):
        rd = line(cutoff=64, treated=treated)
        expected = placebo_cutoffs(rd, TENTHS, y[:480], cutoffs=cutoffs)["n_treated"].tolist()
        for score in (TENTHS, TENTHS.astype("float32"), TENTHS.astype("float32").astype(float)):
            assert (
                placebo_cutoffs(rd, score, y[:480], cutoffs=narrow)["n_treated"].tolist()
                == expected
            )

    group = np.arange(480) // 240
    effects = rdd.effects_by_group(line(), TENTHS, y[:480], group, cutoffs=narrow[group])
    assert effects.estimators_[0].to_frame()["n_treated"].item() == 4 * 46


def test_a_float32_cutoff_is_the_decimal_that_the_score_holds():
    expected = line(cutoff=65.1, treated=">").fit(TENTHS, y[:480]).conf_int_
    assert line(cutoff=np.float32(65.1), treated=">").fit(TENTHS, y[:480]).conf_int_ == expected
