"""The checked rows that take part in a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Integers, Rows
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.covariates import Covariates
from sklearn_rdd.data.estimands import Estimand
from sklearn_rdd.data.geometry import arm_slices, even_cells, place_starts
from sklearn_rdd.data.labels import Labels
from sklearn_rdd.data.sample import ARM_NAMES, Sample
from sklearn_rdd.data.stated_design import FitInput

# Distances within this factor are ties, so that rounding in a change of units cannot part them.
_TIE = 1 + 1e-6
# A glance at this many values shows that most outcomes are not binary.
_GLANCE = 50
# About as many as a rule for the bound can tell apart.
_CELLS_PER_ARM = 40
_PER_ROW = ("x", "y", "treated", "sample_weight", "distance", "input_rows", "takeup")

_USER_POSITIONS: ContextVar[Integers | None] = ContextVar("user_positions", default=None)


@contextmanager
def numbering_rows(positions: Integers | None) -> Iterator[None]:
    """While a tool fits some of the user's rows, messages give their positions in the whole."""
    token = _USER_POSITIONS.set(positions)
    try:
        yield
    finally:
        _USER_POSITIONS.reset(token)


def is_binary(values: Floats) -> bool:
    """Whether the values are 0 and 1, and both occur."""
    for part in (values[:_GLANCE], values):
        if not ((part == 0) | (part == 1)).all():
            return False
    return bool(values.min() < values.max())


@dataclass(frozen=True, eq=False)
class Observations:
    """In canonical order: controls first, and each arm by its coordinates.

    A place is a run of rows with the same coordinates and arm.
    """

    # The running variables minus the cutoff, of shape (n, d), and how they were read.
    x: Floats
    axes: tuple[Axis, ...]
    treated: Booleans
    distance: Floats
    sample_weight: Floats

    # What the fit was given, and where each of these rows stood in it.
    input: FitInput
    input_rows: Integers
    # A known noise variance, for every input row.
    input_noise: Floats | None = None

    y: Floats | None = None
    takeup: Floats | None = None
    # If they are known: take-up's variance, and its covariance with y, for every input row.
    takeup_noise: Floats | None = None
    takeup_covariance: Floats | None = None
    # One set of labels for each way of clustering.
    clusters: tuple[Labels, ...] = ()

    # The covariates to balance, and whether any were asked for: all may have been collinear.
    covariates: Covariates | None = None
    has_covariates: bool = False
    # For a learned adjustment, in their place: the user's columns at these rows, if any is usable.
    raw_covariates: Any = None

    # What the sample weights turn out to be. Sampling weights are neither.
    are_precisions: bool = True
    are_counts: bool = True

    # For messages.
    y_name: str = "y"
    index: Any = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def estimand(self) -> Estimand:
        return self.input.design.estimand

    @property
    def is_weighted(self) -> bool:
        return "sample_weight" in self.input.design.roles

    @property
    def precision(self) -> Floats:
        """One over each row's variance, up to a factor."""
        return self.sample_weight if self.are_precisions else np.broadcast_to(1.0, len(self))

    @cached_property
    def cells(self) -> Integers:
        """Each row's cell, in a coarse partition of the running variables."""
        return even_cells(self.x, self.treated, self.starts, _CELLS_PER_ARM)

    @cached_property
    def cluster_codes(self) -> Integers | None:
        """Each row's cluster as a number, for code that knows only one way of clustering.

        Of two ways it is the one that binds more neighbouring rows together: in a panel of units by
        days, the day.
        """
        if len(self.clusters) < 2:
            return self.clusters[0].codes if self.clusters else None

        def n_parts(labels: Labels) -> int:
            return len(np.unique(labels.codes * (2 * _CELLS_PER_ARM) + self.cells))

        return min(self.clusters, key=n_parts).codes

    @cached_property
    def arms(self) -> tuple[slice, slice]:
        """The control rows and the treated rows."""
        return arm_slices(self.treated)

    @property
    def arm_sizes(self) -> tuple[int, int]:
        control, treated = self.arms
        return control.stop - control.start, treated.stop - treated.start

    @property
    def has_free_weights(self) -> bool:
        """Whether sample weights were given that are not known to be counts of rows."""
        return not self.are_counts

    @property
    def rows_per_observation(self) -> Floats:
        """1, unless the observations are the cells of rows in an engine."""
        return np.broadcast_to(1.0, len(self))

    @property
    def rows_by_arm(self) -> tuple[int, int]:
        control, treated = (int(self.rows_per_observation[arm].sum()) for arm in self.arms)
        return control, treated

    @property
    def n_missing(self) -> int:
        return len(self.input.missing_rows)

    @property
    def n_unused(self) -> int:
        """The rows outside the window, or of zero weight."""
        return self.input.header.n_rows - len(self) - self.n_missing

    @cached_property
    def starts(self) -> Integers:
        """The first row of each place."""
        return place_starts(self.x, self.treated)

    @cached_property
    def arm_starts(self) -> tuple[Integers, Integers]:
        n_control_places = np.searchsorted(self.starts, self.arms[1].start)
        return self.starts[:n_control_places], self.starts[n_control_places:]

    def arms_among(self, rows: Integers) -> tuple[slice, slice]:
        """Which of some sorted rows are controls, and which are treated."""
        n_control = int(np.searchsorted(rows, self.arms[1].start))
        return slice(0, n_control), slice(n_control, len(rows))

    def take(self, rows: Rows) -> "Observations":
        """Some of the rows, which must stay in order. Covariates are attached after this step."""
        columns = {name: getattr(self, name) for name in _PER_ROW}
        taken = {name: values[rows] for name, values in columns.items() if values is not None}
        clusters = tuple(labels.take(rows) for labels in self.clusters)
        return replace(self, clusters=clusters, **taken)

    def input_beyond(self, distance: float) -> Any:
        """The rows of the input at this distance or more, as `FitCall.take` wants them."""
        return np.sort(self.input_rows[self.distance >= distance])

    def nearest(self, arm: slice, n_rows: int) -> Integers:
        """So many of an arm's rows nearest the boundary, with all ties."""
        distance = self.distance[arm]
        last = min(n_rows, len(distance)) - 1

        if self.x.shape[1] == 1 and self.estimand.is_at_cutoff:
            # An arm on one side of the cutoff is in order of distance already.
            x = self.x[arm, 0]
            if x[0] >= 0:
                n_within = np.searchsorted(distance, distance[last] * _TIE, "right")
                return np.arange(arm.start, arm.start + n_within)
            if x[-1] <= 0:
                n_beyond = np.searchsorted(x, -distance[-1 - last] * _TIE)
                return np.arange(arm.start + n_beyond, arm.stop)

        radius = np.partition(distance, last)[last]
        return arm.start + np.flatnonzero(distance <= radius * _TIE)

    def sample(self, outcome: Floats) -> Sample:
        """These rows as a rule for the bound sees them."""
        return Sample(
            x=self.x,
            y=outcome,
            treated=self.treated,
            weight=self.sample_weight,
            noise_variance=None if self.input_noise is None else self.input_noise[self.input_rows],
            clusters=self.cluster_codes,
            distance=self.distance,
            are_precisions=self.are_precisions,
            derivative=self.estimand.derivative,
            estimand=self.estimand.name,
        )

    def to_input_order(self, values: Floats, rows: Rows = slice(None)) -> Floats:
        """Spread the values of some rows over the input's rows, with zero elsewhere."""
        spread = np.zeros(self.input.header.n_rows)
        spread[self.input_rows[rows]] = values
        return spread

    def name_row(self, row: int) -> str:
        """As the user would look it up."""
        input_row = int(self.input_rows[row])
        user_positions = _USER_POSITIONS.get()
        position = input_row if user_positions is None else int(user_positions[input_row])

        if self.index is not None:
            (label,) = self.index[input_row : input_row + 1].tolist()
            if label != position:
                return f"the row labelled {label!r} (position {position})"
        return f"the row at position {position}"

    def require_rows_for_noise(self) -> None:
        for name, n_rows in zip(ARM_NAMES, self.arm_sizes, strict=True):
            if n_rows < 2:
                raise ValueError(
                    f"The {name} arm has one row, too few to estimate its noise. "
                    "Pass noise_variance."
                )

    def require_spare_rows(self, n_coefficients: int) -> None:
        if len(self) <= n_coefficients:
            raise ValueError(
                f"A fit of {n_coefficients} coefficients to {len(self)} rows leaves no residuals "
                "to estimate the noise from. Use fewer covariates or more rows."
            )

    def require_several_clusters(self, n_carrying: int) -> None:
        if n_carrying < 2:
            raise ValueError(
                f"All the rows that carry weight, of {len(self)}, are in one cluster; "
                "clustered errors need several clusters near the boundary."
            )
