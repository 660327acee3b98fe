"""Reach the estimator inside whatever a user hands over."""

from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sklearn_rdd._typing import Data
from sklearn_rdd.estimators.base import RDEstimator, settings_of
from sklearn_rdd.fitting.pose import Problem, pose
from sklearn_rdd.fitting.settings import Settings


def unwrap(
    estimator: Any, X: Data, y: Data, fit_params: dict[str, Data]
) -> tuple[Any, Data, dict[str, Data]]:
    """A fresh copy of the estimator, or of a pipeline's last step, with what that step is given."""
    final = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    if not isinstance(final, RDEstimator):
        raise ValueError(
            f"Expected an estimator of this package, or a Pipeline that ends in one; got {final!r}."
        )
    if final is estimator:
        return clone(final), X, dict(fit_params)
    if len(estimator) > 1:
        X = clone(estimator[:-1]).fit_transform(X, y)
    prefix = f"{estimator.steps[-1][0]}__"
    return clone(final), X, {name.removeprefix(prefix): v for name, v in fit_params.items()}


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
