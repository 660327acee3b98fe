"""What every estimator owes to scikit-learn, and how it shows its result."""

from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._compat import migrate
from sklearn_rdd._typing import Data
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.fitting.pose import pose
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.fitting.solve import solve
from sklearn_rdd.results.protocol import InTables
from sklearn_rdd.results.ratio import Ratio, outcome_part
from sklearn_rdd.results.record import Result, as_table
from sklearn_rdd.results.summary import Summary
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative, BoundedSecondDerivative
from sklearn_rdd.smoothness.certified import resolve_smoothness

# The fields of a result that are fitted attributes too, unless they are None.
_ATTRIBUTES = (
    *("estimate", "std_error", "max_bias", "half_width", "p_value", "weights", "offset", "treated"),
    *("smoothness", "noise_variance", "effective_n", "max_leverage", "optimality_gap", "centroid"),
    *("covariate_coef", "bandwidth", "form", "curvature_p_value", "levels", "variance_removed"),
)
_SETTINGS = {field.name for field in fields(Settings)}


class RDEstimator(InTables, BaseEstimator):
    method: ClassVar[str]

    def fit(
        self,
        X: Data,
        y: Data,
        *,
        treatment: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        noise_variance: Data = None,
    ) -> Self:
        """Estimate the effect and its interval.

        Parameters
        ----------
        X : array, list, series or data frame
            The running variables and any covariates. Other columns may hold anything.
        y : array-like of shape (n,), or None
            The outcome. None, with `noise_variance`, plans a study: weights, bias and
            interval length, with NaN for the estimate.
        treatment : array-like of 0/1 or bool, optional
            The side of the boundary, for a region of any shape. It overrides `treated`.
        sample_weight : array-like of shape (n,), optional
            Precisions, such as the counts behind cell means, or sampling weights; on any scale.
        clusters : array-like of shape (n,), optional
            Labels of groups of rows whose errors may be correlated.
        noise_variance : float or array-like of shape (n,), optional
            A known sigma², for both the weights and the standard error.
        """
        noise = {"clusters": clusters, "noise_variance": noise_variance}
        return fit(self, X, y, treatment=treatment, sample_weight=sample_weight, **noise)

    def conf_int(
        self, confidence_level: float | None = None, alternative: str = "two-sided"
    ) -> tuple[float, float]:
        """The interval of the fitted weights, at any level.

        Parameters
        ----------
        confidence_level : float or None, default=None
            None is the level of the fit.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            As in scipy.stats: "greater" gives a lower limit, and "less" an upper one. A fuzzy fit
            gives the hull of its two-sided set.
        """
        check_is_fitted(self)
        if isinstance(self.result_, Result):
            return self.result_.conf_int(confidence_level, alternative)
        if alternative != "two-sided":
            raise ValueError(f"FuzzyRD has only two-sided sets; got alternative={alternative!r}.")
        return self.result_.conf_int(confidence_level)

    def to_frame(self) -> pd.DataFrame:
        """The results as one row, with the same columns for every fit.

        A fuzzy fit has more. Its `conf_low` and `conf_high` are the hull of `conf_set`, and it has
        NaN for the standard error and the bias, which do not hold under a weak first stage.
        """
        check_is_fitted(self)
        return as_table([self.result_.row()], outcome_part(self.result_).derivative)

    def summary(self) -> Summary:
        """The results and what they rest on, for a terminal or a notebook."""
        check_is_fitted(self)
        return self.result_.summary(type(self).__name__)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate(dict(state)))


def settings_of(estimator: Any) -> Settings:
    if estimator.method == "fuzzy":
        sharp = estimator.sharp_estimator()
        is_inherited = estimator.takeup_bound is None and isinstance(sharp.bound, BoundSelector)
        rule = sharp.bound if is_inherited else estimator.takeup_bound
        return replace(settings_of(sharp), is_fuzzy=True, takeup_bound=rule)
    given = {name: value for name, value in vars(estimator).items() if name in _SETTINGS}
    smoothness = given.get("smoothness", BoundedDerivative(3))
    if smoothness is None and estimator.method == "local linear":
        smoothness = BoundedSecondDerivative()
    smoothness = resolve_smoothness(smoothness, given.get("derivative", 0))
    return Settings(estimator.method, **given | {"smoothness": smoothness})


def fit(estimator: RDEstimator, X: Data, y: Data, **columns: Data) -> Any:
    """Nothing of an earlier fit survives, even if this one fails."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name[:2] != "__"]:
        delattr(estimator, name)
    settings = settings_of(estimator)
    return adopt(estimator, solve(pose(settings, X, y, **columns), settings))


def adopt(estimator: Any, result: Result | Ratio) -> Any:
    """Give an unfitted estimator the attributes of a result."""
    columns = outcome_part(result).columns
    found: dict[str, Any] = {"result": result, "n_features_in": len(columns)}
    if all(isinstance(name, str) for name in columns):
        found["feature_names_in"] = np.array(columns, dtype=object)
    if isinstance(result, Result):
        found |= {name: getattr(result, name) for name in _ATTRIBUTES} | {
            "bound": result.bound.value
        }
    else:
        sharp, rule = estimator.sharp_estimator(), settings_of(estimator).takeup_bound
        found["reduced_form"] = adopt(clone(sharp), result.reduced_form)
        found["first_stage"] = adopt(clone(sharp).set_params(bound=rule), result.first_stage)
        found |= {"estimate": result.estimate, "p_value": result.reduced_form.p_value}
        found |= {"conf_set": result.conf_set(), "levels": result.reduced_form.levels}
    found["conf_int"] = result.conf_int()
    vars(estimator).update({f"{name}_": v for name, v in found.items() if v is not None})
    return estimator
