"""Reach the estimator inside whatever a user hands over."""

from collections.abc import Callable
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sklearn_rdd._typing import Data
from sklearn_rdd.estimators.base import RDEstimator, settings_of
from sklearn_rdd.estimators.fuzzy import FuzzyRD
from sklearn_rdd.fitting.pose import Problem, pose
from sklearn_rdd.fitting.settings import Settings


def last_step(estimator: Any) -> Any:
    final = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    if not isinstance(final, RDEstimator):
        raise ValueError(
            f"Expected an estimator of this package, or a Pipeline that ends in one; got {final!r}."
        )
    return final


def split(
    estimator: Any, X: Data, y: Data, fit_params: dict[str, Data]
) -> tuple[Any, Data, dict[str, Data], Callable[[Any], Any]]:
    """A fresh copy of the last step, what that step is given, and a way to put it back."""
    final = clone(last_step(estimator))
    if not isinstance(estimator, Pipeline):
        return final, X, dict(fit_params), lambda fitted: fitted
    head, name = [], estimator.steps[-1][0]
    if len(estimator) > 1:
        X, head = (earlier := clone(estimator[:-1])).fit_transform(X, y), earlier.steps
    own = {key.removeprefix(f"{name}__"): values for key, values in fit_params.items()}
    return final, X, own, lambda fitted: Pipeline([*head, (name, fitted)])


def unwrap(
    estimator: Any, X: Data, y: Data, fit_params: dict[str, Data]
) -> tuple[Any, Data, dict[str, Data]]:
    return split(estimator, X, y, fit_params)[:3]


def fit_copy(estimator: Any, X: Data, y: Data, fit_params: dict[str, Data]) -> Any:
    final, X, fit_params, wrap = split(estimator, X, y, fit_params)
    return wrap(final.fit(X, y, **fit_params))


def with_setting(estimator: Any, **parameters: Any) -> Any:
    """An unfitted copy in which the sharp estimator, wherever it sits, has these parameters."""
    final = last_step(copy := clone(estimator))
    if isinstance(final, FuzzyRD):
        final = final.set_params(estimator=final.sharp_estimator()).estimator
    final.set_params(**parameters)
    return copy


def pose_sweep(
    caller: str, estimator: Any, X: Data, y: Data, fit_params: dict[str, Data]
) -> tuple[Problem, Settings]:
    """All that does not depend on the bound."""
    estimator, X, fit_params = unwrap(estimator, X, y, fit_params)
    settings = settings_of(estimator)
    if settings.method == "partially linear":
        raise ValueError(
            f"{caller} does not support PartiallyLinearRD, which takes no bound. Use OptimizedRD."
        )
    return pose(settings, X, y, **fit_params), settings
