"""The tools on a lazy frame, against the same tools in memory."""

import numpy as np
import polars as pl
import pytest
from sklearn.base import clone

import sklearn_rdd as rdd
from sklearn_rdd import OptimizedRD, plots
from sklearn_rdd.exceptions import NotApplicableError
from tests.events import make_events

DF = make_events(30_000)
EVENTS = pl.from_pandas(DF).lazy()
RD = OptimizedRD(running="x", outcome="y")

# For each: the tool, and the scans that it may make.
TABLES = {
    "sensitivity": (lambda X: rdd.sensitivity(RD, X, bounds=[2, 9, 30], n_jobs=2), 1),
    "groups": (lambda X: rdd.effects_by_group(RD, X, groups="site").to_frame(True), 1),
    "cutoffs": (
        lambda X: rdd.effects_by_group(
            RD, X, groups="site", cutoffs={0: 0, 1: 0, 2: -0.01}
        ).to_frame(),
        4,
    ),
    "placebo": (lambda X: rdd.placebo(RD, X, ["age", "weight"]), 2),
    "false cutoffs": (lambda X: rdd.placebo_cutoffs(RD, X, cutoffs=[-0.5, 0.4]), 3),
    "donut": (lambda X: rdd.donut(RD, X, radii=[0, 0.02]), 4),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_that_in_memory(name, scans):
    tool, n_scans = TABLES[name]
    expected, found = tool(DF), tool(EVENTS)
    assert len(scans) == n_scans
    assert list(found) == list(expected)
    assert list(found.index) == list(expected.index)
    assert found["n_treated"].tolist() == expected["n_treated"].tolist()
    np.testing.assert_allclose(found["half_width"], expected["half_width"], rtol=0.06)
    assert ((found["estimate"] - expected["estimate"]).abs() < 0.1 * expected["half_width"]).all()


def test_the_breakdown_bound_takes_one_scan(scans):
    rd = clone(RD).set_params(bound=1)
    assert rdd.breakdown_bound(rd, EVENTS) == pytest.approx(rdd.breakdown_bound(rd, DF), rel=0.1)
    assert len(scans) == 1


def test_groups_combine_unless_they_may_share_clusters(lazy):
    some = DF[:9000]
    found, expected = (
        rdd.effects_by_group(RD, X, groups="site").average() for X in (lazy(some), some)
    )
    assert found.half_width_ == pytest.approx(expected.half_width_, rel=0.05)

    effects = rdd.effects_by_group(clone(RD).set_params(clusters="user"), EVENTS, groups="site")
    with pytest.raises(NotApplicableError, match="combination.*clusters"):
        effects.average()


@pytest.mark.parametrize("running", ["x", "points", "cents"])
@pytest.mark.parametrize("is_sorting", [False, True])
def test_the_density_test(running, is_sorting):
    moves = is_sorting & DF["x"].between(-0.1, 0) & (DF["site"] == 0)
    x = DF["x"].mask(moves, -DF["x"])
    df = DF.assign(x=x, points=np.floor(15 * x), cents=np.floor(3000 * x))
    rd = OptimizedRD(running=running, clusters="user")
    found, expected = (rdd.density_test(rd, X) for X in (pl.from_pandas(df).lazy(), df))
    assert (found.p_value_ < 0.01) == (expected.p_value_ < 0.01) == is_sorting
    assert found.density_ == pytest.approx(expected.density_, rel=0.06)


def test_the_rd_plot_comes_from_the_cells(scans):
    fit, in_memory = clone(RD).fit(EVENTS), clone(RD).fit(DF)
    found = plots.RDDisplay.from_estimator(fit, EVENTS, n_bins=10)
    expected = plots.RDDisplay.from_estimator(in_memory, DF, n_bins=10)
    assert len(scans) == 1
    assert found.levels == fit.levels_
    np.testing.assert_allclose(found.bin_x, expected.bin_x, atol=0.04)
    np.testing.assert_allclose(found.bin_y, expected.bin_y, atol=0.15)

    peaks = [
        plots.WeightsDisplay.from_estimator(*pair).weights.max()
        for pair in ((fit, EVENTS), (in_memory, DF))
    ]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.05)


def test_no_solid_bin_holds_a_row_of_the_hole():
    events = EVENTS.with_columns(y=pl.col("y") + 1000 * (pl.col("x").abs() < 0.2))
    fit = clone(RD).set_params(bound=1).fit(events)
    display = plots.RDDisplay.from_estimator(fit, events, bin_width=0.05, donut=0.2)
    assert display.bin_y[~display.bin_in_hole].max() < DF["y"].max()
    assert np.abs(display.bin_x[display.bin_in_hole]).max() < 0.2 * 1.02
    assert display.donut == 0.2


def test_the_report_leaves_nothing_out():
    page = rdd.report(RD, EVENTS, placebos=["age"])
    assert "Left out" not in page.html
    assert page.html.count("<img") == 7
    assert len(page.tables["False cutoffs"]) == 10
    assert "a lazy frame of Polars" in page.html
