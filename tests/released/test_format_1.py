"""What was written or stored under format version 1 works with today's code."""

import pickle

import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.utils import estimator_html_repr

import sklearn_rdd as rdd
from sklearn_rdd.plots import RDDisplay, WeightsDisplay
from tests.released import program_v1 as program
from tests.released.common import assert_same, last_step, read_estimator, read_summary

# Their weights are now tuned to the noise that clusters share.
RETUNED = {"clusters"}

analyses = pytest.mark.parametrize("name", program.ANALYSES)


@analyses
def test_stored_fits_and_summaries_open_whole(format_1, name):
    released = format_1["fit readings"][name]

    fit = pickle.loads(format_1["fits"][name])
    assert_same(read_estimator(fit), released)
    assert_same(read_estimator(pickle.loads(pickle.dumps(fit))), released)
    assert type(fit).__name__ in repr(fit)
    assert type(fit).__name__ in estimator_html_repr(fit)

    summary = pickle.loads(format_1["summaries"][name])
    assert_same(read_summary(summary), released["summary"])


@analyses
def test_stored_fits_can_be_drawn(format_1, name):
    fit = pickle.loads(format_1["fits"][name])
    _, X, y, fit_params = program.ANALYSES[name]
    sharp = getattr(last_step(fit), "reduced_form_", last_step(fit))

    drawn = WeightsDisplay.from_estimator(fit, X).weights
    assert drawn.min() < 0 < drawn.max() <= sharp.weights_.max() * (1 + 1e-9)

    if y is not None:
        display = RDDisplay.from_estimator(fit, X, y, sample_weight=fit_params.get("sample_weight"))
        control, treated = display.levels
        assert treated - control == pytest.approx(sharp.estimate_)


@analyses
@pytest.mark.filterwarnings("ignore:The bound from SplineRidgeBound")
def test_stored_estimators_refit_to_the_same_interval(format_1, name):
    fit = pickle.loads(format_1["fits"][name])
    released = format_1["fit readings"][name]["row"]
    slack = released["half_width"] * (0.1 if name in RETUNED else 1e-4)

    for estimator in (clone(fit), fit):
        refit = program.ANALYSES[name].fit(estimator)
        row = last_step(refit).to_frame().iloc[0]
        for column in ("estimate", "half_width"):
            assert row[column] == pytest.approx(released[column], abs=slack, nan_ok=True)


def test_stored_fits_can_be_scored_and_swept(format_1):
    fit = pickle.loads(format_1["fits"]["default"])

    worst_mse = fit.max_bias_**2 + fit.std_error_**2
    assert fit.score(program.X, program.Y) == pytest.approx(-worst_mse, rel=1e-4)

    swept = rdd.sensitivity(fit, program.X, program.Y, bounds=[fit.bound_])
    assert swept["estimate"][0] == pytest.approx(fit.estimate_, rel=1e-4)


def test_the_analysis_functions_give_what_they_gave(format_1):
    today = program.analyse()
    released = format_1["analysis"]

    for name in ("compare", "sensitivity", "placebo"):
        columns = list(released[name])
        pd.testing.assert_frame_equal(today[name][columns], released[name], rtol=1e-4)
    for name in ("breakdown", "audit", "score"):
        assert today[name] == pytest.approx(released[name], rel=2e-3)
    # A lower limit for the true 2, from a test that has since changed.
    assert 0 <= today["curvature"] <= 2


def test_the_displays_draw():
    assert all(display.figure_.axes for display in program.draw())
