"""Covariate adjustment by any regressor (Noack, Olma and Rothe, arXiv 2107.07942)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.utils import check_random_state

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.adjustments.regressors import check_regressor, seeded, weight_keyword
from sklearn_rdd.data.containers import take_rows
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_integer
from sklearn_rdd.inference.regression import LinearFit

# Residuals below this share of the outcome's range are rounding error, with nothing to learn.
_NEGLIGIBLE_RESIDUAL = 1e-12
# Residuals keep so many of a double's 53 bits: ample for learning, and well clear of rounding.
_RESIDUAL_BITS = 30

_WHAT_IT_IS_GIVEN = (
    "CrossFitted trains its regressor on the outcome's residuals, which have both signs, and gives "
    "it no groups. So use a loss for any real number, such as squared error, and in a search a "
    "splitter that needs no groups."
)


class CrossFitted(BaseEstimator):
    """Subtract a learned function of the covariates, the same in both arms, from the outcome.

    Each row's value comes from a regressor that saw neither that row nor its cluster. It is trained
    near the boundary, on the outcome less each arm's own line. The bound then refers to the
    adjusted outcome. Unlike exact balance, this presumes that the covariates do not jump.

    Parameters
    ----------
    regressor : scikit-learn regressor, pipeline, search or stack
        It sees the covariates as they are in X, and nothing else. Those that give away the running
        variables or the arm are held constant, with a warning.
    cv : int, default=5
        The number of folds.
    n_repeats : int, default=1
        The number of draws of the folds, over which the function is averaged.
    random_state : int, RandomState or None, default=0
        Draws the folds, and seeds any part of the regressor, or any splitter, that has no seed.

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
    adjustment: CrossFitted, observations: Observations, outcome: Floats, kernel_weight: Floats
) -> Floats:
    """The learned function η(Zᵢ) of the covariates at each row.

    In each repeat, a row is predicted by a regressor trained on the other folds' rows of positive
    `kernel_weight`. η is the mean of the repeats.
    """
    n_folds = check_integer(adjustment.cv, "cv", low=2)
    n_repeats = check_integer(adjustment.n_repeats, "n_repeats", low=1)
    check_regressor(adjustment.regressor)

    rng = check_random_state(adjustment.random_state)
    regressor = seeded(adjustment.regressor, rng)
    order = _order_by_content(observations, outcome)
    is_near_boundary = kernel_weight[order] > 0

    prediction_sum = np.zeros(len(outcome))
    for _ in range(n_repeats):
        row_fold = _draw_folds(observations, order, n_folds, rng)
        for fold in range(n_folds):
            is_held_out = row_fold == fold
            train = order[~is_held_out & is_near_boundary]
            test = order[is_held_out]
            prediction_sum[test] += _fit_and_predict(
                clone(regressor), observations, outcome, kernel_weight, train, test
            )

    if not np.isfinite(prediction_sum).all():
        raise ValueError(f"{adjustment.regressor!r} predicted missing or infinite values.")
    return prediction_sum / n_repeats


def _order_by_content(observations: Observations, outcome: Floats) -> Integers:
    """An order of the rows that owes nothing to that of the input, so that the folds do not either.

    The rows are sorted by place already. Those that share a place are sorted by all else they hold.
    """
    n_rows = len(outcome)
    if len(observations.starts) == n_rows:
        return np.arange(n_rows)

    place = np.searchsorted(observations.starts, np.arange(n_rows), side="right")
    outcomes = [column for column in (observations.takeup, observations.y) if column is not None]
    # The last key is the first to decide.
    return np.lexsort([*outcomes, observations.sample_weight, _hash_rows(observations), place])


def _hash_rows(observations: Observations) -> Integers:
    """A number for each row that depends only on its covariates, of any type, and its cluster."""
    covariates = observations.raw_covariates
    if sparse.issparse(covariates):
        # One irregular combination of the columns tells rows apart without making them dense.
        covariates = covariates @ np.cos(np.arange(covariates.shape[1]))
    elif hasattr(covariates, "to_series"):
        # A Polars frame.
        covariates = covariates.to_numpy()
    frame = pd.DataFrame(covariates)

    for clusters in observations.clusters:
        # Use the clusters' labels, since their codes may follow the order of the input.
        labels = clusters.categories[clusters.codes].map(str).to_numpy()
        # Number the columns, so that the new one cannot replace a covariate of the same name.
        frame = frame.set_axis(range(frame.shape[1]), axis=1)
        frame = frame.assign(cluster=labels)
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def _draw_folds(
    observations: Observations, order: Integers, n_folds: int, rng: np.random.RandomState
) -> Integers:
    """The fold of each row in `order`. Clusters stay whole, and each arm is spread evenly."""
    if observations.cluster_codes is None:
        unit_name = "rows"
        row_unit = np.arange(len(order))
    else:
        unit_name = "clusters"
        row_unit, _ = pd.factorize(observations.cluster_codes[order])

    rows_per_unit = np.bincount(row_unit)
    n_units = len(rows_per_unit)
    if n_units < n_folds:
        raise ValueError(f"cv={n_folds} folds need as many {unit_name}; there are {n_units}.")

    # A cluster counts for the arm that has most of its rows.
    treated_per_unit = np.bincount(row_unit, observations.treated[order])
    is_treated = treated_per_unit > rows_per_unit / 2

    # Shuffle the units within each arm, and deal them out to the folds like cards.
    dealing_order = np.lexsort([rng.permutation(n_units), is_treated])
    unit_fold = np.empty(n_units, dtype=np.intp)
    unit_fold[dealing_order] = np.arange(n_units) % n_folds
    return unit_fold[row_unit]


def _fit_and_predict(
    regressor: Any,
    observations: Observations,
    outcome: Floats,
    kernel_weight: Floats,
    train: Integers,
    test: Integers,
) -> Floats:
    """Regress the outcome's residuals on the covariates in `train`, and predict them in `test`."""
    arm = observations.treated[train].astype(np.intp)
    if len(set(arm)) < 2:
        raise ValueError(
            "A fold holds all of one arm's rows near the boundary, which leaves none to train on. "
            "CrossFitted needs several rows, or clusters, in each arm."
        )

    residuals = _residuals_from_lines(observations, outcome, kernel_weight, train)
    if np.abs(residuals).max() <= _NEGLIGIBLE_RESIDUAL * np.ptp(outcome):
        return np.zeros(len(test))
    residuals = _drop_last_bits(residuals)

    # The best function is the mean of the two arms' own, so each arm gets half of the weight:
    # wᵢ = (kᵢ / Σ k over the arm of i) n / 2, which averages 1 over the n rows.
    train_kernel = kernel_weight[train]
    share_of_arm = train_kernel / np.bincount(arm, train_kernel)[arm]
    regression_weight = share_of_arm * len(train) / 2
    keyword = weight_keyword(regressor)
    fit_params = {keyword: regression_weight} if keyword else {}

    train_covariates = take_rows(observations.raw_covariates, train, len(outcome), "X")
    test_covariates = take_rows(observations.raw_covariates, test, len(outcome), "X")
    # A pipeline takes "step__sample_weight" only while metadata routing is off.
    with config_context(enable_metadata_routing=False):
        try:
            fitted = regressor.fit(train_covariates, residuals, **fit_params)
        except ValueError as error:
            error.add_note(_WHAT_IT_IS_GIVEN)
            raise
        return np.ravel(fitted.predict(test_covariates))


def _residuals_from_lines(
    observations: Observations, outcome: Floats, kernel_weight: Floats, rows: Integers
) -> Floats:
    """The outcome at these rows, less each arm's weighted line in the running variables.

    That takes out the jump and the trend, which are not the covariates' to explain.
    """
    # `LinearFit` needs its rows sorted.
    sorted_rows = np.sort(rows)
    lines = LinearFit(observations, sorted_rows, kernel_weight[sorted_rows])
    sorted_residuals = lines.residuals(outcome)
    return sorted_residuals[np.searchsorted(sorted_rows, rows)]


def _drop_last_bits(residuals: Floats) -> Floats:
    """Remove rounding error, which differs with the rows' order: a tree could split on it."""
    _, largest_exponent = np.frexp(np.abs(residuals).max())
    resolution = 2.0 ** (largest_exponent - _RESIDUAL_BITS)
    return np.rint(residuals / resolution) * resolution
