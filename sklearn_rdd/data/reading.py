"""From the arguments of `fit` to a `Observations`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._algebra import centre_and_scale, monomials
from sklearn_rdd._typing import Booleans, Data, EstimandName, Floats, Integers
from sklearn_rdd.data import boundary, checks
from sklearn_rdd.data.columns import refuse_missing_labels, to_booleans, to_floats
from sklearn_rdd.data.covariates import (
    MAX_COVARIATES,
    Covariates,
    keep_independent,
    read_covariates,
    refuse_outcome_as_covariate,
)
from sklearn_rdd.data.estimands import estimand_for
from sklearn_rdd.data.geometry import canonical_order
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_choice, check_number
from sklearn_rdd.data.running import COMPARISONS, assign_arms, choose_columns, read_running
from sklearn_rdd.data.table import Table, column_name


def read_study(
    table: Table,
    y: Data,
    *,
    order: int,
    cutoff: Any = 0.0,
    treated: Any = ">=",
    running: Any = None,
    covariates: Any = None,
    estimand: EstimandName = "point",
    window: float | None = None,
    derivative: int = 0,
    uses_covariates: str | None = "balanced",
    treatment: Data = None,
    sample_weight: Data = None,
    clusters: Data = None,
    noise_variance: Data = None,
    takeup: Data = None,
) -> Observations:
    """Validate the input for a smoothness class of the given order.

    The covariates are "balanced", or kept as they came to be "learned" from, or with None not read.
    """
    check_choice(estimand, "estimand", ("point", "weighted"))
    if pd.api.types.is_list_like(treated):
        raise ValueError("treated takes a rule, such as '>='. Pass a column to fit, as treatment.")
    if not callable(treated):
        check_choice(treated, "treated, unless a callable,", COMPARISONS)
    running_columns, covariate_columns = choose_columns(table, running, covariates)
    if derivative and (len(running_columns) > 1 or estimand != "point"):
        raise ValueError(
            f'derivative=1 supports one running variable and estimand="point"; got '
            f"{len(running_columns)} and {estimand!r}."
        )
    if uses_covariates == "learned" and not covariate_columns:
        raise ValueError("adjustment needs covariates: name the columns to learn from.")
    covariate_columns = covariate_columns if uses_covariates else []
    is_custom_region = treatment is not None or callable(treated)
    x, axes, stored = read_running(
        table, running_columns, cutoff, is_cutoff_used=estimand == "point" or not is_custom_region
    )
    if treatment is None:
        is_treated = assign_arms(treated, x, stored) & ~table.is_missing
    else:
        column = table.beside(treatment, "treatment")
        is_treated = to_booleans(column, "treatment") & ~table.is_missing
    weight, noise = _read_weight(table, sample_weight), _read_noise(table, noise_variance)
    per_row: dict[str, Any] = {
        "y": None if y is None else to_floats(table.beside(y, "y"), "y"),
        "takeup": None if takeup is None else to_floats(table.beside(takeup, "takeup"), "takeup"),
    }
    per_row["clusters"], cluster_labels = _read_clusters(table, clusters)
    balanced = [(table.label(position), table.column(position)) for position in covariate_columns]

    rows = canonical_order(x, is_treated)
    missing_rows = np.flatnonzero(table.is_missing)
    if weight is not None or len(missing_rows):
        rows = rows[(~table.is_missing & (weight is None or weight > 0))[rows]]
    x, arm = x.take(rows, axis=0), is_treated[rows]
    checks.require_both_arms(x, arm, axes, len(missing_rows))
    taken = {name: None if values is None else values[rows] for name, values in per_row.items()}
    given = {"treatment": treatment, "clusters": clusters, "noise_variance": noise}
    observations = Observations(
        x=x,
        treated=arm,
        sample_weight=np.broadcast_to(1.0, len(rows)) if weight is None else weight[rows],
        distance=estimand_for(estimand, derivative).distance(x, arm),
        estimand=estimand_for(estimand, derivative),
        axes=axes,
        columns=table.names,
        given=tuple(name for name, values in given.items() if values is not None),
        input_rows=rows,
        input_treated=is_treated,
        input_noise=noise,
        y_name=column_name(y) or "y",
        index=table.index,
        missing_rows=missing_rows,
        is_weighted=weight is not None,
        y=taken["y"],
        cluster_labels=cluster_labels,
        takeup=taken["takeup"],
        clusters=taken["clusters"],
    )
    if treatment is not None:
        boundary.check_overlap(observations)
    elif not callable(treated):
        boundary.warn_if_rounded_across(observations, treated)
    if window is not None:
        observations = observations.take(
            _within(observations, check_number(window, "window", strict=True))
        )
    checks.require_representable_scale(observations, order)
    checks.require_enough_places(observations, order)
    if estimand == "point" and (is_custom_region or len(running_columns) > 1):
        boundary.warn_if_cutoff_is_off_boundary(observations)
    if observations.clusters is not None:
        checks.check_clusters(observations, observations.clusters)
    if uses_covariates == "learned":
        _check_for_learning(observations, balanced)
        return replace(
            observations, raw_covariates=table.select(covariate_columns, observations.input_rows)
        )
    return _with_covariates(observations, balanced, order) if balanced else observations


def recentre(
    observations: Observations,
    table: Table,
    *,
    cutoff: Any,
    running: Any,
    covariates: Any,
    order: int,
    **_: Any,
) -> Observations:
    """The study's rows and arms, measured from another cutoff."""
    positions = choose_columns(table, running, covariates)[0]
    x, axes, _stored = read_running(table, positions, cutoff, is_cutoff_used=True)
    x = x.take(observations.input_rows, axis=0)
    distance = observations.estimand.distance(x, observations.treated)
    observations = replace(
        observations, x=x, distance=distance, axes=axes, are_precisions=True, are_counts=True
    )
    checks.require_enough_places(observations, order)
    boundary.warn_if_cutoff_is_off_boundary(observations)
    return observations


def _with_covariates(
    observations: Observations, columns: list[tuple[str, pd.Series]], order: int
) -> Observations:
    encoded = _encode(observations, columns)
    kept = keep_independent(
        encoded, *_effect_and_trend(observations, order), observations.sample_weight
    )
    return replace(observations, covariates=kept, has_covariates=True)


def _encode(observations: Observations, columns: list[tuple[str, pd.Series]]) -> Covariates:
    encoded = read_covariates(columns, observations.input_rows)
    for name, outcome in ("y", observations.y), ("takeup", observations.takeup):
        if outcome is not None:
            refuse_outcome_as_covariate(encoded, outcome, name)
    return encoded


def _check_for_learning(observations: Observations, columns: list[tuple[str, pd.Series]]) -> None:
    for name, column in columns:
        refuse_missing_labels(column, f"Column {name!r}")
    if numeric := [(name, column) for name, column in columns if column.dtype.kind in "biuf"]:
        _encode(observations, numeric[:MAX_COVARIATES])


def _effect_and_trend(observations: Observations, order: int) -> tuple[Floats, Floats]:
    """The regressor whose coefficient is the effect, and those that any weights balance."""
    centre, scale = centre_and_scale(observations.x, observations.sample_weight)
    shared = monomials((observations.x - centre) / scale, order - 1)
    # Each arm has its own polynomial. Measured from the cutoff, one of its terms is the effect.
    own = observations.treated * monomials(
        observations.x / scale, order - 1 if observations.estimand.is_at_cutoff else 0
    )
    return own[observations.estimand.derivative], np.vstack(
        [shared, np.delete(own, observations.estimand.derivative, axis=0)]
    )


def _read_nonnegative(table: Table, values: Data, name: str) -> Floats:
    numbers = to_floats(table.beside(values, name), name)
    if count := np.count_nonzero(numbers < 0):
        raise ValueError(f"{name} has {count} negative value(s); it must be zero or more.")
    return numbers


def _read_weight(table: Table, sample_weight: Data) -> Floats | None:
    if sample_weight is None:
        return None
    weight = _read_nonnegative(table, sample_weight, "sample_weight")
    if not weight.any():
        raise ValueError("Every sample_weight is zero; at least some must be positive.")
    return weight


def _read_noise(table: Table, noise_variance: Data) -> Floats | None:
    if noise_variance is None:
        return None
    if np.ndim(noise_variance) == 0:
        number = np.asarray(noise_variance).item()
        return np.broadcast_to(check_number(number, "noise_variance"), table.n_rows)
    return _read_nonnegative(table, noise_variance, "noise_variance")


def _read_clusters(table: Table, clusters: Data) -> tuple[Integers | None, Any]:
    if clusters is None:
        return None, None
    labels = table.beside(clusters, "clusters")
    refuse_missing_labels(labels, "clusters")
    return pd.factorize(labels)


def _within(observations: Observations, window: float) -> Booleans:
    # A row on the window's edge stays in, however its value was rounded when stored.
    slack = max(axis.resolution * (abs(axis.origin) + window) for axis in observations.axes)
    is_inside = observations.distance <= window + 2 * slack
    checks.require_both_arms_in_window(observations, is_inside, window)
    return is_inside
