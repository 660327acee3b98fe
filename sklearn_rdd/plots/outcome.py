"""Binned means of the outcome, with the estimated jump or kink."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_rdd._typing import Booleans, Data, Floats
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.columns import to_floats
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_choice, check_flag, check_integer
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.data.table import Table
from sklearn_rdd.plots import style
from sklearn_rdd.plots.bins import anchored_curve, assign_bins, bin_margins, bin_means
from sklearn_rdd.plots.fitted import outcome_and_levels, reread, result_and_input
from sklearn_rdd.results.ratio import Ratio, outcome_part
from sklearn_rdd.results.record import Result
from sklearn_rdd.results.summary import show_interval, show_level

_SHADED_SHARE = 0.99


@dataclass(eq=False)
class RDDisplay:
    """Binned means, a curve in each arm that ends at `levels_`, and the jump with its interval.

    The interval is drawn around the treated level, with the control level held fixed. The curves
    only guide the eye: the estimate comes from the rows in the shaded range. With several running
    variables the horizontal axis is the distance to the cutoff (weighted estimand: to the other
    arm), negative for controls. With covariates the outcome is adjusted for them. For `FuzzyRD` it
    shows the reduced form. Drawing sets `ax_` and `figure_`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> from sklearn_rdd.plots import RDDisplay
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = OptimizedRD().fit(data.X, data.y)
    >>> RDDisplay.from_estimator(rd, data.X, data.y, intervals=True).levels == rd.levels_
    True
    """

    bin_x: Floats
    bin_y: Floats
    bin_treated: Booleans
    # Where the jump is, and the two arms' estimated means (or slopes) there.
    position: float
    levels: tuple[float, float]
    conf_int: tuple[float, float]
    weighted_range: tuple[float, float]
    x_label: str = "x"
    y_label: str = "y"
    # Each arm's curve, from the position outwards.
    curves: tuple[tuple[Floats, Floats], ...] = ()
    bin_margin: Floats | None = None
    confidence_level: float = 0.95
    derivative: int = 0
    title: str = ""
    # For dates, from whose cutoff the horizontal numbers are counted.
    dates: Axis | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data,
        *,
        sample_weight: Data = None,
        n_bins: int = 25,
        spacing: str = "equal-count",
        intervals: bool = False,
        zoom: bool = False,
        clusters: Data = None,
        takeup: Data = None,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted estimator, given the data of its fit.

        Parameters
        ----------
        sample_weight : array-like, optional
            For the bins and curves. None is the fit's own.
        n_bins : int, default=25
            For each side. A score with up to twice as many values gets a bin for each.
        spacing : {"equal-count", "even"}, default="equal-count"
            Neither splits tied values.
        intervals : bool, default=False
            Draw an interval for each bin's mean. If the fit had `clusters`, pass them again.
        zoom : bool, default=False
            Show only the range that carries weight.
        takeup : array-like, optional
            For `FuzzyRD`: draw the first stage beside the reduced form, as `first_stage_`. `ax` may
            then be a pair of axes.
        """
        result, X = result_and_input(estimator, X)
        n_bins = check_integer(n_bins, "n_bins", low=1)
        check_choice(spacing, "spacing", ("equal-count", "even"))
        if (
            check_flag(intervals, "intervals")
            and "clusters" in outcome_part(result).given
            and clusters is None
        ):
            raise ValueError(
                "The fit had clusters, so the bins' intervals need them: pass clusters."
            )
        options = n_bins, spacing, intervals, check_flag(zoom, "zoom")

        def of(part: Result, outcome: Data, title: str) -> Any:
            if outcome is None or np.isnan(part.estimate):
                raise ValueError("RDDisplay needs y, and an estimator that was fitted with it.")
            observations = reread(part, X, outcome, sample_weight=sample_weight, clusters=clusters)
            weight = observations.sample_weight
            if sample_weight is not None:
                given = Table(X, "drop").beside(sample_weight, "sample_weight")
                weight = to_floats(given, "sample_weight")[observations.input_rows]
            return cls(**_contents(part, observations, weight, *options), title=title)

        display = of(outcome_part(result), y, "Reduced form" if isinstance(result, Ratio) else "")
        if takeup is None:
            return display.plot(ax)
        if not isinstance(result, Ratio):
            raise ValueError("takeup is for drawing the first stage of a FuzzyRD.")
        first, (left, right) = of(result.first_stage, takeup, "First stage"), style.side_by_side(ax)
        display.first_stage_ = first.plot(left)
        return display.plot(right)

    def plot(self, ax: Any = None) -> Self:
        ax = style.prepare_axes(ax)
        low, high = self._place(np.array(self.weighted_range))
        if self.bin_x.min() < self.weighted_range[0] or self.bin_x.max() > self.weighted_range[1]:
            ax.axvspan(
                low, high, color="0.94", zorder=-1, label=f"{_SHADED_SHARE:.0%} of the weight"
            )
        ax.axvline(self._place(np.array([self.position]))[0], **style.GUIDE)
        for arm, name in enumerate(ARM_NAMES):
            own, color = self.bin_treated == arm, style.ARM_COLORS[arm]
            at, means = self._place(self.bin_x[own]), self.bin_y[own]
            if self.bin_margin is not None:
                ends = means - self.bin_margin[own], means + self.bin_margin[own]
                ax.vlines(at, *ends, color=color, linewidth=0.7, alpha=0.6)
            ax.scatter(at, means, color=color, marker=style.ARM_MARKERS[arm], s=14, label=name)
        for (at, curve), color in zip(self.curves, style.ARM_COLORS, strict=False):
            ax.plot(self._place(at), curve, color=color, linewidth=1.5)
        kind = "change of slope" if self.derivative else "jump"
        interval = (
            f"{show_level(self.confidence_level)} interval {show_interval(*self.conf_int, 3)}"
        )
        label = f"{kind} {self.levels[1] - self.levels[0]:.3g}, {interval}"
        (self._draw_kink if self.derivative else self._draw_jump)(ax, label)
        ax.set(xlabel=style.plain(self.x_label), ylabel=style.plain(self.y_label))
        if self.dates is not None:
            style.label_running(ax, self.dates)
        style.legend_above(ax, title=self.title)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _place(self, x: Floats) -> Any:
        return x if self.dates is None else style.on_axis(self.dates, x)

    def _draw_jump(self, ax: Any, label: str) -> None:
        at, ends = self._place(np.full(2, self.position)), np.add(self.levels[0], self.conf_int)
        ax.plot(at, ends, "k_-", markersize=9, linewidth=1.3, markeredgewidth=1.3, zorder=4)
        ax.plot([], [], "k|-", markersize=7, linewidth=1.3, label=label)
        ax.plot(at, self.levels, "ko", markerfacecolor="w", markersize=5, zorder=5)

    def _draw_kink(self, ax: Any, label: str) -> None:
        """A fan of the treated slopes in the interval, beside the control slope carried on."""
        at, curve = self.curves[1]
        ends = np.array(self.weighted_range) - self.position
        run = np.array([0, 0.6 * ends[int(at[-1] > at[0])]])
        place, fan = self._place(self.position + run), np.add(self.levels[0], self.conf_int)
        ax.fill_between(
            place, *(curve[0] + np.outer(fan, run)), color="k", alpha=0.18, lw=0, label=label
        )
        ax.plot(place, curve[0] + self.levels[0] * run, "k--", lw=1, label="the control slope")


def _contents(
    result: Result,
    observations: Observations,
    weight: Floats,
    n_bins: int,
    spacing: str,
    has_intervals: bool,
    is_zoomed: bool,
) -> dict[str, Any]:
    outcome, levels, is_adjusted = outcome_and_levels(result, observations)
    x, origin, x_label = _horizontal(observations)
    is_at_centroid = result.centroid is not None and len(observations.axes) == 1
    position = float(np.ravel(np.asarray(result.centroid))[0]) if is_at_centroid else origin
    size, tail = np.abs(result.weights[observations.input_rows]), (1 - _SHADED_SHARE) / 2
    ends = np.quantile(x[size > 0], [tail, 1 - tail], weights=size[size > 0], method="inverted_cdf")
    is_shown = (weight > 0) & ((ends[0] <= x) & (x <= ends[1]) | (not is_zoomed))
    stretch, bins = _stretches(x, observations.treated), []
    curves: dict[int, tuple[float, Floats, Floats]] = {}
    for one in np.unique(stretch[is_shown]):
        rows = np.flatnonzero(is_shown & (stretch == one))
        cell, own = assign_bins(x[rows], n_bins, spacing), (outcome[rows], weight[rows])
        clusters = None if observations.clusters is None else observations.clusters[rows]
        margins = bin_margins(cell, *own, clusters, result.level)
        arm = int(observations.treated[rows[0]])
        bins.append(
            [
                bin_means(cell, x[rows], own[1]),
                bin_means(cell, *own),
                margins,
                np.full(len(margins), arm),
            ]
        )
        gap = np.abs(x[rows] - position).min()
        if gap < curves.get(arm, (np.inf,))[0]:
            side = 1 if x[rows].mean() > position else -1
            distance, anchor = (
                (side * (x[rows] - position)).clip(min=0),
                levels[arm] * side**observations.estimand.derivative,
            )
            grid, values = anchored_curve(distance, *own, anchor, observations.estimand.derivative)
            curves[arm] = gap, position + side * grid, values
    bin_x, bin_y, margin, is_treated = np.hstack(bins)
    has_dates = len(observations.axes) == 1 and observations.axes[0].unit
    return {
        "bin_x": bin_x,
        "bin_y": bin_y,
        "bin_treated": is_treated > 0,
        "position": position,
        "levels": levels,
        "conf_int": result.conf_int(),
        "weighted_range": (ends[0], ends[1]),
        "x_label": x_label,
        "y_label": (observations.y_name if observations.y_name != "y" else result.outcome)
        + ", adjusted" * is_adjusted,
        "curves": tuple(curves[arm][1:] for arm in sorted(curves)),
        "bin_margin": margin if has_intervals else None,
        "confidence_level": result.level,
        "derivative": observations.estimand.derivative,
        "dates": observations.axes[0] if has_dates else None,
    }


def _horizontal(observations: Observations) -> tuple[Floats, float, str]:
    """Each row's place on the axis, the cutoff's, and the axis's label."""
    if len(observations.axes) == 1:
        return (
            observations.x[:, 0] + observations.axes[0].origin,
            observations.axes[0].origin,
            observations.axes[0].name,
        )
    target = "cutoff" if observations.estimand.is_at_cutoff else "other arm"
    label = f"distance in ({', '.join(axis.name for axis in observations.axes)}) to the {target}"
    return np.where(observations.treated, 1, -1) * observations.distance, 0.0, label


def _stretches(x: Floats, treated: Booleans) -> Floats:
    """A label for each row: its arm, and whether it lies below or above the other arm's middle."""
    middles = [np.median(x[arm][:: 1 + len(x) // 10_000]) for arm in (treated, ~treated)]
    return 2.0 * treated + (x > np.where(treated, middles[1], middles[0]))
