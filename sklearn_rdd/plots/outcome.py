"""Binned means of the outcome, with the estimated jump or kink."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_rdd._typing import Booleans, Data, Floats
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.parameters import check_choice, check_flag, check_integer
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.plots import style
from sklearn_rdd.plots.fitted import result_and_input
from sklearn_rdd.plots.scatter import SHADED_SHARE, Scatter, read_scatter
from sklearn_rdd.results.result import FuzzyResult, Result
from sklearn_rdd.results.summary import show_interval, show_level

# A kink's fan covers this share of the treated side's shaded range. Its slopes hold only at the
# cutoff, so it stops short of the end.
_FAN_LENGTH = 0.6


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
        y: Data = None,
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
            Draw an interval for each bin's mean.
        clusters : array-like, optional
            For those intervals. None is the fit's own.
        zoom : bool, default=False
            Show only the range that carries weight.
        takeup : array-like, optional
            For `FuzzyRD`: draw the first stage beside the reduced form, as `first_stage_`. It is
            drawn too if the estimator names its take-up. `ax` may then be a pair of axes.
        """
        result, X = result_and_input(estimator, X)
        n_bins = check_integer(n_bins, "n_bins", low=1)
        check_choice(spacing, "spacing", ("equal-count", "even"))
        intervals = check_flag(intervals, "intervals")
        zoom = check_flag(zoom, "zoom")

        def display_of(stage: Result, outcome: Data, title: str) -> Any:
            scatter = read_scatter(stage, X, outcome, sample_weight, clusters, intervals)
            return cls._from_scatter(scatter, n_bins, spacing, intervals, zoom, title)

        if not isinstance(result, FuzzyResult):
            if takeup is not None:
                raise ValueError("takeup is for drawing the first stage of a FuzzyRD.")
            return display_of(result, y, "").plot(ax)

        display = display_of(result.reduced_form, y, "Reduced form")
        assert result.provenance.input is not None
        roles = result.provenance.input.design.roles
        if takeup is None and "takeup" not in roles.names:
            return display.plot(ax)

        roles.check_arrays({"takeup": takeup})
        first_stage = display_of(result.first_stage, takeup, "First stage")
        left_ax, right_ax = style.side_by_side(ax)
        display.first_stage_ = first_stage.plot(left_ax)
        return display.plot(right_ax)

    @classmethod
    def _from_scatter(
        cls, scatter: Scatter, n_bins: int, spacing: str, intervals: bool, zoom: bool, title: str
    ) -> Any:
        """A display of the rows' bins and curves, not yet drawn."""
        weighted_range = scatter.weighted_range()
        stretches = scatter.stretches(weighted_range if zoom else None)
        bins = scatter.bins(stretches, n_bins, spacing)
        return cls(
            bin_x=bins.x,
            bin_y=bins.y,
            bin_treated=bins.treated,
            position=scatter.position,
            levels=scatter.arm_means,
            conf_int=scatter.conf_int,
            weighted_range=weighted_range,
            x_label=scatter.x_label,
            y_label=scatter.y_label,
            curves=scatter.curves(stretches),
            bin_margin=bins.margin if intervals else None,
            confidence_level=scatter.confidence_level,
            derivative=scatter.derivative,
            title=title,
            dates=scatter.dates,
        )

    def plot(self, ax: Any = None) -> Self:
        ax = style.prepare_axes(ax)
        self._shade_weighted_range(ax)
        style.mark_position(ax, self.dates, self.position)

        self._draw_bins(ax)
        for (x, heights), color in zip(self.curves, style.ARM_COLORS, strict=False):
            ax.plot(style.on_axis(self.dates, x), heights, color=color, linewidth=1.5)

        if self.derivative:
            self._draw_kink(ax)
        else:
            self._draw_jump(ax)

        ax.set(xlabel=style.plain(self.x_label), ylabel=style.plain(self.y_label))
        if self.dates is not None:
            style.label_running(ax, self.dates)
        style.legend_above(ax, title=self.title)

        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _shade_weighted_range(self, ax: Any) -> None:
        """Shade the range that carries weight, unless that would shade every bin."""
        low, high = self.weighted_range
        if self.bin_x.min() < low or self.bin_x.max() > high:
            left, right = style.on_axis(self.dates, np.array([low, high]))
            label = f"{SHADED_SHARE:.0%} of the weight"
            ax.axvspan(left, right, color="0.94", zorder=-1, label=label)

    def _draw_bins(self, ax: Any) -> None:
        for arm, name in enumerate(ARM_NAMES):
            in_arm = self.bin_treated == arm
            x = style.on_axis(self.dates, self.bin_x[in_arm])
            means = self.bin_y[in_arm]
            color = style.ARM_COLORS[arm]

            if self.bin_margin is not None:
                margin = self.bin_margin[in_arm]
                ax.vlines(x, means - margin, means + margin, color=color, linewidth=0.7, alpha=0.6)
            ax.scatter(x, means, color=color, marker=style.ARM_MARKERS[arm], s=14, label=name)

    def _draw_jump(self, ax: Any) -> None:
        """The two arms' means, and the interval for the treated one if the control's is fixed."""
        control_mean, _ = self.levels
        treated_interval = np.add(control_mean, self.conf_int)
        x = style.on_axis(self.dates, np.full(2, self.position))

        ax.plot(
            x, treated_interval, "k_-", markersize=9, linewidth=1.3, markeredgewidth=1.3, zorder=4
        )
        # The legend lays the interval on its side, so it needs a copy with upright caps.
        ax.plot([], [], "k|-", markersize=7, linewidth=1.3, label=self._describe_estimate("jump"))
        ax.plot(x, self.levels, "ko", markerfacecolor="w", markersize=5, zorder=5)

    def _draw_kink(self, ax: Any) -> None:
        """A fan of the treated slopes in the interval, beside the control slope carried on."""
        control_slope, _ = self.levels
        low_slope, high_slope = np.add(control_slope, self.conf_int)

        # The fan opens from the start of the treated curve, and runs the same way.
        treated_x, treated_heights = self.curves[1]
        start_height = treated_heights[0]
        low, high = self.weighted_range
        treated_end = high if treated_x[-1] > treated_x[0] else low
        run = np.array([0, _FAN_LENGTH * (treated_end - self.position)])
        x = style.on_axis(self.dates, self.position + run)

        ax.fill_between(
            x,
            start_height + low_slope * run,
            start_height + high_slope * run,
            color="k",
            alpha=0.18,
            linewidth=0,
            label=self._describe_estimate("change of slope"),
        )
        control_line = start_height + control_slope * run
        ax.plot(x, control_line, "k--", linewidth=1, label="the control slope")

    def _describe_estimate(self, comparison: str) -> str:
        control, treated = self.levels
        confidence = show_level(self.confidence_level)
        interval = show_interval(*self.conf_int, 3)
        return f"{comparison} {treated - control:.3g}, {confidence} interval {interval}"
