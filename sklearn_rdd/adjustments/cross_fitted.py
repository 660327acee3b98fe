"""Covariate adjustment by any regressor (Noack, Olma and Rothe, arXiv 2107.07942)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state
from sklearn.utils.validation import has_fit_parameter

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_integer
from sklearn_rdd.data.subsets import take_rows
from sklearn_rdd.inference.regression import LinearFit


class CrossFitted(BaseEstimator):
    """Subtract a learned function of the covariates, the same in both arms, from the outcome.

    Each row's value comes from a regressor that saw neither that row nor its cluster. It is trained
    near the boundary, on the outcome less each arm's own line. The bound then refers to the
    adjusted outcome. Unlike exact balance, this presumes that the covariates do not jump.

    Parameters
    ----------
    regressor : scikit-learn regressor or pipeline
        It sees the covariates as they are in X, and nothing else.
    cv : int, default=5
        The number of folds.
    n_repeats : int, default=1
        The number of draws of the folds, over which the function is averaged.
    random_state : int, RandomState or None, default=0
        Draws the folds, and seeds any part of the regressor that has no seed of its own.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> from sklearn_rdd import CrossFitted, OptimizedRD
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-1, 1, (1000, 2))
    >>> y = (X[:, 0] >= 0) + 5 * X[:, 1] ** 2 + rng.normal(0, 0.1, 1000)
    >>> adjustment = CrossFitted(KNeighborsRegressor())
    >>> rd = OptimizedRD(covariates=[1], adjustment=adjustment, bound=1).fit(X, y)
    >>> rd.variance_removed_ > 0.9
    True
    """

    def __init__(
        self, regressor: Any, cv: int = 5, n_repeats: int = 1, random_state: Any = 0
    ) -> None:
        self.regressor = regressor
        self.cv = cv
        self.n_repeats = n_repeats
        self.random_state = random_state


def learn(
    adjustment: CrossFitted, observations: Observations, outcome: Floats, emphasis: Floats
) -> Floats:
    """The learned function at each row. Rows of positive `emphasis` are trained on."""
    n_folds = check_integer(adjustment.cv, "cv", low=2)
    n_repeats = check_integer(adjustment.n_repeats, "n_repeats", low=1)
    regressor = adjustment.regressor
    can_predict = hasattr(regressor, "predict") and hasattr(regressor, "get_params")
    if isinstance(regressor, type) or not can_predict or is_classifier(regressor):
        raise ValueError(
            f"CrossFitted needs a scikit-learn regressor or pipeline; got {regressor!r}."
        )
    rng, order = (
        check_random_state(adjustment.random_state),
        _order_by_content(observations, outcome),
    )
    unseeded = [
        k for k, v in regressor.get_params().items() if k.endswith("random_state") and v is None
    ]
    regressor = clone(regressor).set_params(**dict.fromkeys(unseeded, rng.randint(2**31 - 1)))
    learned = np.zeros(len(outcome))
    for _ in range(n_repeats):
        fold = _draw_folds(observations, order, n_folds, rng)
        for held_out in (fold == one for one in range(n_folds)):
            train, test = order[~held_out & (emphasis[order] > 0)], order[held_out]
            learned[test] += _predict(
                clone(regressor), observations, outcome, emphasis, train, test
            )
    if not np.isfinite(learned).all():
        raise ValueError(f"{adjustment.regressor!r} predicted missing or infinite values.")
    return learned / n_repeats


def _order_by_content(observations: Observations, outcome: Floats) -> Integers:
    """Tied rows are put in an order that owes nothing to that of the input."""
    if len(observations.starts) == len(outcome):
        return np.arange(len(outcome))
    columns = observations.raw_covariates
    if sparse.issparse(columns):
        columns = columns @ np.cos(np.arange(columns.shape[1]))
    frame = pd.DataFrame(columns.to_numpy() if hasattr(columns, "to_series") else columns)
    if observations.clusters is not None:
        frame = frame.set_axis(range(frame.shape[1]), axis=1).assign(
            cluster=observations.cluster_labels[observations.clusters].map(str).to_numpy()
        )
    content = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    place = np.searchsorted(observations.starts, np.arange(len(outcome)), "right")
    others = [column for column in (observations.takeup, observations.y) if column is not None]
    return np.lexsort([*others, observations.sample_weight, content, place])


def _draw_folds(
    observations: Observations, order: Integers, n_folds: int, rng: np.random.RandomState
) -> Integers:
    """For the rows in this order: whole clusters, dealt out arm by arm."""
    unit = (
        np.arange(len(order))
        if observations.clusters is None
        else pd.factorize(observations.clusters[order])[0]
    )
    is_treated = np.bincount(unit, observations.treated[order]) > np.bincount(unit) / 2
    if len(is_treated) < n_folds:
        kind = "rows" if observations.clusters is None else "clusters"
        raise ValueError(f"cv={n_folds} folds need as many {kind}; there are {len(is_treated)}.")
    fold = np.empty(len(is_treated), dtype=np.intp)
    fold[np.lexsort([rng.permutation(len(fold)), is_treated])] = np.arange(len(fold)) % n_folds
    return fold[unit]


def _predict(
    regressor: Any,
    observations: Observations,
    outcome: Floats,
    emphasis: Floats,
    train: Integers,
    test: Integers,
) -> Floats:
    arm = observations.treated[train].astype(np.intp)
    if len(set(arm)) < 2:
        raise ValueError(
            "A fold holds all of one arm's rows near the boundary, which leaves none to train on. "
            "CrossFitted needs several rows, or clusters, in each arm."
        )
    rows = np.sort(train)
    target = LinearFit(observations, rows, emphasis[rows]).residuals(outcome)[
        np.searchsorted(rows, train)
    ]
    if np.abs(target).max() <= 1e-12 * np.ptp(outcome):
        return np.zeros(len(test))
    # What is left of rounding differs with the rows' order, and a tree could split on it.
    grain = 2.0 ** (np.frexp(np.abs(target).max())[1] - 30)
    target = np.rint(target / grain) * grain
    # The arms count alike, since the best function is the mean of theirs.
    weight = emphasis[train] / np.bincount(arm, emphasis[train])[arm] * len(train) / 2
    final, prefix = regressor, ""
    while isinstance(final, Pipeline):
        final, prefix = final[-1], f"{prefix}{final.steps[-1][0]}__"
    given = {f"{prefix}sample_weight": weight} if has_fit_parameter(final, "sample_weight") else {}
    seen, unseen = (
        take_rows(observations.raw_covariates, r, len(outcome), "X") for r in (train, test)
    )
    with config_context(enable_metadata_routing=False):
        return np.ravel(regressor.fit(seen, target, **given).predict(unseen))
