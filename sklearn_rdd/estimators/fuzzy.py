"""Designs in which crossing the boundary only changes the chance of treatment."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Data
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.data.roles import TAKEUP_ROLES
from sklearn_rdd.estimators.base import RDEstimator
from sklearn_rdd.estimators.bounded import BoundedRD
from sklearn_rdd.estimators.memory import pinned_parameters
from sklearn_rdd.estimators.optimized import OptimizedRD
from sklearn_rdd.exceptions import warn
from sklearn_rdd.fitting.rules.fuzzy import FuzzyRule
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.results.result import FuzzyResult

_OWN_PARAMETERS = (*TAKEUP_ROLES, "takeup_bound")


class FuzzyRD(RDEstimator):
    """The effect of take-up on compliers: the jump in the outcome over the jump in take-up.

    A value c is in the confidence set when the sharp interval for `y - c * takeup`, at the
    bound `B_y + |c| * B_takeup`, contains 0 (Noack and Rothe 2024). This stays valid however
    weak the first stage is. The set is bounded whenever a sharp fit to take-up, at its bound,
    excludes 0.

    Parameters
    ----------
    estimator : OptimizedRD or LocalLinearRD, default=None
        Sets the design and the weights. Its bound is the outcome's, and its smoothness class
        applies to both means. Its parameters name the outcome, the clusters and the other columns.
        None is `OptimizedRD()`.
    takeup : column name, default=None
        The column of X that holds the treatment received, in place of the array that `fit` takes.
    takeup_variance, takeup_covariance : column name, default=None
        Likewise, for what is known of take-up's noise.
    takeup_bound : float or BoundSelector, default=None
        None is the estimator's selector, or the default rule if it has a number.

    Attributes
    ----------
    estimate_ : float
        NaN if the jump in take-up is exactly zero.
    conf_set_ : list of (float, float)
        One interval, two rays, or the whole line. It is empty only if take-up has no jump, no
        noise and no bias, and the outcome jumps all the same.
    conf_int_ : (float, float)
        The hull of `conf_set_`.
    p_value_ : float
    levels_ : (float, float)
        Those of the outcome, as in `reduced_form_`.
    first_stage_, reduced_form_ : fitted estimators
        The jumps in take-up and in the outcome, under the same weights.

    Examples
    --------
    >>> from sklearn_rdd import FuzzyRD, OptimizedRD
    >>> from sklearn_rdd.datasets import make_fuzzy
    >>> data = make_fuzzy(5000, random_state=0)
    >>> rd = FuzzyRD(OptimizedRD(bound=1), takeup_bound=0.2)
    >>> [round(end, 1) for end in rd.fit(data.X, data.y, takeup=data.takeup).conf_int_]
    [0.3, 1.2]
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(
        (*TAKEUP_ROLES, "treatment", "sample_weight", "clusters", "noise_variance"), True
    )

    # These stand in for what an older pickle lacks, or a user's subclass leaves out.
    estimator: BoundedRD | None = None
    takeup: Any = None
    takeup_variance: Any = None
    takeup_covariance: Any = None
    takeup_bound: float | BoundSelector | None = None

    def __init__(
        self,
        estimator: BoundedRD | None = None,
        *,
        takeup: Any = None,
        takeup_variance: Any = None,
        takeup_covariance: Any = None,
        takeup_bound: float | BoundSelector | None = None,
    ) -> None:
        self.estimator = estimator
        self.takeup = takeup
        self.takeup_variance = takeup_variance
        self.takeup_covariance = takeup_covariance
        self.takeup_bound = takeup_bound

    def fit(
        self,
        X: Data,
        y: Data = None,
        *,
        takeup: Data = None,
        treatment: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        noise_variance: Data = None,
        takeup_variance: Data = None,
        takeup_covariance: Data = None,
    ) -> Self:
        """Estimate the effect and its set. The other arguments are as in `OptimizedRD`.

        Parameters
        ----------
        takeup : array-like of shape (n,)
            The treatment received: 0/1, or a dose.
        noise_variance, takeup_variance, takeup_covariance : float or array-like, optional
            As known for cell means: the variances of y and of take-up in one observation, and
            their covariance. Each needs those before it. Take-up's variance is otherwise estimated,
            and without the covariance the set allows for the worst correlation.
        """
        arrays = {
            "y": y,
            "takeup": takeup,
            "treatment": treatment,
            "sample_weight": sample_weight,
            "clusters": clusters,
            "noise_variance": noise_variance,
            "takeup_variance": takeup_variance,
            "takeup_covariance": takeup_covariance,
        }
        self._warn_of_wrapped_arrays(arrays)
        return self._fit(X, **arrays)

    def conf_set(self, confidence_level: float | None = None) -> list[tuple[float, float]]:
        """The confidence set of the fitted weights, at any level. None is the level of the fit."""
        check_is_fitted(self)
        return self.result_.inference.conf_set(confidence_level)

    def sharp_estimator(self) -> BoundedRD:
        """The estimator that sets the design: `estimator`, or its default."""
        if self.estimator is None:
            return OptimizedRD()
        if not isinstance(self.estimator, BoundedRD):
            raise ValueError(
                f"estimator must be an OptimizedRD or a LocalLinearRD; got {self.estimator!r}."
            )
        return self.estimator

    def to_settings(self) -> Settings:
        sharp = self.sharp_estimator().to_settings()
        rule = FuzzyRule.around(sharp.weight_rule.require_bound("FuzzyRD"), self._takeup_rule())

        roles = sharp.design.roles
        roles = replace(roles, names={**roles.names, **self._own_names()})
        return replace(sharp, design=replace(sharp.design, roles=roles), weight_rule=rule)

    def copy_with(self, **parameters: Any) -> Self:
        copy = clone(self)
        for name in _OWN_PARAMETERS:
            setattr(copy, name, parameters.pop(name, getattr(self, name)))
        if parameters or self.estimator is not None:
            copy.estimator = self.sharp_estimator().copy_with(**parameters)
        return copy

    def _own_names(self) -> dict[str, Any]:
        names = {role: getattr(self, role) for role in TAKEUP_ROLES}
        return {role: name for role, name in names.items() if name is not None}

    def _warn_of_wrapped_arrays(self, arrays: dict[str, Data]) -> None:
        """A fitted estimator lends its parameters, as any does, and not the arrays of its fit."""
        result = getattr(self.estimator, "result_", None)
        if result is None:
            return

        named = self.sharp_estimator().to_settings().design.roles
        for role in result.provenance.input.array_roles:
            if role != "y" and arrays[role] is None and role not in named:
                warn(
                    f"The wrapped estimator was fitted with {role}, and this fit is without it. "
                    f"Pass {role} again; or to go without, wrap sklearn.clone(estimator)."
                )

    def _takeup_rule(self) -> float | BoundSelector | None:
        """A number for the outcome says nothing of take-up, but a rule serves both."""
        outcome_bound = self.sharp_estimator().bound
        if self.takeup_bound is None and isinstance(outcome_bound, BoundSelector):
            return outcome_bound
        return self.takeup_bound

    def _own_attributes(self, result: FuzzyResult) -> dict[str, Any]:
        sharp = self.sharp_estimator()
        stage_input = result.reduced_form.provenance.input
        assert stage_input is not None

        # Each stage is an estimator that refits to itself, with the other's column left unused.
        roles = self.to_settings().design.roles
        if roles.names and roles.is_open_ended:
            sharp = sharp.copy_with(**pinned_parameters(stage_input.design.roles))
        reduced_form = sharp.copy_with()
        first_stage = sharp.copy_with(
            outcome=self.takeup, noise_variance=self.takeup_variance, bound=self._takeup_rule()
        )

        extras = result.diagnostics.extras
        return {
            **({"cells": extras["cells"]} if "cells" in extras else {}),
            "conf_set": result.inference.conf_set(),
            "reduced_form": reduced_form.set_result(result.reduced_form),
            "first_stage": first_stage.set_result(result.first_stage),
        }

    def __sklearn_tags__(self) -> Any:
        is_valid = isinstance(self.estimator, BoundedRD)
        return get_tags(self.estimator if is_valid else OptimizedRD())
