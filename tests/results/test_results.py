import html

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from sklearn_rdd import (
    Convex,
    FuzzyRD,
    LocalLinearRD,
    OptimizedRD,
    PartiallyLinearRD,
    QuadraticBound,
    RDWarning,
)
from tests.designs import simple_data

X, Y = simple_data()


def test_attributes_follow_from_the_weights():
    fit = OptimizedRD(bound=2).fit(X, Y)
    weights = fit.weights_
    assert fit.offset_ == 0
    assert fit.estimate_ == pytest.approx(weights @ Y)
    assert np.array_equal(fit.treated_, X >= 0)
    assert fit.effective_n_ == pytest.approx(
        [1 / (weights**2)[arm].sum() for arm in (X < 0, X >= 0)]
    )
    assert fit.max_leverage_ == pytest.approx((weights**2).max() / (weights**2).sum())
    assert fit.conf_int_ == (fit.estimate_ - fit.half_width_, fit.estimate_ + fit.half_width_)
    assert fit.conf_int_[0] < 1 < fit.conf_int_[1]


def test_conf_int():
    fit = OptimizedRD(bound=2).fit(X, Y - 0.8 * (X >= 0))
    assert fit.conf_int() == fit.conf_int_
    assert fit.conf_int(1 - fit.p_value_)[0] == pytest.approx(0, abs=1e-9)
    reach = fit.max_bias_ + 1.6448536 * fit.std_error_
    assert fit.conf_int(alternative="greater") == pytest.approx((fit.estimate_ - reach, np.inf))
    assert fit.conf_int(alternative="less") == pytest.approx((-np.inf, fit.estimate_ + reach))
    with pytest.raises(ValueError, match="0.95 for 95%"):
        fit.conf_int(0.05)


def test_planning_gives_the_length_and_no_estimate():
    planned = OptimizedRD(bound=2).fit(X, None, noise_variance=0.09)
    assert planned.half_width_ == OptimizedRD(bound=2).fit(X, Y, noise_variance=0.09).half_width_
    assert np.isnan([planned.estimate_, planned.p_value_, *planned.conf_int_]).all()
    assert "none without y" in str(planned.summary())
    with pytest.raises(ValueError, match="Give bound as a number"):
        OptimizedRD().fit(X, None, noise_variance=0.09)


def test_to_frame_has_fixed_columns():
    fit = OptimizedRD().fit(X, Y)
    frame = fit.to_frame()
    other = OptimizedRD(estimand="weighted", bound=1).fit(X, None, noise_variance=1).to_frame()
    assert list(frame) == list(other)
    expected = [fit.estimate_, *fit.conf_int_, (X >= 0).sum()]
    assert frame[["estimate", "conf_low", "conf_high", "n_treated"]].values.tolist() == [expected]


def test_the_summary_says_where_the_bound_came_from():
    estimated = OptimizedRD(bound=QuadraticBound()).fit(X, Y).summary()
    for text in (str(estimated), estimated._repr_html_()):
        assert "estimated by QuadraticBound()" in text
        assert "coverage rests on it" in text
        assert f"{(X < 0).sum()} control, {(X >= 0).sum()} treated" in text
    given = str(OptimizedRD(bound=2).fit(X, Y).summary())
    assert "2, given" in given
    assert "coverage rests" not in given


def test_reports_describe_the_fit_and_not_later_parameters():
    fit = OptimizedRD().fit(X, Y)
    before = str(fit.summary()), fit.conf_int()
    fit.set_params(confidence_level=0.6, bound=9, cutoff=3)
    assert (str(fit.summary()), fit.conf_int()) == before


def test_a_refit_leaves_nothing_behind():
    fit = OptimizedRD(estimand="weighted").fit(X, Y)
    assert fit.centroid_ == pytest.approx([(fit.weights_ * X)[X >= 0].sum()])
    assert not hasattr(fit.set_params(estimand="point").fit(X, Y), "centroid_")


@pytest.mark.parametrize("parameters", [{"cutoff": 5}, {"bound": -1}, {"tol": 0}])
def test_a_failed_fit_leaves_the_estimator_unfitted(parameters):
    fit = OptimizedRD().fit(X, Y).set_params(**parameters)
    with pytest.raises(ValueError, match=next(iter(parameters))):
        fit.fit(X, Y)
    assert not [name for name in vars(fit) if name.endswith("_")]
    with pytest.raises(NotFittedError):
        fit.summary()


def test_score_holds_the_bound_fixed():
    fit, other = OptimizedRD().fit(X, Y), simple_data(seed=1)
    refit = OptimizedRD(bound=fit.bound_).fit(*other)
    assert fit.score(*other) == -(refit.max_bias_**2 + refit.std_error_**2)
    with pytest.raises(ValueError, match="score needs it too"):
        fit.fit(X, Y, treatment=X < 0).score(*other)


def test_a_users_text_stays_text_in_html():
    markup = "<script>alert('x')</script> & co"
    fit = OptimizedRD().fit(pd.Series(np.floor(20 * X), name=markup), pd.Series(Y, name="<b>y"))
    page = fit.summary()._repr_html_()
    assert "<script>" not in page
    assert "<b>y" not in page
    # In the title, a row and a note.
    assert page.count(html.escape(markup)) == 3


@pytest.mark.parametrize(
    ("treated", "step"), [(">=", "64.5"), ("<", "64.5"), (">", "65.5"), ("<=", "65.5")]
)
def test_the_summary_says_where_the_step_of_a_whole_score_lies(treated, step):
    age = 65 + np.floor(10 * X)
    notes = OptimizedRD(cutoff=65, treated=treated).fit(age, Y).summary().notes
    assert any(f"the step lies at {step}" in note for note in notes)
    for score, cutoff in (age, float(step)), (65 + X, 65):
        assert "whole" not in str(OptimizedRD(cutoff=cutoff).fit(score, Y).summary())


def test_the_summary_gives_units():
    frame = pd.DataFrame({"margin": X, "won": Y > 1, "share": Y})
    text = str(OptimizedRD(running="margin").fit(frame, frame["won"]).summary())
    assert "won / margin²" in text
    assert "difference in probability" in text
    fuzzy = FuzzyRD(OptimizedRD(running="margin")).fit(frame, frame["share"], takeup=frame["won"])
    assert "share is 0 or 1" not in str(fuzzy.summary())


@pytest.mark.parametrize(
    "given", [{"clusters": np.arange(600) // 3}, {"noise_variance": np.full(600, 4.0)}]
)
def test_score_takes_the_clusters_or_the_noise_of_the_fit(given):
    fit = OptimizedRD(bound=2).fit(X, Y, **given)
    assert fit.score(X, Y, **given) == -(fit.max_bias_**2 + fit.std_error_**2)
    with pytest.warns(RDWarning, match=f"given {next(iter(given))} and score was not"):
        fit.score(X[::-1], Y[::-1])


@pytest.mark.parametrize(
    "estimator",
    [
        OptimizedRD(running=0),
        OptimizedRD(running=0, covariates=[1]),
        OptimizedRD(running=0, smoothness=Convex(), bound=12),
        LocalLinearRD(running=0, treated="<"),
        PartiallyLinearRD(running=0),
    ],
    ids=range(5),
)
def test_levels_are_each_arms_mean_at_the_cutoff(estimator):
    rng = np.random.default_rng(0)
    # Lopsided arms, on which a curvature that they share does not cancel from either.
    x, z = 2 * rng.beta(2, 4, 4000) - 1, rng.normal(3, 0.02, 4000)
    y = 2 + (x >= 0) + 5 * x**2 + z + 0.02 * rng.normal(size=4000)
    fit = estimator.fit(np.column_stack([x, z]), y)
    assert sorted(fit.levels_) == pytest.approx([5, 6], abs=0.02)
    assert fit.levels_[1] - fit.levels_[0] == pytest.approx(fit.estimate_)


def test_levels_follow_a_covariate_that_drifts_with_the_score():
    rng = np.random.default_rng(0)
    x = rng.uniform(-0.2, 1, 4000)
    z = 10 * x + 0.1 * rng.normal(size=4000)
    fit = OptimizedRD(covariates=[1], bound=0).fit(
        np.column_stack([x, z]), z + (x >= 0) + 0.01 * rng.normal(size=4000)
    )
    assert fit.levels_ == pytest.approx((0, 1), abs=0.02)
