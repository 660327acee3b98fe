"""Reach the estimator inside whatever a user hands over."""

from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sklearn_rdd._typing import Data
from sklearn_rdd.estimators.base import RDEstimator
from sklearn_rdd.estimators.bounded import BoundedRD
from sklearn_rdd.estimators.fuzzy import FuzzyRD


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


def sharp_part(estimator: Any) -> Any:
    """The estimator that holds the design and the outcome's bound."""
    return estimator._sharp() if isinstance(estimator, FuzzyRD) else estimator


def require_bound(estimator: Any, caller: str) -> None:
    if not isinstance(sharp_part(estimator), BoundedRD):
        raise ValueError(
            f"{caller} does not support {type(estimator).__name__}, which takes no bound. "
            "Use OptimizedRD."
        )
