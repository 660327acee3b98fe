"""The two uses of covariates: to be balanced exactly, or to be learned from."""

from dataclasses import replace

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_rdd._algebra import centre_and_scale, monomials
from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.data.arm_interactions import find_interactions
from sklearn_rdd.data.columns import refuse_missing_labels
from sklearn_rdd.data.covariates import (
    MAX_COVARIATES,
    Covariates,
    keep_independent,
    read_covariates,
    refuse_outcome_as_covariate,
)
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.score_proxies import find_proxies
from sklearn_rdd.exceptions import warn

NamedColumns = list[tuple[str, pd.Series]]


def with_balanced_covariates(
    observations: Observations, columns: NamedColumns, order: int
) -> Observations:
    """Encode the columns, and keep those that the moment conditions do not balance already."""
    encoded = _encode(observations, columns)

    interactions = _find_interactions(observations, columns)
    if len(interactions) == len(columns):
        return replace(observations, has_covariates=True)
    if interactions:
        others = [column for j, column in enumerate(columns) if j not in interactions]
        encoded = read_covariates(others, observations.input_rows)

    effect, trend = _effect_and_trend(observations, order)
    kept = keep_independent(encoded, effect, trend, observations.sample_weight)
    return replace(observations, covariates=kept, has_covariates=True)


def with_raw_covariates(
    observations: Observations, columns: NamedColumns, raw: Data
) -> Observations:
    """A regressor sees the columns as they came, but they are checked like any others."""
    for name, column in columns:
        refuse_missing_labels(column, f"Column {name!r}")

    numeric = [(name, column) for name, column in columns if column.dtype.kind in "biuf"]
    if numeric:
        _encode(observations, numeric[:MAX_COVARIATES])

    interactions = _find_interactions(observations, columns)
    others = [j for j in range(len(columns)) if j not in interactions]
    found = find_proxies(observations, [columns[j][1] for j in others])
    proxies = [others[j] for j in found]
    if proxies:
        warn(
            f"Ignored the covariates {[columns[j][0] for j in proxies]}: near the boundary they "
            "all but give away the running variables or the arm, so a regressor would learn part "
            "of the effect from them and remove it. Leave them out of covariates."
        )

    ignored = interactions + proxies
    if len(ignored) == len(columns):
        return observations
    for j in ignored:
        raw = _held_constant(raw, j, columns[j][1].iloc[observations.input_rows])
    return replace(observations, raw_covariates=raw)


def _find_interactions(observations: Observations, columns: NamedColumns) -> list[int]:
    interactions = find_interactions(observations, [column for _, column in columns])
    if interactions:
        warn(
            f"Ignored the covariates {[columns[j][0] for j in interactions]}: they, or a "
            "combination of them, are constant in one arm and vary in the other, as an interaction "
            "with the arm does. Adjusting for that would change which effect is estimated. Leave "
            "it out of covariates; for effects that differ between groups, use effects_by_group."
        )
    return interactions


def _held_constant(raw: Data, position: int, column: pd.Series) -> Data:
    """With one value throughout a column. It stays, since a pipeline may ask for it by name."""
    # The first row of the value with the least hash is the same value in any order of the rows.
    row = int(pd.util.hash_pandas_object(column, index=False).argmin())
    same_row = np.full(len(column), row)

    if isinstance(raw, pd.DataFrame):
        held = raw.copy()
        held.isetitem(position, raw.iloc[same_row, position].array)
        return held
    if sparse.issparse(raw):
        is_kept = np.arange(raw.shape[1]) != position
        return raw.multiply(is_kept).asformat(raw.format)
    if isinstance(raw, np.ndarray):
        held = raw.copy()
        held[:, position] = raw[row, position]
        return held

    frame = nw.from_native(raw, eager_only=True)
    return frame.with_columns(frame[frame.columns[position]][same_row]).to_native()


def _encode(observations: Observations, columns: NamedColumns) -> Covariates:
    encoded = read_covariates(columns, observations.input_rows)
    for name, outcome in (("y", observations.y), ("takeup", observations.takeup)):
        if outcome is not None:
            refuse_outcome_as_covariate(encoded, outcome, name)
    return encoded


def _effect_and_trend(observations: Observations, order: int) -> tuple[Floats, Floats]:
    """The regressor whose coefficient is the effect, and those that any weights balance."""
    x = observations.x
    estimand = observations.estimand
    centre, scale = centre_and_scale(x, observations.sample_weight)
    shared = monomials((x - centre) / scale, order - 1)

    # At the cutoff the treated arm has a polynomial of its own, one of whose terms is the effect.
    # Along a boundary it has only a constant.
    degree = order - 1 if estimand.is_at_cutoff else 0
    treated_terms = observations.treated * monomials(x / scale, degree)
    effect = treated_terms[estimand.derivative]
    other_terms = np.delete(treated_terms, estimand.derivative, axis=0)
    return effect, np.vstack([shared, other_terms])
