"""Covariates as one sparse matrix of well-scaled, linearly independent columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import solve_triangular

from sklearn_rdd._algebra import Regressors, whitener
from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.data.columns import kind_of, refuse_missing_labels, to_floats
from sklearn_rdd.data.text import check_text_levels
from sklearn_rdd.exceptions import warn

MAX_COVARIATES = 1000
# A column is collinear when the earlier ones leave less than this share of its sum of squares.
_COLLINEAR = 1e-10
# The covariates determine the arm when they leave less than this share of its variation.
_DETERMINED = 0.01


@dataclass(frozen=True, eq=False)
class Covariates:
    """Encoded columns. Each has been divided by its `scale`, and may have been centred."""

    matrix: Sparse
    names: tuple[str, ...]
    scale: Floats


def read_covariates(columns: list[tuple[str, pd.Series]], rows: Integers) -> Covariates:
    blocks, names, scales = [], [], []
    for name, column in columns:
        if isinstance(column.dtype, pd.CategoricalDtype) or kind_of(column) == "text":
            block, levels = _encode_levels(column, name, rows)
            names += [f"{name}_{level}" for level in levels]
            scales += [1.0] * len(levels)
        else:
            block, scale = _standardise(to_floats(column, f"Column {name!r}")[rows])
            names.append(name)
            scales.append(scale)
        if len(names) > MAX_COVARIATES:
            raise ValueError(
                f"With column {name!r} the covariates take {len(names)} columns once encoded; "
                f"at most {MAX_COVARIATES} are supported. Group rare levels, or leave it out."
            )
        blocks.append(block)
    return Covariates(sparse.hstack(blocks, format="csr"), tuple(names), np.array(scales))


def _encode_levels(column: pd.Series, name: str, rows: Integers) -> tuple[Sparse, list[str]]:
    """One indicator for each level but the first. A lone level stays, to be named as constant."""
    refuse_missing_labels(column, f"Column {name!r}")
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    used = column.iloc[rows]
    codes, levels = pd.factorize(used if is_categorical else used.astype(str), sort=True)
    if not is_categorical:
        check_text_levels(levels, name)
    first = min(1, len(levels) - 1)
    indicators = sparse.csc_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    return indicators[:, first:], [str(level) for level in levels[first:]]


def _standardise(values: Floats) -> tuple[Sparse, float]:
    # Centring on the median removes a large origin and leaves an indicator sparse.
    centred = values - np.median(values)
    scale = float(np.abs(centred).max()) or 1.0
    return sparse.csc_array(centred[:, None] / scale), scale


def keep_independent(
    covariates: Covariates, effect: Floats, trend: Floats, weight: Floats
) -> Covariates | None:
    """Drop, with a warning, the columns that are balanced once the trend and earlier ones are."""
    gram = Regressors(np.vstack([effect, trend]), covariates.matrix).gram(weight)
    first = 1 + len(trend)
    independent = 1 + _independent_columns(gram[1:, 1:])
    kept = independent[independent >= first] - first
    if dropped := [name for j, name in enumerate(covariates.names) if j not in set(kept)]:
        warn(
            f"Dropped the covariates {dropped}: they are constant, or collinear with the "
            "running variables (in which each arm has its own slopes) and the other covariates."
        )
    if len(kept) == 0:
        return None
    names = tuple(covariates.names[j] for j in kept)
    _refuse_if_arm_is_determined(gram, independent[independent < first], first + kept, names)
    return Covariates(covariates.matrix[:, kept], names, covariates.scale[kept])


def _independent_columns(gram: Floats) -> Integers:
    """A Cholesky factorisation that skips dependent columns, so that earlier ones win."""
    factor = np.zeros_like(gram)
    kept: list[int] = []
    for column in range(len(gram)):
        size = len(kept)
        known = gram[kept, column]
        if size:
            known = solve_triangular(factor[:size, :size], known, lower=True, check_finite=False)
        remainder = gram[column, column] - known @ known
        if remainder > _COLLINEAR * gram[column, column]:
            factor[size, :size], factor[size, size] = known, np.sqrt(remainder)
            kept.append(column)
    return np.array(kept)


def _refuse_if_arm_is_determined(
    gram: Floats, trend: Integers, covariates: Integers, names: tuple[str, ...]
) -> None:
    """Regress the arm, column 0 of the Gram matrix, on the covariates, net of the trend."""
    rest = np.concatenate([[0], covariates])
    explained = gram[np.ix_(rest, trend)] @ whitener(gram[np.ix_(trend, trend)])
    net = gram[np.ix_(rest, rest)] - explained @ explained.T
    whiten = whitener(net[1:, 1:])
    coefficients = whiten @ (whiten.T @ net[1:, 0])
    share = coefficients @ net[1:, 0]
    if share > (1 - _DETERMINED) * net[0, 0] > _COLLINEAR * gram[0, 0]:
        influence = np.abs(coefficients) * np.sqrt(np.diag(net)[1:])
        culprits = [names[j] for j in np.argsort(-influence) if influence[j] > influence.max() / 4]
        raise ValueError(
            f"The covariates {culprits[:5]} all but determine who is treated (they explain "
            f"{min(share / net[0, 0], 1):.1%} of the arm), so balancing them would remove the "
            "effect itself. Leave them out of covariates."
        )


def refuse_outcome_as_covariate(covariates: Covariates, outcome: Floats, name: str) -> None:
    """Balancing the outcome itself gives an effect of exactly 0, with no standard error."""
    centred = outcome - outcome.mean()
    if np.ptp(outcome) == 0:
        return
    regressors = Regressors(np.ones((1, len(outcome))), covariates.matrix)
    gram = regressors.gram(regressors.features[0])
    sums = regressors.sums(centred / np.linalg.norm(centred))
    own = (np.diag(gram) - gram[0] ** 2 / len(outcome))[1:]
    if len(copies := np.flatnonzero(sums[1:] ** 2 > (1 - _COLLINEAR) * own.clip(min=1e-12))):
        raise ValueError(
            f"The covariate {covariates.names[copies[0]]!r} is {name} itself, so balancing it "
            "would remove the effect. Leave it out of X, or list the covariates by name."
        )
    whiten = whitener(gram)
    if np.sum((sums @ whiten) ** 2) > 1 - _COLLINEAR and len(outcome) > len(gram):
        influence = np.abs(whiten @ (sums @ whiten))[1:] * np.sqrt(own.clip(min=0))
        names = [covariates.names[j] for j in np.flatnonzero(influence > 1e-4)]
        warn(
            f"The covariates {names[:5]} determine {name} exactly, so its jump is 0 by "
            "construction. Leave out any that are computed from it."
        )
