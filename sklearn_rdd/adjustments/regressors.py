"""Checking, seeding and weighting a user's regressor, through whatever wraps it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

# Seeds must fit in a signed 32-bit integer on every platform.
_MAX_SEED = 2**31 - 1
_WEIGHT = "sample_weight"


def check_regressor(regressor: Any) -> None:
    if not _is_suitable(regressor):
        raise ValueError(
            f"CrossFitted needs a scikit-learn regressor or pipeline; got {regressor!r}."
        )


def _is_suitable(regressor: Any) -> bool:
    if not _is_estimator(regressor):
        return False
    if isinstance(regressor, Pipeline):
        return _is_suitable(regressor.steps[-1][1])
    if _search_grids(regressor):
        return all(_is_suitable(variant) for variant in _variants(regressor))

    # A stack has no `predict` until it is fitted, but its tags say what it is.
    can_predict = hasattr(regressor, "predict") or is_regressor(regressor)
    return can_predict and not is_classifier(regressor)


def seeded(regressor: Any, rng: np.random.RandomState) -> Any:
    """A copy in which every part has a seed, so that a fit can be repeated."""
    copy = clone(regressor)
    _seed_in_place(copy, rng.randint(_MAX_SEED))
    return copy


def _seed_in_place(estimator: Any, seed: int) -> None:
    for name, value in estimator.get_params().items():
        if name.endswith("random_state") and value is None:
            estimator.set_params(**{name: seed})
        elif hasattr(value, "split") and getattr(value, "random_state", seed) is None:
            # A splitter is no estimator, so its seed is not among the parameters.
            value.random_state = seed

    # Nor are the seeds of the estimators that a search chooses among.
    for part in (estimator, *estimator.get_params().values()):
        for _, candidate in _candidate_estimators(part):
            _seed_in_place(candidate, seed)


def weight_keyword(regressor: Any) -> str | None:
    """The keyword of `fit` that carries weights to the final regressor, if that takes any."""
    if isinstance(regressor, Pipeline):
        name, last_step = regressor.steps[-1]
        keyword = weight_keyword(last_step)
        return keyword and f"{name}__{keyword}"

    if _search_grids(regressor):
        # A search hands the same keywords to every candidate, so all must take them.
        keywords = {weight_keyword(variant) for variant in _variants(regressor)}
        return keywords.pop() if len(keywords) == 1 else None

    if isinstance(regressor, TransformedTargetRegressor):
        return _WEIGHT if regressor.regressor is None else weight_keyword(regressor.regressor)

    if isinstance(regressor, StackingRegressor | VotingRegressor):
        # These hand the plain keyword to every member, and fail if one does not take it.
        members = [member for _, member in regressor.estimators]
        members.append(getattr(regressor, "final_estimator", None))
        keywords = {weight_keyword(member) for member in members if _is_estimator(member)}
        return _WEIGHT if keywords == {_WEIGHT} else None

    return _WEIGHT if has_fit_parameter(regressor, _WEIGHT) else None


def _variants(search: Any) -> Iterator[Any]:
    """The searched estimator, and what it becomes with each part that the search may swap in."""
    estimator = search.estimator
    last_step = estimator.steps[-1][0] if isinstance(estimator, Pipeline) else None
    # A last step that every grid replaces is a placeholder, and is never fitted.
    is_placeholder = all(last_step in grid for grid in _search_grids(search))
    if not is_placeholder:
        yield estimator

    for name, candidate in _candidate_estimators(search):
        if name == last_step or not is_placeholder:
            yield clone(estimator).set_params(**{name: candidate})


def _candidate_estimators(search: Any) -> Iterator[tuple[str, Any]]:
    """The estimators among a search's candidate values, each with its parameter's name."""
    for grid in _search_grids(search):
        for name, values in grid.items():
            if isinstance(values, list | tuple):
                yield from ((name, value) for value in values if _is_estimator(value))


def _search_grids(part: Any) -> list[dict[str, Any]]:
    """A search's candidate values by parameter. Anything else has none."""
    grids = getattr(part, "param_grid", getattr(part, "param_distributions", []))
    return [grids] if isinstance(grids, dict) else list(grids)


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "get_params") and not isinstance(value, type)
