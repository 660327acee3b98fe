"""Validated data: the `Sample` that a bound selector sees, and the `Study` around it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_rdd._typing import Booleans, Estimand, Floats, Integers, Rows
from sklearn_rdd.sample.covariates import Covariates
from sklearn_rdd.sample.geometry import arm_slices, is_sorted, place_starts
from sklearn_rdd.sample.running import Axis

ARM_NAMES = ("control", "treated")


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a `BoundSelector` may use. Its arrays are read-only.

    Attributes
    ----------
    x : ndarray of shape (n, d)
        The running variables minus the cutoff.
    y : ndarray of shape (n,)
        The outcome, less the fitted effect of any covariates.
    treated : ndarray of bool, shape (n,)
    weight : ndarray of shape (n,)
        Positive relative precisions; all one without `sample_weight`.
    """

    x: Floats
    y: Floats
    treated: Booleans
    weight: Floats

    def __post_init__(self) -> None:
        for field in fields(self):
            view = np.asarray(getattr(self, field.name)).view()
            view.flags.writeable = False
            object.__setattr__(self, field.name, view)

    def arms(self) -> tuple["Sample", "Sample"]:
        """The control rows and the treated rows."""
        masks = (~self.treated, self.treated)
        control, treated = arm_slices(self.treated) if is_sorted(self.treated) else masks
        return self.take(control), self.take(treated)

    def take(self, rows: Rows) -> "Sample":
        """Some of the rows."""
        return Sample(self.x[rows], self.y[rows], self.treated[rows], self.weight[rows])


@dataclass(frozen=True, eq=False)
class Study:
    """The rows that take part in a fit, in canonical order: by arm, then by coordinates."""

    x: Floats
    y: Floats | None
    treated: Booleans
    weight: Floats
    distance: Floats
    estimand: Estimand
    axes: tuple[Axis, ...]
    # The names of all the columns of X, and whether the arms came from `treatment`.
    columns: list[Any]
    has_treatment: bool
    # Where each row stood in the input, and the arm of every input row, used or not.
    input_rows: Integers
    input_treated: Booleans
    # A known noise variance, for every input row.
    input_noise: Floats | None = None
    covariates: Covariates | None = None
    clusters: Integers | None = None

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

    def take(self, rows: Rows) -> "Study":
        """Some of the rows, which must stay in order. Covariates are attached after this step."""
        per_row = ("x", "y", "treated", "weight", "distance", "input_rows", "clusters")
        columns = {name: getattr(self, name) for name in per_row}
        return replace(self, **{name: v[rows] for name, v in columns.items() if v is not None})

    def sample(self, outcome: Floats) -> Sample:
        return Sample(self.x, outcome, self.treated, self.weight)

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

    def to_input_order(self, values: Floats, rows: Integers) -> Floats:
        """Spread the values of some rows over the input's rows, with zero elsewhere."""
        spread = np.zeros(len(self.input_treated))
        spread[self.input_rows[rows]] = values
        return spread
