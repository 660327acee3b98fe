"""The weights, as a curve or as a map."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_rdd._typing import Booleans, Data, Floats
from sklearn_rdd.plots.fitted import axis_label, reread
from sklearn_rdd.plots.style import ARM_COLORS, ARM_MARKERS, GUIDE, prepare_axes
from sklearn_rdd.sample.study import ARM_NAMES

# More points than this, on a curve and on a map, would only hide each other.
_MAX_POINTS = {1: 4000, 2: 20_000}


@dataclass(eq=False)
class WeightsDisplay:
    """The weight of a row at each place: a curve, or with two running variables a map.

    It shows the rows that carry weight and a margin around them, with the focal point or the
    centroid. Drawing sets `ax_` and `figure_`.
    """

    places: Floats
    weights: Floats
    treated: Booleans
    focus: Floats
    focus_label: str
    labels: list[str]

    @classmethod
    def from_estimator(cls, estimator: Any, X: Data, *, ax: Any = None, **line_style: Any) -> Self:
        """Draw a fitted estimator, given the `X` of its fit."""
        fit, study = reread(estimator, X, np.zeros(X.shape[0] if hasattr(X, "shape") else len(X)))
        if len(study.axes) > 2:
            raise ValueError(
                f"WeightsDisplay draws 1 or 2 running variables, not {len(study.axes)}."
            )
        starts, origin = study.starts, np.array([axis.origin for axis in study.axes])
        weights = np.add.reduceat(fit.weights_[study.input_rows], starts)
        weights /= np.diff(starts, append=len(study.x))
        distance = study.distance[starts]
        reach = distance[np.abs(weights) > 1e-3 * np.abs(weights).max()].max()
        shown = np.flatnonzero(distance <= 1.3 * reach)
        if len(shown) > (most := _MAX_POINTS[len(origin)]):
            shown = np.sort(np.random.default_rng(0).choice(shown, most, replace=False))
        is_point = study.estimand == "point"
        return cls(
            study.x[starts[shown]] + origin,
            weights[shown],
            study.treated[starts[shown]],
            origin if is_point else fit.centroid_,
            "focal point" if is_point else "centroid",
            [axis_label(axis) for axis in study.axes],
        ).plot(ax, **line_style)

    def plot(self, ax: Any = None, **line_style: Any) -> Self:
        """`line_style` goes to matplotlib: a `label` and a `color` tell curves apart."""
        ax = prepare_axes(ax)
        if self.places.shape[1] == 1:
            self._curve(ax, line_style)
        else:
            self._map(ax, line_style)
        ax.legend(frameon=self.places.shape[1] == 2, fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _curve(self, ax: Any, line_style: dict[str, Any]) -> None:
        ax.axhline(0, **GUIDE)
        ax.axvline(self.focus[0], **GUIDE)
        for arm, name in enumerate(ARM_NAMES):
            x, weights = self.places[self.treated == arm, 0], self.weights[self.treated == arm]
            # The line breaks where the other arm lies between two of this arm's points.
            others_before = np.searchsorted(self.places[self.treated != arm, 0], x)
            breaks = np.flatnonzero(np.diff(others_before) > 1) + 1
            marker = ARM_MARKERS[arm] if len(x) <= 40 else ""
            style = {"color": ARM_COLORS[arm], "marker": marker, "markersize": 4, "label": name}
            style |= line_style | ({"label": None} if arm and "label" in line_style else {})
            ax.plot(np.insert(x, breaks, np.nan), np.insert(weights, breaks, np.nan), **style)
        ax.set(xlabel=self.labels[0], ylabel="weight per row")

    def _map(self, ax: Any, point_style: dict[str, Any]) -> None:
        order = np.argsort(np.abs(self.weights))
        # A few extreme places would otherwise wash out all the rest.
        limit = np.quantile(np.abs(self.weights), 0.995) or np.abs(self.weights).max()
        size = float(np.clip(15_000 / len(order), 2, 40))
        style = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit, "s": size, "linewidths": 0}
        dots = ax.scatter(
            *self.places[order].T, c=self.weights[order], rasterized=True, **style | point_style
        )
        ax.plot(*self.focus, "kD", markerfacecolor="none", label=self.focus_label)
        ax.figure.colorbar(dots, ax=ax, label="weight per row", shrink=0.8, extend="both")
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1])
        # The bound on the Hessian treats the variables' units alike, and so does the map.
        ax.set_aspect("equal", adjustable="datalim")
