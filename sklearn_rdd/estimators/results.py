"""The results of any weighted sum of outcomes with a certified bias."""

from math import inf, isnan, nan
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.estimators.base import RDEstimator
from sklearn_rdd.estimators.description import centroid, describe
from sklearn_rdd.estimators.problem import Problem
from sklearn_rdd.estimators.summary import Summary, show_interval, show_level
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.intervals import half_width, one_sided_width, p_value
from sklearn_rdd.inference.spread import Spread
from sklearn_rdd.inference.variance import WeightedSum
from sklearn_rdd.sample.parameters import check_choice, check_level
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import Certified


class SharpRD(RDEstimator):
    """Holds the fitted attributes, and reports them."""

    confidence_level: float

    def conf_int(
        self, confidence_level: float | None = None, alternative: str = "two-sided"
    ) -> tuple[float, float]:
        """The interval of the fitted weights, at any level.

        Parameters
        ----------
        confidence_level : float or None, default=None
            None is the level of the fit.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            As in scipy.stats: "greater" gives a lower limit, and "less" an upper one.
        """
        check_is_fitted(self)
        check_choice(alternative, "alternative", ("two-sided", "less", "greater"))
        is_default = confidence_level is None
        level = self._description_.level if is_default else check_level(confidence_level)
        rule = half_width if alternative == "two-sided" else one_sided_width
        width = rule(self.max_bias_, self.std_error_, level)
        return (
            -inf if alternative == "less" else self.estimate_ - width,
            inf if alternative == "greater" else self.estimate_ + width,
        )

    def to_frame(self) -> pd.DataFrame:
        """The results as one row, with the same columns for every fit."""
        return pd.DataFrame([self._row()])

    def _row(self) -> dict[str, Any]:
        check_is_fitted(self)
        return {
            "estimate": self.estimate_,
            "std_error": self.std_error_,
            "max_bias": self.max_bias_,
            "half_width": self.half_width_,
            "conf_low": self.conf_int_[0],
            "conf_high": self.conf_int_[1],
            "p_value": self.p_value_,
            "confidence_level": self._description_.level,
            "bound": self.bound_,
            "n_control": self._description_.n_rows[0],
            "n_treated": self._description_.n_rows[1],
            "effective_n_control": self.effective_n_[0],
            "effective_n_treated": self.effective_n_[1],
            "max_leverage": self.max_leverage_,
            "optimality_gap": self.optimality_gap_,
        }

    def summary(self) -> Summary:
        """The results and what they rest on, for a terminal or a notebook."""
        check_is_fitted(self)
        about = self._description_
        interval = f"{show_level(about.level)} interval"
        if isnan(self.estimate_):
            rows = [("Estimate", "none without y"), (interval, f"± {self.half_width_:.4g}")]
        else:
            rows = [
                ("Estimate", f"{self.estimate_:.4g}"),
                (interval, show_interval(*self.conf_int_)),
                ("p-value", f"{self.p_value_:.2g}"),
            ]
        rows += [
            ("Standard error", f"{self.std_error_:.4g}"),
            ("Maximum bias", f"{self.max_bias_:.4g}"),
            *about.rows,
            ("Optimality gap", f"{self.optimality_gap_:.2%}"),
        ]
        return Summary(f"{type(self).__name__}: {about.effect}", tuple(rows), about.notes)

    def _method_rows(self) -> list[tuple[str, str]]:
        """What the summary says about this estimator's own choices."""
        return []

    def _covariate_coefficients(self, total: WeightedSum, outcome: Floats) -> Floats:
        return total.covariate_coefficients(outcome)

    def _record(
        self,
        problem: Problem,
        smoothness: SmoothnessClass,
        bound: Bound,
        certified: Certified,
        total: WeightedSum,
        spread: Spread,
        scores: Floats,
        outcome_name: str | None = None,
    ) -> None:
        std_error = float(np.linalg.norm(scores))
        study, outcome, level = problem.study, problem.outcome, float(self.confidence_level)
        self._remember_columns(study.columns)
        self._has_treatment_ = study.has_treatment
        self.smoothness_, self.bound_ = smoothness, bound.value
        self.weights_ = study.to_input_order(total.weights, total.rows)
        self.treated_, self.noise_variance_ = study.input_treated.copy(), problem.input_noise
        self.offset_, self.max_bias_ = float(certified.offset), float(certified.bias)
        self.optimality_gap_ = float(certified.gap)
        self.effective_n_, self.max_leverage_ = spread.effective_n, spread.max_leverage
        if study.estimand == "weighted":
            self.centroid_ = centroid(total) + np.array([axis.origin for axis in study.axes])
        given = {"clusters": study.clusters, "noise_variance": study.input_noise}
        self._unscored_ = tuple(name for name, values in given.items() if values is not None)
        if study.has_covariates and outcome is not None:
            self.covariate_coef_ = pd.Series(name="coef", dtype=float)
        if study.covariates is not None and outcome is not None:
            scaled = self._covariate_coefficients(total, outcome)
            self.covariate_coef_ = pd.Series(
                scaled / study.covariates.scale, index=list(study.covariates.names), name="coef"
            )
        self._description_ = describe(
            total, spread, smoothness, bound, level, self._method_rows(), outcome, outcome_name
        )
        self.estimate_ = nan if outcome is None else total.of(outcome) + self.offset_
        self.std_error_ = std_error
        self.half_width_ = half_width(self.max_bias_, std_error, level)
        self.conf_int_ = (self.estimate_ - self.half_width_, self.estimate_ + self.half_width_)
        self.p_value_ = (
            nan if outcome is None else p_value(self.estimate_, self.max_bias_, std_error)
        )


def warn_if_unconverged(gap: float, tol: float) -> None:
    if gap > tol:
        warn(
            f"The optimality gap is {gap:.3g}, above tol={tol:g}. The interval is valid, but a "
            "shorter one may exist.",
            ConvergenceWarning,
        )
