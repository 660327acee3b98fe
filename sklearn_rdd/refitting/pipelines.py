"""Reach the estimator at the end of a pipeline, and give each step its own arguments."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from sklearn_rdd._typing import Data
from sklearn_rdd.estimators.base import RDEstimator


class Routed(NamedTuple):
    """The keywords of a pipeline's `fit`."""

    to_earlier_steps: dict[str, Data]
    # By role.
    to_last_step: dict[str, Data]


def last_step(estimator: Any) -> RDEstimator:
    final = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    if not isinstance(final, RDEstimator):
        raise ValueError(
            f"Expected an estimator of this package, or a Pipeline that ends in one; got {final!r}."
        )
    return final


def earlier_steps(estimator: Any) -> Pipeline | None:
    has_some = isinstance(estimator, Pipeline) and len(estimator) > 1
    return estimator[:-1] if has_some else None


def as_last_step_saw(estimator: Any, X: Data) -> Data:
    """X after the fitted earlier steps, if there are any."""
    steps = earlier_steps(estimator)
    return X if steps is None else steps.transform(X)


def route(estimator: Any, fit_params: Mapping[str, Data]) -> Routed:
    """As the pipeline would. A keyword that it would have no place for goes to the last step."""
    if not isinstance(estimator, Pipeline):
        return Routed({}, dict(fit_params))

    last_name, final = estimator.steps[-1]
    requested_earlier = _requested_by_earlier_steps(estimator, fit_params)
    requests = get_routing_for_object(final).fit.requests
    role_of_alias = {alias: role for role, alias in requests.items() if isinstance(alias, str)}

    routed = Routed({}, {})
    for key, values in fit_params.items():
        step, is_prefixed, keyword = key.partition("__")
        if is_prefixed and step == last_name:
            routed.to_last_step[keyword] = values
        elif is_prefixed and step in estimator.named_steps:
            routed.to_earlier_steps[key] = values
        elif key in requested_earlier:
            routed.to_earlier_steps[key] = values
            if key in role_of_alias or requests.get(key) is True:
                routed.to_last_step[role_of_alias.get(key, key)] = values
        else:
            routed.to_last_step[role_of_alias.get(key, key)] = values
    return routed


def _requested_by_earlier_steps(pipeline: Pipeline, keys: Mapping[str, Data]) -> set[str]:
    steps = earlier_steps(pipeline)
    if steps is None or not get_config()["enable_metadata_routing"]:
        return set()
    return set(get_routing_for_object(steps).consumes("fit_transform", keys))
