"""The two uses of covariates: to be balanced exactly, or to be learned from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_rdd._algebra import centre_and_scale, monomials
from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.data.columns import refuse_missing_labels
from sklearn_rdd.data.covariates import (
    MAX_COVARIATES,
    Covariates,
    keep_independent,
    read_covariates,
    refuse_outcome_as_covariate,
)
from sklearn_rdd.data.observations import Observations

NamedColumns = list[tuple[str, pd.Series]]


def with_balanced_covariates(
    observations: Observations, columns: NamedColumns, order: int
) -> Observations:
    """Encode the columns, and keep those that the moment conditions do not balance already."""
    encoded = _encode(observations, columns)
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
    return replace(observations, raw_covariates=raw)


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
