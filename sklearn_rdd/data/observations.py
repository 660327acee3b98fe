"""Validated data: the `Sample` that a bound selector sees, and the `Observations` around it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Integers, Rows
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.covariates import Covariates
from sklearn_rdd.data.estimands import Estimand
from sklearn_rdd.data.geometry import arm_slices, place_starts
from sklearn_rdd.data.sample import ARM_NAMES, Sample


def is_binary(values: Floats) -> bool:
    """Whether the values are 0 and 1. A glance at the first few settles most cases."""
    is_zero_or_one = all(((part == 0) | (part == 1)).all() for part in (values[:50], values))
    return is_zero_or_one and values.min() < values.max()


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that take part in a fit, in canonical order: by arm, then by coordinates."""

    x: Floats
    y: Floats | None
    treated: Booleans
    sample_weight: Floats
    distance: Floats
    estimand: Estimand
    axes: tuple[Axis, ...]
    # The names of all the columns of X, and which further arguments `fit` was given.
    columns: list[Any]
    given: tuple[str, ...]
    # Where each row stood in the input, and the arm of every input row, used or not.
    input_rows: Integers
    input_treated: Booleans
    # A known noise variance, for every input row.
    input_noise: Floats | None = None
    covariates: Covariates | None = None
    clusters: Integers | None = None
    cluster_labels: Any = None
    takeup: Floats | None = None
    # Whether any were asked for; they may all have been collinear.
    has_covariates: bool = False
    # For a learned adjustment, in place of `covariates`: the user's columns at these rows.
    raw_covariates: Any = None
    # For messages: the names of y and of the rows, and the input rows with a missing value.
    y_name: str = "y"
    index: Any = None
    missing_rows: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    # What the sample weights turn out to be. Sampling weights are not precisions.
    is_weighted: bool = False
    are_precisions: bool = True
    are_counts: bool = True

    @property
    def precision(self) -> Floats:
        """One over each row's variance, up to a factor."""
        return self.sample_weight if self.are_precisions else np.broadcast_to(1.0, len(self.x))

    @cached_property
    def arms(self) -> tuple[slice, slice]:
        return arm_slices(self.treated)

    @cached_property
    def starts(self) -> Integers:
        """The first row of each distinct place."""
        return place_starts(self.x, self.treated)

    @cached_property
    def arm_starts(self) -> tuple[Integers, Integers]:
        split = np.searchsorted(self.starts, self.arms[1].start)
        return self.starts[:split], self.starts[split:]

    def take(self, rows: Rows) -> "Observations":
        """Some of the rows, which must stay in order. Covariates are attached after this step."""
        per_row = (
            "x",
            "y",
            "treated",
            "sample_weight",
            "distance",
            "input_rows",
            "clusters",
            "takeup",
        )
        columns = {name: getattr(self, name) for name in per_row}
        return replace(self, **{name: v[rows] for name, v in columns.items() if v is not None})

    def nearest(self, arm: slice, n_rows: int) -> Integers:
        """So many of an arm's rows nearest the boundary, with all ties."""
        distance = self.distance[arm]
        last = min(n_rows, len(distance)) - 1
        if self.x.shape[1] == 1 and self.estimand.is_at_cutoff:
            low, high = self.x[[arm.start, arm.stop - 1], 0]
            # An arm on one side of the cutoff is in order of distance already.
            if low >= 0:
                count = np.searchsorted(distance, distance[last] * (1 + 1e-6), "right")
                return np.arange(arm.start, arm.start + count)
            if high <= 0:
                first = np.searchsorted(self.x[arm, 0], -distance[-1 - last] * (1 + 1e-6))
                return np.arange(arm.start + first, arm.stop)
        limit = np.partition(distance, last)[last]
        return arm.start + np.flatnonzero(distance <= limit * (1 + 1e-6))

    def name_row(self, row: int) -> str:
        position = int(self.input_rows[row])
        if self.index is None or (label := self.index[position : position + 1].tolist()) == [
            position
        ]:
            return f"the row at position {position}"
        return f"the row labelled {label[0]!r} (position {position})"

    def sample(self, outcome: Floats) -> Sample:
        noise = None if self.input_noise is None else self.input_noise[self.input_rows]
        per_row = (
            self.x,
            outcome,
            self.treated,
            self.sample_weight,
            noise,
            self.clusters,
            self.distance,
        )
        return Sample(*per_row, self.are_precisions, self.estimand.derivative, self.estimand.name)

    def require_rows_for_noise(self) -> None:
        for name, arm in zip(ARM_NAMES, self.arms, strict=True):
            if arm.stop - arm.start < 2:
                raise ValueError(
                    f"The {name} arm has one row, too few to estimate its noise. "
                    "Pass noise_variance."
                )

    def require_spare_rows(self, n_coefficients: int) -> None:
        n_rows = len(self.x)
        if n_rows <= n_coefficients:
            raise ValueError(
                f"A fit of {n_coefficients} coefficients to {n_rows} rows leaves no residuals to "
                "estimate the noise from. Use fewer covariates or more rows."
            )

    def require_several_clusters(self, n_carrying: int) -> None:
        if n_carrying < 2:
            raise ValueError(
                f"All the rows that carry weight, of {len(self.x)}, are in one cluster; "
                "clustered errors need several clusters near the boundary."
            )

    def to_input_order(self, values: Floats, rows: Rows = slice(None)) -> Floats:
        """Spread the values of some rows over the input's rows, with zero elsewhere."""
        spread = np.zeros(len(self.input_treated))
        spread[self.input_rows[rows]] = values
        return spread
