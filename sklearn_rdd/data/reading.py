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

# Variances and covariances that were rounded, or found as differences of sums, may imply a
# correlation a little beyond 1.
_ROUNDED_CORRELATION = 1.01
_ROUNDING = 1e-6
# The steps between this many values show whether a score lies on a grid.
_ROWS_FOR_GRID = 100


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
    noise_variance = _read_variance(source, roles, "noise_variance")
    takeup_variance = _read_variance(source, roles, "takeup_variance")
    takeup_covariance = _read_covariance(source, roles, noise_variance, takeup_variance)
    y = _read_numbers(source, roles, "y")
    takeup = _read_numbers(source, roles, "takeup")
    clusters = roles.read_clusters(source)

    rows = _usable_rows(canonical_order(running.x, is_treated), source.is_missing, sample_weight)
    x = running.x.take(rows, axis=0)
    treated = is_treated[rows]
    missing_rows = np.flatnonzero(source.is_missing)
    checks.require_both_arms(x, treated, running.axes, len(missing_rows))

    kept = with_private_arrays(design)
    signature = RowSignature.of(source, running_positions, _single_columns(kept), _is_on_grid(x))
    fit_input = FitInput(
        design=kept,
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
        takeup_noise=takeup_variance,
        takeup_covariance=takeup_covariance,
        clusters=tuple(labels.take(rows) for labels in clusters),
        y_name=roles.outcome_name(source.header) or "y",
        index=source.index,
    )


def _single_columns(design: StatedDesign) -> dict[str, pd.Series]:
    """The arrays that have a value for each row; of two ways of clustering, the first."""
    return {
        role: values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values
        for role, values in design.roles.arrays.items()
        if not is_single_number(values)
    }


def _is_on_grid(x: Floats) -> bool:
    """Whether sorted values have ties, or equal steps, which a continuous score has not."""
    steps = np.diff(x[:_ROWS_FOR_GRID, 0])
    has_equal_steps = np.isclose(steps[1:], steps[:-1], atol=0).sum() >= len(steps) / 2
    return has_equal_steps or bool((x[1:] == x[:-1]).all(axis=1).any())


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


def _read_variance(source: Source, roles: Roles, role: str) -> Floats | None:
    given = roles.arrays.get(role)
    if is_single_number(given):
        return np.broadcast_to(check_number(as_list(given)[0], role), source.n_rows)
    return _read_nonnegative(source, roles, role)


def _read_covariance(
    source: Source, roles: Roles, y_variance: Floats | None, takeup_variance: Floats | None
) -> Floats | None:
    role = "takeup_covariance"
    if role not in roles:
        return None
    if y_variance is None or takeup_variance is None:
        raise ValueError(f"{role} needs both noise_variance and takeup_variance beside it.")

    given = roles.arrays.get(role)
    if is_single_number(given):
        number = check_number(as_list(given)[0], role, low=-np.inf)
        covariance = np.full(source.n_rows, number)
    else:
        covariance = to_floats(*roles.read(source, role))

    largest = np.sqrt(y_variance * takeup_variance)
    is_impossible = np.abs(covariance) > _ROUNDED_CORRELATION * largest + _ROUNDING * largest.max()
    n_impossible = np.count_nonzero(is_impossible & ~source.is_missing)
    if n_impossible:
        raise ValueError(
            f"{role} implies a correlation beyond ±1 in {n_impossible} row(s). Like noise_variance "
            "and takeup_variance, it must be that of one observation, and not of a cell's mean; "
            "and all three must have one divisor, n or n − 1."
        )
    return covariance.clip(-largest, largest)
