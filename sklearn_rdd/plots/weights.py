"""The weights, as a curve or as a map."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Data, Floats, Integers
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.exceptions import NotApplicableError
from sklearn_rdd.plots import colors, panels, style
from sklearn_rdd.plots.cells import rows_in_cells
from sklearn_rdd.plots.fitted import reread, result_and_input
from sklearn_rdd.plots.legend import legend_above

# A weight below this share of the largest cannot be told from 0 in a picture.
_NEGLIGIBLE_SHARE = 1e-3
# Places are shown to this multiple of the bandwidth, so that the weights are seen to reach 0.
_SHOWN_BANDWIDTHS = 1.3
# By the number of running variables. More points than this would only hide each other.
_MAX_POINTS = {1: 4000, 2: 20_000}

# Smooth weights change direction a few times. Rough ones do so more often than this, and at more
# than this share of the places; a line through them would be a scribble.
_MAX_SMOOTH_REVERSALS = 20
_MAX_SMOOTH_REVERSAL_SHARE = 0.2
# Up to so many places in an arm, each has room for a full-sized marker.
_FEW_PLACES = 40

# A map's colours end at this quantile of |γ|, or a few extreme places would wash out the rest.
_COLOR_QUANTILE = 0.995
# A map's dots share this area, in square points, but each stays visible and modest in size.
_AREA_OF_ALL_DOTS = 15_000
_DOT_AREA_LIMITS = (2, 40)
# The boundary is traced on a grid with so many nodes each way, enough to hide its steps.
_BOUNDARY_GRID_SIZE = 200
# Further from any place than this share of the map's diagonal, the boundary is unknown.
_MAX_GAP_SHARE = 0.08


@dataclass(eq=False)
class WeightsDisplay:
    """The weight of a row at each place: a curve, or with two running variables a map.

    It shows the rows that carry weight and a margin around them, with the point of estimation or
    the centroid. Weights that covariates or sample weights make rough are drawn as points. A map
    marks the arms and the boundary between them. Drawing sets `ax_` and `figure_`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> from sklearn_rdd.plots import WeightsDisplay
    >>> data = make_sharp(2000, random_state=0)
    >>> WeightsDisplay.from_estimator(OptimizedRD().fit(data.X, data.y), data.X).ax_.get_ylabel()
    'weight per row'
    """

    places: Floats
    weights: Floats
    treated: Booleans
    focus: Floats
    focus_label: str
    # As matplotlib reads them by default, with a backslash before a dollar that is text.
    labels: list[str]
    is_rough: bool = False
    # For dates, from whose cutoff the places are counted.
    dates: Axis | None = None

    @classmethod
    def from_estimator(cls, estimator: Any, X: Data, *, ax: Any = None, **line_style: Any) -> Self:
        """Draw a fitted estimator, given the `X` of its fit."""
        fit_result, X = result_and_input(estimator, X)
        result = fit_result.reduced_form
        observations = reread(result, X, wanted={})
        extras = result.diagnostics.extras

        display = cls._from_weights(
            observations,
            gamma=result.inference.weights[observations.input_rows] / rows_in_cells(result),
            centroid=extras.get("centroid"),
            balances_covariates="covariate_coef" in extras,
        )
        return display.plot(ax, **line_style)

    @classmethod
    def _from_weights(
        cls,
        observations: Observations,
        gamma: Floats,
        centroid: Floats | None,
        balances_covariates: bool,
    ) -> Self:
        """A display of the observations' weights `gamma`, not yet drawn."""
        axes = observations.axes
        if len(axes) > 2:
            raise NotApplicableError(
                f"WeightsDisplay draws 1 or 2 running variables, not {len(axes)}."
            )
        is_curve = len(axes) == 1

        # The rows of a place are adjacent, and are shown by their mean weight.
        starts = observations.starts
        rows_per_place = np.diff(starts, append=len(gamma))
        place_gamma = np.add.reduceat(gamma, starts) / rows_per_place

        shown = _places_to_show(place_gamma, observations.distance[starts], _MAX_POINTS[len(axes)])
        shown_rows = starts[shown]
        shown_gamma = place_gamma[shown]

        origin = np.array([axis.origin for axis in axes])
        if centroid is None:
            focus = origin
            focus_label = "point of estimation"
        else:
            focus = centroid
            focus_label = "centroid"

        return cls(
            places=observations.x[shown_rows] + origin,
            weights=shown_gamma,
            treated=observations.treated[shown_rows],
            focus=focus,
            focus_label=focus_label,
            labels=[_axis_label(axis) for axis in axes],
            is_rough=is_curve and (balances_covariates or _is_jagged(shown_gamma)),
            dates=axes[0] if is_curve and axes[0].unit else None,
        )

    def plot(self, ax: Any = None, **line_style: Any) -> Self:
        """`line_style` goes to matplotlib: a `label` and a `color` tell curves apart."""
        ax = style.prepare_axes(ax)
        if self.places.shape[1] == 1:
            self._draw_curve(ax, style.without_aliases(line_style, "line"))
        else:
            self._draw_map(ax, style.without_aliases(line_style, "dots"))

        has_small_markers = self.is_rough and len(self.places) > 2 * _FEW_PLACES
        legend_above(ax, ncols=4, markerscale=2.5 if has_small_markers else 1)

        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _draw_curve(self, ax: Any, line_style: dict[str, Any]) -> None:
        ax.axhline(0, **style.GUIDE)
        style.mark_position(ax, self.dates, np.asarray(self.focus)[0])

        for arm in range(len(ARM_NAMES)):
            x, gamma = self._arm_line(arm)
            options = self._arm_style(arm) | line_style
            if arm > 0 and "label" in line_style:
                # The user's label is for the whole curve, so it enters the legend once.
                options["label"] = None
            ax.plot(style.on_axis(self.dates, x), gamma, **options)

        ax.set(xlabel=_as_drawn(self.labels[0]), ylabel="weight per row")
        if self.dates is not None:
            style.label_running(ax, self.dates)

    def _arm_line(self, arm: int) -> tuple[Floats, Floats]:
        """An arm's places and weights. A NaN breaks the line where the other arm lies between."""
        in_arm = self.treated == arm
        x = self.places[in_arm, 0]
        gamma = self.weights[in_arm]

        n_others_before = np.searchsorted(self.places[~in_arm, 0], x)
        n_others_between = np.diff(n_others_before)
        breaks = np.flatnonzero(n_others_between > 1) + 1
        return np.insert(x, breaks, x[breaks]), np.insert(gamma, breaks, np.nan)

    def _arm_style(self, arm: int) -> dict[str, Any]:
        """Points alone for rough weights; otherwise a line, with markers if they are few."""
        options: dict[str, Any] = {
            "color": style.ARM_COLORS[arm],
            "marker": style.ARM_MARKERS[arm],
            "markersize": 4,
            "label": ARM_NAMES[arm],
        }
        is_crowded = np.count_nonzero(self.treated == arm) > _FEW_PLACES

        if self.is_rough:
            options.update(linestyle="", markeredgewidth=0)
            if is_crowded:
                options["markersize"] = 1.8
        elif is_crowded:
            options["marker"] = ""
        return options

    def _draw_map(self, ax: Any, dot_style: dict[str, Any]) -> None:
        if dot_style.keys() & {"c", "color"}:
            raise ValueError("A map's colours show the weights, so it takes cmap and no color.")

        magnitude = np.abs(self.weights)
        color_limit = np.quantile(magnitude, _COLOR_QUANTILE) or magnitude.max()
        dot_area = float(np.clip(_AREA_OF_ALL_DOTS / len(magnitude), *_DOT_AREA_LIMITS))
        options = {"cmap": colors.diverging(ax), "s": dot_area, "linewidth": 0, "rasterized": True}
        if "norm" not in dot_style:
            options.update(vmin=-color_limit, vmax=color_limit)
        options.update(dot_style)

        # The largest weights are drawn last, on top.
        order = np.argsort(magnitude)
        x, y = self.places[order].T
        dots = ax.scatter(x, y, c=self.weights[order], **options)
        ax.plot(*self.focus, "D", label=self.focus_label, zorder=4, **colors.hollow(ax))

        _shape_dots_by_arm(ax, dots, self.treated[order])
        _trace_boundary(ax, self.places, self.treated)

        panels.add_colorbar(ax, dots, label="weight per row", extend="both")
        ax.set(xlabel=_as_drawn(self.labels[0]), ylabel=_as_drawn(self.labels[1]))
        # The bound on the Hessian treats the variables' units alike, and so does the map.
        ax.set_aspect("equal", adjustable="datalim")


def _axis_label(axis: Axis) -> str:
    label = f"{axis.name} ({axis.unit} from {axis.show(0.0)})" if axis.unit else axis.name
    return label.replace("$", r"\$")


def _as_drawn(label: str) -> str:
    """A stored label, for the settings of text that hold now."""
    from matplotlib import rcParams

    if rcParams["text.parse_math"] and not rcParams["text.usetex"]:
        return label
    return style.plain(label.replace(r"\$", "$"))


def _places_to_show(gamma: Floats, distance: Floats, max_points: int) -> Integers:
    """The places that carry weight and a margin around them; of too many, a fixed random sample."""
    magnitude = np.abs(gamma)
    carries_weight = magnitude > _NEGLIGIBLE_SHARE * magnitude.max()
    bandwidth = distance[carries_weight].max()
    shown = np.flatnonzero(distance <= _SHOWN_BANDWIDTHS * bandwidth)

    if len(shown) > max_points:
        rng = np.random.default_rng(0)
        shown = np.sort(rng.choice(shown, max_points, replace=False))
    return shown


def _is_jagged(gamma: Floats) -> bool:
    """Whether the weights, in order along the axis, change direction too often for a line."""
    steps = np.diff(gamma)
    n_reversals = np.count_nonzero(steps[1:] * steps[:-1] < 0)
    return bool(n_reversals > max(_MAX_SMOOTH_REVERSALS, _MAX_SMOOTH_REVERSAL_SHARE * len(gamma)))


def _shape_dots_by_arm(ax: Any, dots: Any, treated: Booleans) -> None:
    """Give each dot its arm's marker. `scatter` itself takes one marker for all."""
    from matplotlib.markers import MarkerStyle

    outlines = []
    for name, marker in zip(ARM_NAMES, style.ARM_MARKERS, strict=True):
        shape = MarkerStyle(marker)
        outlines.append(shape.get_path().transformed(shape.get_transform()))
        # An empty line shows the shape in the legend.
        ax.plot([], [], marker, color="0.55", markersize=4, label=name)

    dots.set_paths([outlines[arm] for arm in treated.astype(int)])


def _trace_boundary(ax: Any, places: Floats, treated: Booleans) -> None:
    """A line where the nearest place changes arm."""
    low, high = places.min(axis=0), places.max(axis=0)
    x_ticks, y_ticks = np.linspace(low, high, _BOUNDARY_GRID_SIZE).T
    grid_x, grid_y = np.meshgrid(x_ticks, y_ticks)
    nodes = np.dstack([grid_x, grid_y])  # shape (n_y_ticks, n_x_ticks, 2)

    gap, nearest = KDTree(places).query(nodes)
    is_unknown = gap > _MAX_GAP_SHARE * np.linalg.norm(high - low)
    nearest_arm = np.ma.masked_where(is_unknown, treated[nearest].astype(float))

    # The arms are 0 and 1, so the boundary is the contour halfway between.
    ax.contour(grid_x, grid_y, nearest_arm, levels=[0.5], colors=[colors.ink()], linewidths=0.7)
