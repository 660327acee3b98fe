"""Binned means of the outcome, with the estimated jump or kink."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_rdd._typing import Booleans, Data, Floats
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.parameters import check_flag
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.plots import colors, panels, style
from sklearn_rdd.plots.bin_options import BinOptions
from sklearn_rdd.plots.bins import Binning
from sklearn_rdd.plots.fitted import result_and_input
from sklearn_rdd.plots.legend import legend_above
from sklearn_rdd.plots.looks import Look
from sklearn_rdd.plots.scatter import SHADED_SHARE, Scatter, read_scatter
from sklearn_rdd.results.result import FuzzyResult, Result
from sklearn_rdd.results.summary import number_format, show_level, show_set

# A kink's fan covers this share of the treated side's shaded range. Its slopes hold only at the
# cutoff, so it stops short of the end.
_FAN_LENGTH = 0.6
# Shares of ink: the weighted range is barely there, and a hole's hatching stays behind the data.
_RANGE_SHADE = 0.08
_HOLE_SHADE = 0.35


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
    # The radius of a donut's hole, and which bins lie inside it.
    donut: float | None = None
    bin_in_hole: Booleans | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data = None,
        *,
        sample_weight: Data = None,
        n_bins: int | tuple[int, int] = 25,
        bin_width: Any = None,
        spacing: str = "equal-count",
        intervals: bool = False,
        zoom: bool = False,
        donut: Any = None,
        clusters: Data = None,
        takeup: Data = None,
        ax: Any = None,
        **line_style: Any,
    ) -> Self:
        """Draw a fitted estimator, given the data of its fit.

        Parameters
        ----------
        sample_weight : array-like, optional
            For the bins and curves. None is the fit's own.
        n_bins : int or pair of int, default=25
            For each arm; of a pair, the first is for the controls. A score with up to twice as many
            values gets a bin for each.
        bin_width : float or duration, optional
            Bins of this width, counted from the cutoff, in place of `n_bins` and `spacing`.
        spacing : {"equal-count", "even"}, default="equal-count"
            Neither splits tied values.
        intervals : bool, default=False
            Draw an interval for each bin's mean.
        clusters : array-like, optional
            For those intervals. None is the fit's own.
        zoom : bool, default=False
            Show only the range that carries weight.
        donut : float or duration, optional
            Mark a hole of this radius, and draw any bins inside it hollow. The estimate stays that
            of the fit, so to show a donut's estimate, fit without those rows.
        takeup : array-like, optional
            For `FuzzyRD`: draw the first stage beside the reduced form, as `first_stage_`. It is
            drawn too if the estimator names its take-up. `ax` may then be a pair of axes.
        **line_style
            As for `plot`.
        """
        result, X = result_and_input(estimator, X)
        bin_options = BinOptions.read(n_bins, spacing, bin_width, donut)
        intervals = check_flag(intervals, "intervals")
        zoom = check_flag(zoom, "zoom")

        def display_of(stage: Result, outcome: Data, title: str) -> Any:
            scatter = read_scatter(stage, X, outcome, sample_weight, clusters, intervals)
            binning = bin_options.for_fit(stage, scatter)
            return cls._from_scatter(scatter, binning, intervals, zoom, title)

        if not isinstance(result, FuzzyResult):
            if takeup is not None:
                raise ValueError("takeup is for drawing the first stage of a FuzzyRD.")
            return display_of(result, y, "").plot(ax, **line_style)

        display = display_of(result.reduced_form, y, "Reduced form")
        assert result.provenance.input is not None
        roles = result.provenance.input.design.roles
        if takeup is None and "takeup" not in roles.names:
            return display.plot(ax, **line_style)

        roles.check_arrays({"takeup": takeup})
        first_stage = display_of(result.first_stage, takeup, "First stage")
        left_ax, right_ax = panels.side_by_side(ax)
        display.first_stage_ = first_stage.plot(left_ax, **line_style)
        return display.plot(right_ax, **line_style)

    @classmethod
    def _from_scatter(
        cls, scatter: Scatter, binning: Binning, intervals: bool, zoom: bool, title: str
    ) -> Any:
        """A display of the rows' bins and curves, not yet drawn."""
        weighted_range = scatter.weighted_range()
        stretches = scatter.stretches(weighted_range if zoom else None)
        bins = scatter.bins(stretches, binning)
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
            donut=binning.radius,
            bin_in_hole=bins.is_in_hole,
        )

    def plot(self, ax: Any = None, **line_style: Any) -> Self:
        """`line_style` holds properties of a matplotlib line, for the curves and the bins' markers.

        With a `label` the fit is drawn as a group: in one colour, with a marker and a style of line
        that differ from those of the groups already on the axes.
        """
        ax = style.prepare_axes(ax)
        look = Look.on(ax, line_style)
        if not look.is_group:
            # Each group has a range of its own, and shades could not be told apart.
            self._shade_weighted_range(ax)
        self._mark_hole(ax)
        style.mark_position(ax, self.dates, self.position)

        self._draw_bins(ax, look)
        for (x, heights), color in zip(self.curves, look.arm_colors, strict=False):
            ax.plot(style.on_axis(self.dates, x), heights, color=color, **look.curve_style)

        if self.derivative:
            self._draw_kink(ax, look)
        else:
            self._draw_jump(ax, look)

        ax.set(xlabel=style.plain(self.x_label), ylabel=style.plain(self.y_label))
        if self.dates is not None:
            style.label_running(ax, self.dates)
        legend_above(ax, ncols=1 if look.is_group else 2, title=self.title)

        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _shade_weighted_range(self, ax: Any) -> None:
        """Shade the range that carries weight, unless that would shade every bin."""
        low, high = self.weighted_range
        if self.bin_x.min() < low or self.bin_x.max() > high:
            left, right = style.on_axis(self.dates, np.array([low, high]))
            label = style.plain(f"{SHADED_SHARE:.0%} of the weight")
            ax.axvspan(left, right, color=colors.shade(ax, _RANGE_SHADE), zorder=-1, label=label)

    def _mark_hole(self, ax: Any) -> None:
        if not self.donut:
            return
        left, right = style.on_axis(self.dates, self.position + np.array([-1, 1]) * self.donut)
        unit = "" if self.dates is None else f" {self.dates.unit}"
        ax.axvspan(
            left,
            right,
            facecolor="none",
            edgecolor=colors.shade(ax, _HOLE_SHADE),
            hatch="////",
            linewidth=0,
            zorder=-1,
            label=f"donut hole, radius {style.show_label(float(self.donut))}{unit}",
        )

    def _draw_bins(self, ax: Any, look: Look) -> None:
        names: tuple[str | None, ...] = ARM_NAMES
        if look.is_group:
            names = (f"{look.label}: {self._describe_estimate()}", None)
        x = style.on_axis(self.dates, self.bin_x)
        in_hole = np.zeros(len(x), dtype=bool) if self.bin_in_hole is None else self.bin_in_hole

        for arm, name in enumerate(names):
            in_arm = self.bin_treated == arm
            color = look.arm_colors[arm]
            if self.bin_margin is not None:
                means = self.bin_y[in_arm]
                margin = self.bin_margin[in_arm]
                ax.vlines(
                    x[in_arm], means - margin, means + margin, color=color, linewidth=0.7, alpha=0.6
                )

            outside = in_arm & ~in_hole
            ax.scatter(x[outside], self.bin_y[outside], label=name, **look.of_dots(arm))
            inside = in_arm & in_hole
            if inside.any():
                hollow = look.of_dots(arm) | {"facecolor": colors.ground(ax)}
                ax.scatter(x[inside], self.bin_y[inside], **hollow)

    def _draw_jump(self, ax: Any, look: Look) -> None:
        """The two arms' means, and the interval for the treated one if the control's is fixed."""
        control_mean, _ = self.levels
        treated_interval = np.add(control_mean, self.conf_int)
        x = style.on_axis(self.dates, np.full(2, self.position))
        line = {"color": look.estimate_color, "linewidth": 1.3}

        marks = ax.plot(x, treated_interval, "_-", ms=9, markeredgewidth=1.3, zorder=4, **line)
        if not look.is_group:
            # The legend lays the interval on its side, so it needs a copy with upright caps.
            ax.plot([], [], "|-", markersize=7, label=self._describe_estimate(), **line)
        ground = colors.ground(ax)
        marks += ax.plot(x, self.levels, "o", markerfacecolor=ground, ms=5, zorder=5, **line)

        # They are moved only now, so that the axes' range has made room for them.
        if look.shift:
            for mark in marks:
                mark.set_transform(style.shifted(ax, look.shift))

    def _draw_kink(self, ax: Any, look: Look) -> None:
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
            color=look.estimate_color,
            alpha=0.18,
            linewidth=0,
            label=None if look.is_group else self._describe_estimate(),
        )
        control_line = start_height + control_slope * run
        label = f"{look.label}: the control slope" if look.is_group else "the control slope"
        ax.plot(x, control_line, "--", color=look.estimate_color, linewidth=1, label=label)

    def _describe_estimate(self) -> str:
        comparison = "change of slope" if self.derivative else "jump"
        control, treated = self.levels
        confidence = style.plain(show_level(self.confidence_level))

        low, high = self.conf_int
        show = number_format(scale=(high - low) / 2)
        interval = show_set([self.conf_int], show)
        return f"{comparison} {show(treated - control)}, {confidence} interval {interval}"
