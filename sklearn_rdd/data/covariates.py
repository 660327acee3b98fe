"""Covariates as one sparse matrix of well-scaled, linearly independent columns."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import solve_triangular

from sklearn_rdd._algebra import Regressors, whitener
from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.data.columns import kind_of, refuse_missing_labels, to_floats
from sklearn_rdd.data.text import check_text_categories
from sklearn_rdd.exceptions import warn

# Fits factorise the covariates' dense Gram matrix, at a cost that is cubic in their number.
MAX_COVARIATES = 1000
# A column is collinear when the earlier ones leave less than this share of its sum of squares.
_COLLINEAR = 1e-10
# The covariates determine the arm when they leave less than this share of its variation.
_DETERMINED = 0.01
# A floor on a column's sum of squares, lest rounding make a constant look like the outcome.
_MIN_SUM_OF_SQUARES = 1e-12

# A message names at most so many covariates.
_NAMES_TO_SHOW = 5
# Those blamed for determining the arm have over this share of the largest influence on it.
_LEADING_INFLUENCE = 0.25
# In an exact fit of the outcome, a standardised coefficient below this counts as zero.
_NEGLIGIBLE_INFLUENCE = 1e-4


class BalancedOutcomeError(ValueError):
    """The outcome is one of the covariates."""


@dataclass(frozen=True, eq=False)
class Covariates:
    """Encoded columns. Each has been divided by its `scale`, and may have been centred."""

    matrix: Sparse
    names: tuple[str, ...]
    scale: Floats


def read_covariates(columns: list[tuple[str, pd.Series]], rows: Integers) -> Covariates:
    """Encode the named columns at some rows: labels as indicators, and numbers standardised."""
    blocks = []
    names = []
    scales = []
    for name, column in columns:
        if isinstance(column.dtype, pd.CategoricalDtype) or kind_of(column) == "text":
            block, categories = _encode_categories(column, name, rows)
            names += [f"{name}_{category}" for category in categories]
            scales += [1.0] * len(categories)
        else:
            values = to_floats(column, f"Column {name!r}")
            block, scale = _standardise(values[rows])
            names.append(name)
            scales.append(scale)
        blocks.append(block)

        if len(names) > MAX_COVARIATES:
            raise ValueError(
                f"With column {name!r} the covariates take {len(names)} columns once encoded; "
                f"at most {MAX_COVARIATES} are supported. Group rare levels, or leave it out."
            )

    return Covariates(sparse.hstack(blocks, format="csr"), tuple(names), np.array(scales))


def numbers_or_codes(column: pd.Series, rows: Integers) -> tuple[Floats, bool]:
    """Any column at some rows as numbers, and whether these are only the codes of labels."""
    values = column.iloc[rows]
    if values.dtype.kind in "mM":
        return (values - values.min()).dt.total_seconds().to_numpy(dtype=float), False
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(dtype=float), True
    if kind_of(values) != "text":
        with suppress(TypeError, ValueError):
            return values.to_numpy(dtype=float), False

    codes, _ = pd.factorize(values.astype(str))
    return codes.astype(float), True


def _encode_categories(column: pd.Series, name: str, rows: Integers) -> tuple[Sparse, list[str]]:
    """An indicator for each category but the first, and the categories that have one."""
    refuse_missing_labels(column, f"Column {name!r}")

    labels = column.iloc[rows]
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, categories = pd.factorize(labels, sort=True)
    else:
        codes, categories = pd.factorize(labels.astype(str), sort=True)
        check_text_categories(categories, name)

    n_rows = len(codes)
    indicators = sparse.csc_array((np.ones(n_rows), (np.arange(n_rows), codes)))

    # A lone category stays, so that the column can be named when it is dropped as constant.
    if len(categories) > 1:
        indicators = indicators[:, 1:]
        categories = categories[1:]
    return indicators, [str(category) for category in categories]


def _standardise(values: Floats) -> tuple[Sparse, float]:
    """The values as a column within [-1, 1], and what they were divided by."""
    # Centring on the median removes a large origin and leaves an indicator sparse.
    centred = values - np.median(values)
    scale = float(np.abs(centred).max()) or 1.0
    return sparse.csc_array(centred[:, None] / scale), scale


def keep_independent(
    covariates: Covariates, effect: Floats, trend: Floats, sample_weight: Floats
) -> Covariates | None:
    """Drop, with a warning, the columns that are balanced once the trend and earlier ones are.

    `effect` is the regressor whose coefficient is the effect. `trend`, of shape (terms, rows), has
    the regressors that any weights balance.
    """
    # The columns of the Gram matrix are the effect's, then the trend's, then the covariates'.
    gram = Regressors(np.vstack([effect, trend]), covariates.matrix).gram(sample_weight)
    first_covariate = 1 + len(trend)

    independent = 1 + independent_columns(gram[1:, 1:])
    trend_columns = independent[independent < first_covariate]
    covariate_columns = independent[independent >= first_covariate]
    kept = covariate_columns - first_covariate

    dropped_names = [name for j, name in enumerate(covariates.names) if j not in kept]
    if dropped_names:
        warn(
            f"Dropped the covariates {dropped_names}: they are constant, or collinear with the "
            "running variables (in which each arm has its own slopes) and the other covariates."
        )
    if len(kept) == 0:
        return None

    kept_names = tuple(covariates.names[j] for j in kept)
    _refuse_if_arm_is_determined(gram, trend_columns, covariate_columns, kept_names)
    return Covariates(covariates.matrix[:, kept], kept_names, covariates.scale[kept])


def independent_columns(gram: Floats) -> Integers:
    """A Cholesky factorisation that skips dependent columns, so that earlier ones win.

    Let the columns kept so far have the Gram matrix LL', and the inner products g with column j.
    Its projection on them has the coordinates L⁻¹g, and leaves the sum of squares Gⱼⱼ − |L⁻¹g|².
    """
    factor = np.zeros_like(gram)
    kept: list[int] = []
    for column in range(len(gram)):
        n_kept = len(kept)
        if kept:
            projection = solve_triangular(
                factor[:n_kept, :n_kept], gram[kept, column], lower=True, check_finite=False
            )
        else:
            projection = np.zeros(0)

        sum_of_squares = gram[column, column]
        remainder = sum_of_squares - projection @ projection
        if remainder > _COLLINEAR * sum_of_squares:
            factor[n_kept, :n_kept] = projection
            factor[n_kept, n_kept] = np.sqrt(remainder)
            kept.append(column)
    return np.array(kept)


def _refuse_if_arm_is_determined(
    gram: Floats, trend_columns: Integers, covariate_columns: Integers, names: tuple[str, ...]
) -> None:
    """Regress the arm, column 0 of the Gram matrix, on the covariates, net of the trend."""
    # Taking out the trend t leaves the other columns o with the Gram matrix Gₒₒ − Gₒₜ Gₜₜ⁻¹ Gₜₒ.
    other_columns = np.concatenate([[0], covariate_columns])
    trend_whitener = whitener(gram[np.ix_(trend_columns, trend_columns)])
    on_trend = gram[np.ix_(other_columns, trend_columns)] @ trend_whitener
    net_gram = gram[np.ix_(other_columns, other_columns)] - on_trend @ on_trend.T

    arm_variation = net_gram[0, 0]
    products_with_arm = net_gram[1:, 0]
    covariate_gram = net_gram[1:, 1:]
    covariate_whitener = whitener(covariate_gram)
    coefficients = covariate_whitener @ (covariate_whitener.T @ products_with_arm)
    explained = coefficients @ products_with_arm

    # If the trend leaves nothing of the arm but rounding, the covariates are not to blame.
    threshold = (1 - _DETERMINED) * arm_variation
    is_arm_left = threshold > _COLLINEAR * gram[0, 0]
    if is_arm_left and explained > threshold:
        influence = np.abs(coefficients) * np.sqrt(np.diag(covariate_gram))
        is_leading = influence > _LEADING_INFLUENCE * influence.max()
        culprits = [names[j] for j in np.argsort(-influence) if is_leading[j]]
        r_squared = min(explained / arm_variation, 1)
        raise ValueError(
            f"The covariates {culprits[:_NAMES_TO_SHOW]} all but determine who is treated (they "
            f"explain {r_squared:.1%} of the arm), so balancing them would remove the effect "
            "itself. Leave them out of covariates."
        )


def refuse_outcome_as_covariate(covariates: Covariates, outcome: Floats, name: str) -> None:
    """Balancing the outcome itself gives an effect of exactly 0, with no standard error.

    Refuse a single covariate that is the outcome, and warn if several determine it together.
    """
    if np.ptp(outcome) == 0:
        return

    # Regress on an intercept and the covariates. With the outcome centred and of norm 1, an
    # explained sum of squares is an R².
    n_rows = len(outcome)
    ones = np.ones(n_rows)
    regressors = Regressors(ones[None, :], covariates.matrix)
    gram = regressors.gram(ones)
    centred = outcome - outcome.mean()
    products = regressors.sums(centred / np.linalg.norm(centred))

    # One covariate z alone has R² = (z'y)² / Σ (z − z̄)².
    covariate_sums = gram[0, 1:]
    variation = np.diag(gram)[1:] - covariate_sums**2 / n_rows
    is_copy = products[1:] ** 2 > (1 - _COLLINEAR) * variation.clip(min=_MIN_SUM_OF_SQUARES)
    if is_copy.any():
        raise BalancedOutcomeError(
            f"The covariate {covariates.names[is_copy.argmax()]!r} is {name} itself, so balancing "
            "it would remove the effect. Leave it out of X, or list the covariates by name."
        )

    # With no more rows than regressors, an exact fit says nothing.
    gram_whitener = whitener(gram)
    projection = products @ gram_whitener
    r_squared = np.sum(projection**2)
    if r_squared > 1 - _COLLINEAR and n_rows > len(gram):
        slopes = (gram_whitener @ projection)[1:]
        influence = np.abs(slopes) * np.sqrt(variation.clip(min=0))
        culprits = [covariates.names[j] for j in np.flatnonzero(influence > _NEGLIGIBLE_INFLUENCE)]
        warn(
            f"The covariates {culprits[:_NAMES_TO_SHOW]} determine {name} exactly, so its jump is "
            "0 by construction. Leave out any that are computed from it."
        )
