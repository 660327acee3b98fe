"""What every estimator owes to scikit-learn, and how it shows its result."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._compat.version1 import upgrade_estimator
from sklearn_rdd._typing import Data
from sklearn_rdd.data.estimands import Estimand
from sklearn_rdd.data.roles import PARAMETER_OF_ROLE, Roles
from sklearn_rdd.data.stated_design import StatedDesign
from sklearn_rdd.estimators.subclasses import stop_here_if_asked
from sklearn_rdd.exceptions import saying_once
from sklearn_rdd.fitting.prepare import prepare
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.results.protocol import InTables
from sklearn_rdd.results.result import AnyResult, Result, as_table
from sklearn_rdd.results.summary import Summary


class RDEstimator(InTables, BaseEstimator):
    """A subclass says what its parameters mean. The flow of the fit is the same for all."""

    result_: AnyResult
    fit: Callable[..., Self]
    cells_: pd.DataFrame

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
        return self.result_.inference.conf_int(confidence_level, alternative)

    def power(self, effect: float) -> float:
        """The chance that the interval excludes 0, if the true effect is this.

        It is for a sharp fit or a plan, with the bias at its worst and the standard error and the
        bound as they are. Give an effect that would matter: at the estimate, the power only
        restates the p-value.
        """
        check_is_fitted(self)
        return self.result_.inference.power(effect)

    def detectable_effect(self, power: float = 0.8) -> float:
        """The least size of a true effect at which `power` gives this chance."""
        check_is_fitted(self)
        return self.result_.inference.detectable_effect(power)

    def to_frame(self) -> pd.DataFrame:
        """The results as one row, with the same columns for every fit.

        A fuzzy fit has more. Its `conf_low` and `conf_high` are the hull of `conf_set`, and it has
        NaN for the standard error and the bias, which do not hold under a weak first stage.
        """
        check_is_fitted(self)
        return as_table([self.result_.row()], self.result_.provenance.estimand)

    def summary(self) -> Summary:
        """The results and what they rest on, for a terminal or a notebook."""
        check_is_fitted(self)
        return self.result_.summary(type(self).__name__)

    # The next four are how the package's tools work with any estimator.

    def to_settings(self) -> Settings:
        """The parameters, as the objects that a fit is composed of. For the package's tools."""
        raise NotImplementedError

    def sharp_estimator(self) -> "SharpRD":
        """The estimator that sets the design, and estimates the jump in the outcome."""
        raise NotImplementedError

    def copy_with(self, **parameters: Any) -> Self:
        """An unfitted copy with these parameters, wherever they sit. For the package's tools."""
        raise NotImplementedError

    def set_result(self, result: Any) -> Self:
        """Show a result as fitted attributes. For the package's tools."""
        attributes = {
            "result": result,
            "estimate": result.inference.value,
            "conf_int": result.inference.conf_int(),
            "p_value": result.inference.p_value,
            "levels": result.reduced_form.inference.arm_means,
        }

        names = result.provenance.input.header.names
        attributes["n_features_in"] = len(names)
        if all(isinstance(name, str) for name in names):
            attributes["feature_names_in"] = np.array(names, dtype=object)

        for name, value in (attributes | self._own_attributes(result)).items():
            setattr(self, f"{name}_", value)
        return self

    def _own_attributes(self, result: Any) -> dict[str, Any]:
        raise NotImplementedError

    def _fit(self, X: Data, **arrays: Data) -> Self:
        stop_here_if_asked(X, arrays)

        # Nothing of an earlier fit survives, even if this one fails.
        for name in list(vars(self)):
            if name.endswith("_") and not name.startswith("__"):
                delattr(self, name)

        settings = self.to_settings()
        settings = replace(settings, design=settings.design.with_arrays(arrays))
        with saying_once():
            result = settings.weight_rule.solve(prepare(settings, X))
        return self.set_result(result)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgrade_estimator(dict(state)))


# As a dataclass it has class-level defaults. They stand in for what an older pickle lacks, and for
# the parameters that a user's subclass leaves out.
@dataclass(kw_only=True, repr=False, eq=False)
class SharpRD(RDEstimator):
    """The parameters that every sharp estimator has. `OptimizedRD` documents them."""

    cutoff: Any = 0.0
    treated: str | Callable[[Any], Any] = ">="
    running: Any = None
    outcome: Any = None
    treatment: Any = None
    window: Any = None
    confidence_level: float = 0.95
    tol: float | None = None
    missing: str = "raise"

    def fit(
        self,
        X: Data,
        y: Data = None,
        *,
        treatment: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        noise_variance: Data = None,
    ) -> Self:
        """Estimate the effect and its interval.

        Each argument after X is for values that are not a column of X. A column is better named by
        the estimator's parameter (`outcome` for y), since it then travels with its rows.

        Parameters
        ----------
        X : array, list, series, data frame or lazy frame
            The running variables, any covariates and any named columns. Others may hold anything.
        y : array-like of shape (n,), optional
            The outcome. No outcome, with `noise_variance`, plans a study: weights, bias and
            interval length, with NaN for the estimate.
        treatment : array-like of 0/1 or bool, optional
            The side of the boundary, for a region of any shape. It overrides `treated`.
        sample_weight : array-like of shape (n,), optional
            Precisions, such as the counts behind cell means, or sampling weights; on any scale.
        clusters : array-like of shape (n,) or (n, 2), optional
            Labels of groups of rows whose errors may be correlated. Two columns cluster two ways.
        noise_variance : float or array-like of shape (n,), optional
            A known sigma², for both the weights and the standard error.
        """
        return self._fit(
            X,
            y=y,
            treatment=treatment,
            sample_weight=sample_weight,
            clusters=clusters,
            noise_variance=noise_variance,
        )

    def sharp_estimator(self) -> Self:
        return self

    def copy_with(self, **parameters: Any) -> Self:
        copy = clone(self)

        # A subclass may have fewer parameters, and a clone keeps only those.
        cloned = self.get_params(deep=False)
        for field in fields(self):
            if field.name not in cloned and field.name in vars(self):
                setattr(copy, field.name, getattr(self, field.name))

        for name, value in parameters.items():
            setattr(copy, name, value)
        return copy

    def _stated_design(self, estimand: Estimand, covariates: Any = None) -> StatedDesign:
        names = {role: getattr(self, name, None) for role, name in PARAMETER_OF_ROLE.items()}
        named = {role: name for role, name in names.items() if name is not None}
        roles = Roles(self.running, covariates, named)
        return StatedDesign(roles, self.cutoff, self.treated, estimand, self.window, self.missing)

    def _own_attributes(self, result: Result) -> dict[str, Any]:
        assert result.provenance.input is not None
        estimate = result.inference
        diagnostics = result.diagnostics

        by_row = {
            "weights": estimate.weights,
            "treated": result.provenance.input.treated.copy(),
            "noise_variance": diagnostics.noise_variance,
        }
        return {
            **({} if "cells" in diagnostics.extras else by_row),
            "std_error": estimate.std_error,
            "max_bias": estimate.max_bias,
            "half_width": estimate.half_width,
            "offset": estimate.offset,
            "smoothness": result.provenance.smoothness,
            "bound": result.provenance.bound.value,
            "effective_n": diagnostics.effective_n,
            "max_leverage": diagnostics.max_leverage,
            "optimality_gap": diagnostics.optimality_gap,
            **diagnostics.extras,
        }

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.outcome is None
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags
