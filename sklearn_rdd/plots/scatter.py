"""The numbers behind `RDDisplay`: a fit's rows along one axis, their bins, and each arm's curve."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_rdd._compat.version1 import is_version1, with_arm_means
from sklearn_rdd._typing import Booleans, Data, Floats, Integers
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.columns import to_floats
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.source import Source
from sklearn_rdd.plots.bins import Binning, bin_margins, bin_means
from sklearn_rdd.plots.cells import copies_of_cells
from sklearn_rdd.plots.curves import anchored_curve
from sklearn_rdd.plots.fitted import reread
from sklearn_rdd.results.result import Result

# The shaded range holds this share of Σ |γᵢ|. All of it would include far rows that hardly count.
SHADED_SHARE = 0.99
# An arm's median only has to fall well inside the arm, so about this many rows are enough for it.
_ROWS_FOR_MEDIAN = 10_000


class Bins(NamedTuple):
    """For each bin: its mean position and outcome, half of that mean's interval, and its arm."""

    x: Floats
    y: Floats
    margin: Floats
    treated: Booleans
    is_in_hole: Booleans


@dataclass(frozen=True, eq=False)
class Scatter:
    """The rows of a fit as points (x, y) in a plane, and what was estimated from them."""

    # One entry for each row. The outcome is net of any covariates.
    x: Floats
    y: Floats
    treated: Booleans
    sample_weight: Floats
    gamma: Floats
    clusters: Integers | None

    # Where on the horizontal axis the arms are compared, and their means (or slopes) there.
    position: float
    arm_means: tuple[float, float]
    derivative: int
    conf_int: tuple[float, float]
    confidence_level: float

    x_label: str
    y_label: str
    # For dates, from whose cutoff x is counted.
    dates: Axis | None

    def weighted_range(self) -> tuple[float, float]:
        """The central range of x that holds `SHADED_SHARE` of the absolute weights."""
        magnitude = np.abs(self.gamma)
        has_weight = magnitude > 0
        tail = (1 - SHADED_SHARE) / 2
        low, high = np.quantile(
            self.x[has_weight],
            [tail, 1 - tail],
            weights=magnitude[has_weight],
            method="inverted_cdf",
        )
        return low, high

    def stretches(self, x_range: tuple[float, float] | None) -> list[Integers]:
        """The rows to show, in groups that no bin or curve may cross; control first.

        An arm may lie on both sides of the other, as when those with |x| > c are treated. So each
        arm is cut at the other's median, which in the usual design leaves it whole.
        """
        is_shown = self.sample_weight > 0
        if x_range is not None:
            low, high = x_range
            is_shown &= (low <= self.x) & (self.x <= high)

        step = 1 + len(self.x) // _ROWS_FOR_MEDIAN
        stretches = []
        for in_arm in (~self.treated, self.treated):
            other_median = np.median(self.x[~in_arm][::step])
            is_above = self.x > other_median
            stretches.append(np.flatnonzero(is_shown & in_arm & ~is_above))
            stretches.append(np.flatnonzero(is_shown & in_arm & is_above))
        return [rows for rows in stretches if len(rows) > 0]

    def is_cutoff_in_lower_arm(self, cutoff: float) -> bool:
        """Whether there are rows at the cutoff itself, and they go with those below it."""
        arms_at_cutoff = self.treated[self.x == cutoff]
        is_lower_treated = self.x[self.treated].mean() < self.x[~self.treated].mean()
        return len(arms_at_cutoff) > 0 and bool((arms_at_cutoff == is_lower_treated).all())

    def bins(self, stretches: list[Integers], binning: Binning) -> Bins:
        """The bins of all the stretches, each of which is binned by itself."""
        parts = [self._bin_stretch(rows, binning) for rows in stretches]
        return Bins(
            x=np.concatenate([part.x for part in parts]),
            y=np.concatenate([part.y for part in parts]),
            margin=np.concatenate([part.margin for part in parts]),
            treated=np.concatenate([part.treated for part in parts]),
            is_in_hole=np.concatenate([part.is_in_hole for part in parts]),
        )

    def curves(self, stretches: list[Integers]) -> tuple[tuple[Floats, Floats], ...]:
        """Each arm's curve as (x, y), through its stretch nearest to `position`."""

        def gap_to_position(rows: Integers) -> float:
            return np.abs(self.x[rows] - self.position).min()

        curves = []
        for arm, arm_mean in enumerate(self.arm_means):
            arm_stretches = [rows for rows in stretches if self.treated[rows[0]] == arm]
            if arm_stretches:
                nearest = min(arm_stretches, key=gap_to_position)
                curves.append(self._curve_through(nearest, arm_mean))
        return tuple(curves)

    def _bin_stretch(self, rows: Integers, binning: Binning) -> Bins:
        x = self.x[rows]
        y = self.y[rows]
        sample_weight = self.sample_weight[rows]
        clusters = None if self.clusters is None else self.clusters[rows]

        row_bin = binning.assign(x, arm=int(self.treated[rows[0]]))
        margin = bin_margins(row_bin, y, sample_weight, clusters, self.confidence_level)
        return Bins(
            x=bin_means(row_bin, x, sample_weight),
            y=bin_means(row_bin, y, sample_weight),
            margin=margin,
            treated=np.full(len(margin), self.treated[rows[0]]),
            is_in_hole=np.bincount(row_bin, binning.is_in_hole(x)) > 0,
        )

    def _curve_through(self, rows: Integers, arm_mean: float) -> tuple[Floats, Floats]:
        """The curve is fitted against the distance from `position`, and then turned back to x."""
        x = self.x[rows]
        direction = 1 if x.mean() > self.position else -1
        distance = (direction * (x - self.position)).clip(min=0)

        # Where the distance runs against x, a slope changes its sign and a mean does not.
        anchor = arm_mean * direction**self.derivative
        grid, heights = anchored_curve(
            distance, self.y[rows], self.sample_weight[rows], anchor, self.derivative
        )
        return self.position + direction * grid, heights


def read_scatter(
    result: Result, X: Data, y: Data, sample_weight: Data, clusters: Data, needs_clusters: bool
) -> Scatter:
    """All that the picture needs from a fit and from the data that it was fitted to."""
    wanted = {"y": y, "sample_weight": sample_weight}
    if needs_clusters:
        wanted["clusters"] = clusters
    observations = reread(result, X, wanted)

    estimate = result.inference
    if observations.y is None or np.isnan(estimate.value):
        raise ValueError("RDDisplay needs y, and an estimator that was fitted with it.")
    assert result.provenance.input is not None
    had_clusters = "clusters" in result.provenance.input.array_roles
    if needs_clusters and had_clusters and not observations.clusters:
        raise ValueError("The fit had clusters, so the bins' intervals need them: pass clusters.")
    row_weight = _weights_for_bins(observations, X, sample_weight)

    if is_version1(result):
        result = with_arm_means(result, observations)
    assert result.inference.arm_means is not None
    outcome = observations.y
    effects = result.diagnostics.covariate_effects
    if effects is not None:
        outcome = outcome - effects[observations.input_rows]

    y_label = observations.y_name
    if y_label == "y":
        # The outcome came with no name this time, but may have had one in the fit.
        y_label = result.provenance.outcome
    if effects is not None:
        y_label += ", adjusted"

    horizontal = _horizontal_axis(observations, result.diagnostics.extras.get("centroid"))
    scatter = Scatter(
        x=horizontal.x,
        y=outcome,
        treated=observations.treated,
        sample_weight=row_weight,
        gamma=estimate.weights[observations.input_rows],
        clusters=observations.cluster_codes,
        position=horizontal.position,
        arm_means=result.inference.arm_means,
        derivative=observations.estimand.derivative,
        conf_int=estimate.conf_int(),
        confidence_level=estimate.confidence_level,
        x_label=horizontal.label,
        y_label=y_label,
        dates=horizontal.dates,
    )
    if result.provenance.input is None or result.provenance.input.cell_axis is None:
        return scatter
    return _with_copies(scatter, copies_of_cells(result, observations))


def _with_copies(scatter: Scatter, n_copies: Integers) -> Scatter:
    """Each point as so many equal ones, which share its weights."""
    points = np.repeat(np.arange(len(n_copies)), n_copies)
    return replace(
        scatter,
        x=scatter.x[points],
        y=scatter.y[points],
        treated=scatter.treated[points],
        sample_weight=(scatter.sample_weight / n_copies)[points],
        gamma=(scatter.gamma / n_copies)[points],
    )


def _weights_for_bins(observations: Observations, X: Data, sample_weight: Data) -> Floats:
    """The sample weights that were passed for the picture, or else those of the fit."""
    if sample_weight is None:
        return observations.sample_weight
    column = Source(X, missing="drop").beside(sample_weight, "sample_weight")
    return to_floats(column, "sample_weight")[observations.input_rows]


class _HorizontalAxis(NamedTuple):
    x: Floats
    position: float
    label: str
    dates: Axis | None


def _horizontal_axis(observations: Observations, centroid: Floats | None) -> _HorizontalAxis:
    """The running variable itself; or if there are several, a distance, negative for controls."""
    if len(observations.axes) > 1:
        names = ", ".join(axis.name for axis in observations.axes)
        sign = np.where(observations.treated, 1, -1)
        return _HorizontalAxis(
            x=sign * observations.distance,
            position=0.0,
            label=f"distance in ({names}) to the {observations.estimand.distance_origin}",
            dates=None,
        )

    axis = observations.axes[0]
    position = axis.origin
    if centroid is not None:
        # An average along the boundary belongs at the centre of its weights, not at the cutoff.
        position = float(np.ravel(np.asarray(centroid))[0])
    return _HorizontalAxis(
        x=observations.x[:, 0] + axis.origin,
        position=position,
        label=axis.name,
        dates=axis if axis.unit else None,
    )
