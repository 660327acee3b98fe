"""Did units sort across the cutoff? A test of the density's jump that allows for bias."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats, Integers
from sklearn_rdd.data import estimands
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.reading import read_observations
from sklearn_rdd.data.roles import NOISE_ROLES
from sklearn_rdd.diagnostics.density.heaps import split_into_layers
from sklearn_rdd.diagnostics.density.in_engine import Bins, read_bins
from sklearn_rdd.diagnostics.density.jumps import Heap, Jump, sum_of_jumps
from sklearn_rdd.diagnostics.density.noise import units_per_draw
from sklearn_rdd.diagnostics.density.support import find_sites
from sklearn_rdd.exceptions import NotApplicableError, collecting, saying_once, warn
from sklearn_rdd.inference.intervals import half_width, p_value
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.results.diagnostics import Diagnostics
from sklearn_rdd.results.estimates import LinearEstimate
from sklearn_rdd.results.provenance import Provenance
from sklearn_rdd.results.result import Result
from sklearn_rdd.results.summary import Summary, Wording

Intervals = tuple[tuple[float, float], ...]

_UNUSED_ROLES = ("y", "takeup", *NOISE_ROLES)
# Values this close, as a share of their spread, are one value that rounding error has split.
_SAME_VALUE = 1e-10
# A dispersion below this is not worth a note.
_NOTABLE_DISPERSION = 1.1


class DensityTest:
    """The result of `density_test`.

    Attributes
    ----------
    p_value_ : float
    density_ : (float, float)
        The control and the treated density at the cutoff, per unit of the running variable.
    estimate_, conf_int_
        Of their difference, treated minus control.
    cells_ : pandas.DataFrame
        The histogram as observed: each cell's `centre` (from the cutoff), `width`, `count` and
        `density`; whether it is `treated`; its `weight` in the test; and how many of its units are
        `rounded` to a grid, or in heaps that were `set_aside`.
    density_conf_int_ : ((float, float), (float, float))
        An interval for each of the two densities. The test is not whether they overlap.
    """

    # A test that was stored by release 0.2.0 has none.
    density_conf_int_: Intervals | None = None

    def __init__(
        self, result: Result, cells: pd.DataFrame, axis: Axis, intervals: Intervals | None = None
    ) -> None:
        jump = result.inference
        assert jump.arm_means is not None
        self.result_ = result
        self.cells_ = cells
        self.axis_ = axis
        self.p_value_ = jump.p_value
        self.density_ = jump.arm_means
        self.estimate_ = jump.value
        self.conf_int_ = jump.conf_int()
        self.density_conf_int_ = intervals

    def to_frame(self) -> pd.DataFrame:
        """One row: the jump in the density with its interval, and the two densities."""
        control, treated = self.density_
        densities = {"density_control": control, "density_treated": treated}
        return pd.DataFrame([self.result_.inference.record() | densities])

    def summary(self) -> Summary:
        """The results and what they rest on, for a terminal or a notebook."""
        return self.result_.summary("Density test")

    def __repr__(self) -> str:
        return repr(self.summary())


@saying_once()
def density_test(estimator: Any, X: Data, **fit_params: Data) -> DensityTest:
    """Test for a jump in the density of the running variable at the estimator's cutoff.

    For one running variable: continuous, discrete, heaped or dates. The estimator gives the design
    and the confidence level; the bound on the density's curvature is `GaussianProcessBound`'s.
    `sample_weight` must be whole: counts of units, or survey weights. `clusters` are allowed for.
    A warning names any heap near the cutoff that may be either sorting or rounding.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, density_test
    >>> from sklearn_rdd.datasets import make_sharp
    >>> x = make_sharp(5000, random_state=0).X
    >>> density_test(OptimizedRD(), x).p_value_ > 0.05
    True
    >>> density_test(OptimizedRD(), x + 0.1 * (abs(x + 0.03) < 0.03)).p_value_ < 0.05
    True
    """
    call = recall(estimator, X, None, fit_params, _UNUSED_ROLES).resolved()

    is_fits_own = not any(key.endswith("sample_weight") for key in fit_params)
    if is_fits_own and not has_whole_weights(call):
        warn(
            "The estimator's sample_weight does not hold counts of units, so the density test "
            "counts each row once. Pass sample_weight=None to say so."
        )
        call = call.without("sample_weight")
    return density_of(call)


def has_whole_weights(call: FitCall) -> bool:
    return "sample_weight" not in call.roles or _are_whole(_read(call).sample_weight)


def density_of(call: FitCall) -> DensityTest:
    observations = _read(call)
    weights = observations.sample_weight
    if not _are_whole(weights):
        raise ValueError(
            "density_test takes only counts of units as sample_weight, and these are not whole. "
            "Leave sampling weights out."
        )

    is_treated_above, holds_cutoff = _sides(observations)
    values, value_of_row, n_below = _distinct_values(observations, is_treated_above)
    totals = np.bincount(value_of_row, weights).astype(float)
    unit = units_per_draw(weights, totals, np.bincount(value_of_row), n_below)

    sites = find_sites(values, totals / unit, n_below, holds_cutoff)
    jump = sum_of_jumps(split_into_layers(sites, holds_cutoff))

    plain_error = float(np.sqrt(jump.variances.sum()))
    row_influence = jump.influence[value_of_row] * weights / unit
    std_error = max([plain_error, *_clustered_errors(observations, row_influence)])

    # From counts below and above the cutoff, to densities in the control and the treated arm.
    per_count = unit / totals.sum()
    arms = slice(None, None, 1 if is_treated_above else -1)
    control, treated = per_count * jump.levels[arms]
    table = _cell_table(jump, totals, unit, is_treated_above)
    estimate = LinearEstimate(
        value=float(treated - control),
        max_bias=float(per_count * jump.biases.sum()),
        std_error=float(per_count * std_error),
        confidence_level=call.settings.weight_rule.confidence_level,
        weights=per_count * jump.fits[0].per_root * table["weight"].to_numpy(),
        arm_means=(float(control), float(treated)),
    )

    (axis,) = observations.axes
    doubts = [
        _describe_heap(heap, jump, std_error, unit, axis)
        for heap in jump.heaps
        if abs(heap.shift) > std_error
    ]
    for doubt in doubts:
        warn(doubt)

    notes = (*_notes(jump, totals, unit), *doubts)
    wording = _describe(estimate, observations, table, notes)
    intervals = _arm_intervals(jump, std_error / plain_error, per_count, estimate.confidence_level)
    result = Result(estimate, Diagnostics(), Provenance(wording))
    return DensityTest(result, table, axis, intervals[arms])


def _read(call: FitCall) -> Observations:
    """Every unit with a score counts, whatever its outcome and covariates."""
    call = call.without(*_UNUSED_ROLES).resolved()
    header = call.header()
    design = call.settings.design

    with collecting():
        roles = replace(design.roles.pinned(header), covariates=None)
        n_running = len(roles.locate(header).running)
        # Several columns with one cutoff may be a mistake, which the reader explains.
        is_meant = not design.estimand.is_at_cutoff or np.size(design.cutoff) == n_running
        if n_running > 1 and is_meant:
            raise NotApplicableError(
                f"density_test supports one running variable; got {n_running}."
            )

        design = replace(design, roles=roles, estimand=estimands.Jump())
        if call.is_lazy:
            return read_bins(call.X, design)
        return read_observations(call.source(), design, order=1)


def _are_whole(sample_weight: Floats) -> bool:
    return bool((sample_weight == np.rint(sample_weight)).all())


def _sides(observations: Observations) -> tuple[bool, bool]:
    """Whether the treated are above the cutoff, and whether a value at the cutoff would be."""
    x = observations.x[:, 0]
    control_mean, treated_mean = (x[arm].mean() for arm in observations.arms)
    is_treated_above = bool(treated_mean > control_mean)

    is_above = observations.treated == is_treated_above
    last_below = x[~is_above].max()
    first_above = x[is_above].min()
    if not last_below <= 0 <= first_above or last_below == first_above:
        raise NotApplicableError("density_test needs the arms to be the two sides of the cutoff.")

    if (x == 0).any():
        return is_treated_above, bool(first_above == 0)
    return is_treated_above, observations.input.design.treated in (">=", "<")


def _distinct_values(
    observations: Observations, is_treated_above: bool
) -> tuple[Floats, Integers, int]:
    """The values in order, each row's among them, and how many are below the cutoff."""
    values, value_of_row = np.unique(observations.x[:, 0], return_inverse=True)
    n_below = value_of_row[observations.treated == is_treated_above].min()

    low, high = np.quantile(values, [0.25, 0.75])
    tolerance = _SAME_VALUE * (high - low)
    is_new = np.append(True, np.diff(values) > tolerance)
    is_new[n_below] = True

    merged = np.cumsum(is_new) - 1
    return values[is_new], merged[value_of_row], int(merged[n_below])


def _clustered_errors(observations: Observations, row_influence: Floats) -> list[float]:
    """For each way of clustering, the spread of the clusters' influence around their share."""
    weights = observations.sample_weight
    centred = row_influence - weights / weights.sum() * row_influence.sum()
    if isinstance(observations, Bins):
        return observations.clustered_errors(centred)
    return [
        float(np.linalg.norm(np.bincount(labels.codes, centred)))
        for labels in observations.clusters
    ]


def _arm_intervals(jump: Jump, inflation: float, per_count: float, level: float) -> Intervals:
    """Clusters inflate each side's error as they do that of the jump."""
    intervals = []
    for density, bias, variance in zip(jump.levels, jump.biases, jump.variances, strict=True):
        width = half_width(bias, inflation * np.sqrt(variance), level)
        low, high = per_count * np.array([max(density - width, 0.0), density + width])
        intervals.append((float(low), float(high)))
    return tuple(intervals)


def _cell_table(jump: Jump, totals: Floats, unit: float, is_treated_above: bool) -> pd.DataFrame:
    finest = jump.fits[0]
    cells = finest.cells
    sites = finest.layer.sites

    def total(by_value: Floats) -> Floats:
        by_site = np.bincount(sites.of_value + 1, by_value, len(sites.values) + 1)[1:]
        return cells.total(by_site.astype(float))

    widths = np.diff(cells.borders)
    # Where values are uneven labels, a cell's density is by their mean spacing, not its own width.
    room = widths if sites.spacing is None else cells.total(sites.spacing)
    counts = total(totals)
    is_rounded = ~np.append(finest.layer.is_own, True)[sites.of_value]
    is_above = np.arange(len(cells)) >= cells.n_below
    return pd.DataFrame(
        {
            "centre": cells.borders[:-1] + widths / 2,
            "count": counts,
            "density": counts / (totals.sum() * room),
            "treated": is_above == is_treated_above,
            "weight": jump.weights if is_treated_above else -jump.weights,
            "width": widths,
            "rounded": total(totals * is_rounded * (1 - jump.set_aside)),
            "set_aside": total(totals * jump.set_aside),
        }
    )


def _describe_heap(heap: Heap, jump: Jump, std_error: float, unit: float, axis: Axis) -> str:
    below, above = jump.levels
    otherwise = above - below + (-heap.shift if heap.is_counted else heap.shift)
    other_p = p_value(otherwise, jump.biases.sum(), std_error)

    treatment = "counts it; without it" if heap.is_counted else "sets it aside; with it"
    return (
        f"A heap of about {unit * heap.count:,.0f} units at {axis.name} = {axis.show(heap.value)} "
        "is larger than the heaps around can explain. The counts cannot tell whether these units "
        f"sorted, or were rounded or tied there. The density test {treatment}, p = {other_p:.2g}."
    )


def _notes(jump: Jump, totals: Floats, unit: float) -> list[str]:
    notes = ["A jump suggests that units sorted across the cutoff. No jump does not rule that out."]
    for fit in jump.fits[1:]:
        sites = fit.layer.sites
        step = np.median(np.diff(sites.values))
        notes.append(f"The units in heaps {step:.4g} apart are tested as a score of their own.")

    n_set_aside = totals @ jump.set_aside
    if n_set_aside >= 1:
        notes.append(f"{n_set_aside:,.0f} units in heaps are set aside, and not counted.")

    dispersion = unit * jump.fits[0].dispersion
    if dispersion > _NOTABLE_DISPERSION:
        notes.append(
            f"Ties, weights or clusters make the counts {dispersion:,.1f} times as variable as "
            "those of separate units."
        )
    return notes


def _describe(
    jump: LinearEstimate, observations: Observations, cells: pd.DataFrame, notes: tuple[str, ...]
) -> Wording:
    assert jump.arm_means is not None
    (axis,) = observations.axes
    control, treated = jump.arm_means
    n_control, n_treated = (observations.sample_weight[arm].sum() for arm in observations.arms)
    narrowest, widest = (f"{width:.4g}" for width in cells["width"].agg(["min", "max"]))
    widths = narrowest if narrowest == widest else f"{narrowest} to {widest}"

    lines = [
        ("Density", f"{control:.4g} control, {treated:.4g} treated"),
        ("Units", f"{n_control:,.0f} control, {n_treated:,.0f} treated"),
        ("Cells", f"{len(cells)} of width {widths} {axis.unit or ''}".strip()),
    ]
    n_missing = observations.n_missing
    if n_missing:
        lines.append(("Rows dropped", f"{n_missing} with a missing value"))
    return Wording(f"jump at {axis.name} = {axis.show(0.0)}", tuple(lines), notes)
