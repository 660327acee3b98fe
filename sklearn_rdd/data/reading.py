"""From a source and a stated design to checked `Observations`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data import boundary, checks
from sklearn_rdd.data.columns import to_booleans, to_floats
from sklearn_rdd.data.covariate_roles import with_balanced_covariates, with_raw_covariates
from sklearn_rdd.data.distances import is_in_window
from sklearn_rdd.data.geometry import canonical_order
from sklearn_rdd.data.labels import Labels
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import as_list, check_choice, check_number
from sklearn_rdd.data.roles import Roles
from sklearn_rdd.data.running import COMPARISONS, RunningVariables, read_running
from sklearn_rdd.data.signature import RowSignature
from sklearn_rdd.data.source import Source
from sklearn_rdd.data.stated_design import (
    FitInput,
    StatedDesign,
    is_single_number,
    with_private_arrays,
)


def read_observations(
    source: Source, design: StatedDesign, order: int, *, learns_from_covariates: bool = False
) -> Observations:
    """Check the input for a smoothness class of this order, and put its rows in canonical order."""
    _check_treated(design.treated)
    positions = design.roles.locate(source.header)
    design.estimand.check_running_variables(len(positions.running))
    if learns_from_covariates and not positions.covariates:
        raise ValueError("adjustment needs covariates: name the columns to learn from.")

    # Every column is read before any row is chosen, since each may have missing values.
    is_cutoff_used = design.estimand.is_at_cutoff or not design.has_own_region
    running = read_running(source, positions.running, design.cutoff, is_cutoff_used=is_cutoff_used)
    is_treated = _read_arms(source, design, running)
    covariates = [
        (source.header.label(position), source.column(position))
        for position in positions.covariates
    ]
    observations = _read_rows(source, design, running, positions.running, is_treated)

    if "treatment" in design.roles:
        boundary.check_overlap(observations)
    elif not callable(design.treated):
        boundary.warn_if_rounded_across(observations, design.treated)

    if design.window is not None:
        observations = observations.take(is_in_window(observations, design.window))
    _check_support(observations, order)

    if learns_from_covariates:
        raw = source.select(positions.covariates, observations.input_rows)
        return with_raw_covariates(observations, covariates, raw)
    if covariates:
        return with_balanced_covariates(observations, covariates, order)
    return observations


def recentre(observations: Observations, source: Source, cutoff: Any, order: int) -> Observations:
    """The same rows and arms, measured from another cutoff."""
    design = replace(observations.input.design, cutoff=cutoff)
    running = read_running(source, design.roles.locate(source.header).running, cutoff)
    x = running.x.take(observations.input_rows, axis=0)

    moved = replace(
        observations,
        x=x,
        axes=running.axes,
        distance=design.estimand.distance(x, observations.treated),
        input=replace(observations.input, design=design),
        # The sample weights are judged on the rows near the cutoff, and so must be judged again.
        are_precisions=True,
        are_counts=True,
    )
    checks.require_enough_places(moved, order)
    boundary.warn_if_cutoff_is_off_boundary(moved)
    return moved


def _read_arms(source: Source, design: StatedDesign, running: RunningVariables) -> Booleans:
    """A row whose arm is unknown counts as not treated, until it is dropped."""
    if "treatment" in design.roles:
        is_treated = to_booleans(*design.roles.read(source, "treatment"))
    else:
        is_treated = running.assign_arms(design.treated)
    return is_treated & ~source.is_missing


def _read_rows(
    source: Source,
    design: StatedDesign,
    running: RunningVariables,
    running_positions: list[int],
    is_treated: Booleans,
) -> Observations:
    """Read the roles, and keep the rows that are complete and have some weight."""
    roles = design.roles
    sample_weight = _read_sample_weight(source, roles)
    noise_variance = _read_noise_variance(source, roles)
    y = _read_numbers(source, roles, "y")
    takeup = _read_numbers(source, roles, "takeup")
    clusters = _read_clusters(source, roles)

    rows = _usable_rows(canonical_order(running.x, is_treated), source.is_missing, sample_weight)
    x = running.x.take(rows, axis=0)
    treated = is_treated[rows]
    missing_rows = np.flatnonzero(source.is_missing)
    checks.require_both_arms(x, treated, running.axes, len(missing_rows))

    # The order of tied rows matters only to arrays that are to be reused.
    checks_ties = bool(roles.arrays) and bool((x[1:] == x[:-1]).all(axis=1).any())
    signature = RowSignature.of(source, running_positions, roles.arrays.get("y"), checks_ties)
    fit_input = FitInput(
        design=with_private_arrays(design),
        header=source.header,
        treated=is_treated,
        missing_rows=missing_rows,
        array_roles=tuple(roles.arrays),
        signature=signature,
    )

    unit_weight = np.broadcast_to(1.0, len(rows))
    return Observations(
        x=x,
        axes=running.axes,
        treated=treated,
        distance=design.estimand.distance(x, treated),
        sample_weight=unit_weight if sample_weight is None else sample_weight[rows],
        input=fit_input,
        input_rows=rows,
        input_noise=noise_variance,
        y=None if y is None else y[rows],
        takeup=None if takeup is None else takeup[rows],
        clusters=tuple(labels.take(rows) for labels in clusters),
        y_name=roles.outcome_name(source.header) or "y",
        index=source.index,
    )


def _usable_rows(rows: Integers, is_missing: Booleans, sample_weight: Floats | None) -> Integers:
    is_usable = ~is_missing
    if sample_weight is not None:
        is_usable &= sample_weight > 0
    return rows if is_usable.all() else rows[is_usable[rows]]


def _check_treated(treated: Any) -> None:
    if pd.api.types.is_list_like(treated):
        raise ValueError("treated takes a rule, such as '>='. Pass a column to fit, as treatment.")
    if not callable(treated):
        check_choice(treated, "treated, unless a callable,", COMPARISONS)


def _check_support(observations: Observations, order: int) -> None:
    """Whether these rows can support the estimand."""
    checks.require_representable_scale(observations, order)
    checks.require_enough_places(observations, order)

    # A single comparison puts the cutoff on the boundary. Any other region may miss it.
    may_miss_boundary = observations.input.design.has_own_region or len(observations.axes) > 1
    if observations.estimand.is_at_cutoff and may_miss_boundary:
        boundary.warn_if_cutoff_is_off_boundary(observations)

    for labels in observations.clusters:
        checks.check_clusters(observations, labels.codes)


def _read_numbers(source: Source, roles: Roles, role: str) -> Floats | None:
    return to_floats(*roles.read(source, role)) if role in roles else None


def _read_nonnegative(source: Source, roles: Roles, role: str) -> Floats | None:
    numbers = _read_numbers(source, roles, role)
    n_negative = 0 if numbers is None else np.count_nonzero(numbers < 0)
    if n_negative:
        raise ValueError(f"{role} has {n_negative} negative value(s); it must be zero or more.")
    return numbers


def _read_sample_weight(source: Source, roles: Roles) -> Floats | None:
    sample_weight = _read_nonnegative(source, roles, "sample_weight")
    if sample_weight is not None and not sample_weight.any():
        raise ValueError("Every sample_weight is zero; at least some must be positive.")
    return sample_weight


def _read_noise_variance(source: Source, roles: Roles) -> Floats | None:
    given = roles.arrays.get("noise_variance")
    if is_single_number(given):
        variance = check_number(as_list(given)[0], "noise_variance")
        return np.broadcast_to(variance, source.n_rows)
    return _read_nonnegative(source, roles, "noise_variance")


def _read_clusters(source: Source, roles: Roles) -> list[Labels]:
    if "clusters" not in roles:
        return []
    return [Labels.of(*roles.read(source, "clusters"))]
