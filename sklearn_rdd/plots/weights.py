"""The weights, as a curve or as a map."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Data, Floats, Integers
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.plots.fitted import axis_label, reread, result_and_input
from sklearn_rdd.plots.style import (
    ARM_COLORS,
    ARM_MARKERS,
    GUIDE,
    label_running,
    legend_above,
    on_axis,
    prepare_axes,
)
from sklearn_rdd.results.ratio import outcome_part

# More points than this, on a curve and on a map, would only hide each other.
_MAX_POINTS = {1: 4000, 2: 20_000}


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
    labels: list[str]
    is_rough: bool = False
    # For dates, from whose cutoff the places are counted.
    dates: Axis | None = None

    @classmethod
    def from_estimator(cls, estimator: Any, X: Data, *, ax: Any = None, **line_style: Any) -> Self:
        """Draw a fitted estimator, given the `X` of its fit."""
        found, X = result_and_input(estimator, X)
        result = outcome_part(found)
        observations = reread(result, X, None)
        if len(observations.axes) > 2:
            raise ValueError(
                f"WeightsDisplay draws 1 or 2 running variables, not {len(observations.axes)}."
            )
        starts, origin = observations.starts, np.array([axis.origin for axis in observations.axes])
        weights = np.add.reduceat(result.weights[observations.input_rows], starts)
        weights /= np.diff(starts, append=len(observations.x))
        distance = observations.distance[starts]
        reach = distance[np.abs(weights) > 1e-3 * np.abs(weights).max()].max()
        shown = np.flatnonzero(distance <= 1.3 * reach)
        if len(shown) > (most := _MAX_POINTS[len(origin)]):
            shown = np.sort(np.random.default_rng(0).choice(shown, most, replace=False))
        is_point, first = result.centroid is None, observations.axes[0]
        turns = np.diff(weights[shown])
        is_jagged = np.count_nonzero(turns[1:] * turns[:-1] < 0) > max(20, 0.2 * len(shown))
        return cls(
            observations.x[starts[shown]] + origin,
            weights[shown],
            observations.treated[starts[shown]],
            origin if result.centroid is None else result.centroid,
            "point of estimation" if is_point else "centroid",
            [axis_label(axis) for axis in observations.axes],
            len(origin) == 1 and bool(is_jagged or result.covariate_coef is not None),
            first if first.unit and len(origin) == 1 else None,
        ).plot(ax, **line_style)

    def plot(self, ax: Any = None, **line_style: Any) -> Self:
        """`line_style` goes to matplotlib: a `label` and a `color` tell curves apart."""
        ax = prepare_axes(ax)
        if self.places.shape[1] == 1:
            self._curve(ax, line_style)
        else:
            self._map(ax, line_style)
        legend_above(ax, ncols=4, markerscale=2.5 if self.is_rough and len(self.places) > 80 else 1)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _curve(self, ax: Any, line_style: dict[str, Any]) -> None:
        ax.axhline(0, **GUIDE)
        place = np.asarray if self.dates is None else partial(on_axis, self.dates)
        ax.axvline(place(self.focus)[0], **GUIDE)
        for arm, name in enumerate(ARM_NAMES):
            x, weights = self.places[self.treated == arm, 0], self.weights[self.treated == arm]
            # The line breaks where the other arm lies between two of this arm's points.
            others_before = np.searchsorted(self.places[self.treated != arm, 0], x)
            breaks = np.flatnonzero(np.diff(others_before) > 1) + 1
            marker = ARM_MARKERS[arm] if len(x) <= 40 else ""
            style = {"color": ARM_COLORS[arm], "marker": marker, "markersize": 4, "label": name}
            if self.is_rough:
                size = 4 if len(x) <= 40 else 1.8
                style |= {"linestyle": "", "marker": ARM_MARKERS[arm], "markersize": size, "mew": 0}
            style |= line_style | ({"label": None} if arm and "label" in line_style else {})
            ax.plot(
                place(np.insert(x, breaks, x[breaks])), np.insert(weights, breaks, np.nan), **style
            )
        ax.set(xlabel=self.labels[0], ylabel="weight per row")
        if self.dates is not None:
            label_running(ax, self.dates)

    def _map(self, ax: Any, point_style: dict[str, Any]) -> None:
        order = np.argsort(np.abs(self.weights))
        # A few extreme places would otherwise wash out all the rest.
        limit = np.quantile(np.abs(self.weights), 0.995) or np.abs(self.weights).max()
        size = float(np.clip(15_000 / len(order), 2, 40))
        style = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit, "s": size, "linewidths": 0}
        dots = ax.scatter(
            *self.places[order].T, c=self.weights[order], rasterized=True, **style | point_style
        )
        ax.plot(*self.focus, "kD", markerfacecolor="w", label=self.focus_label, zorder=4)
        self._mark_arms(ax, dots, order)
        ax.figure.colorbar(dots, ax=ax, label="weight per row", shrink=0.8, extend="both")
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1])
        # The bound on the Hessian treats the variables' units alike, and so does the map.
        ax.set_aspect("equal", adjustable="datalim")

    def _mark_arms(self, ax: Any, dots: Any, order: Integers) -> None:
        """By the dots' shapes, and by a line where the nearest place changes arm."""
        from matplotlib.markers import MarkerStyle

        shapes = [
            (m := MarkerStyle(one)).get_path().transformed(m.get_transform()) for one in ARM_MARKERS
        ]
        dots.set_paths([shapes[arm] for arm in self.treated[order].astype(int)])
        for name, marker in zip(ARM_NAMES, ARM_MARKERS, strict=True):
            ax.plot([], [], marker, color="0.55", markersize=4, label=name)
        low, high = self.places.min(axis=0), self.places.max(axis=0)
        east, north = np.meshgrid(*np.linspace(low, high, 200).T)
        gap, nearest = KDTree(self.places).query(np.dstack([east, north]))
        # Far from any place, the boundary is unknown.
        arm = np.ma.masked_where(
            gap > 0.08 * np.linalg.norm(high - low), 1.0 * self.treated[nearest]
        )
        ax.contour(east, north, arm, [0.5], colors="k", linewidths=0.7)
