"""Binned means of the outcome, with the estimated jump."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_rdd._typing import Booleans, Data, Floats
from sklearn_rdd.plots.fitted import axis_label, reread
from sklearn_rdd.plots.style import ARM_COLORS, ARM_MARKERS, GUIDE, prepare_axes
from sklearn_rdd.results.summary import show_interval
from sklearn_rdd.sample.parameters import check_integer
from sklearn_rdd.sample.study import ARM_NAMES, Study

_SHADED_SHARE = 0.99


@dataclass(eq=False)
class RDDisplay:
    """Binned means, the estimated jump, and the range that carries 99% of the weight.

    With several running variables the horizontal axis is the distance to the cutoff (weighted
    estimand: to the other arm), negative for controls. With covariates the outcome is adjusted
    for them. For `FuzzyRD` it shows the reduced form; pass `first_stage_` and the take-up for
    the first stage. Drawing sets `ax_` and `figure_`.
    """

    bin_x: Floats
    bin_y: Floats
    bin_treated: Booleans
    # Where the jump is, and the two arms' estimated means there.
    position: float
    levels: tuple[float, float]
    conf_int: tuple[float, float]
    weighted_range: tuple[float, float]
    x_label: str = "x"
    y_label: str = "y"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data,
        *,
        sample_weight: Data = None,
        n_bins: int = 25,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted estimator, given the data of its fit. `n_bins` is for each side."""
        fit, study = reread(estimator, X, y, sample_weight)
        if study.y is None or np.isnan(fit.estimate_):
            raise ValueError("RDDisplay needs y, and an estimator that was fitted with it.")
        outcome, y_label = study.y, study.y_name
        if study.covariates is not None:
            coefficients = fit.covariate_coef_.reindex(study.covariates.names, fill_value=0.0)
            effects = study.covariates.matrix @ (coefficients.to_numpy() * study.covariates.scale)
            outcome, y_label = outcome - (effects - effects.mean()), f"{y_label}, adjusted"
        x, x_label = _horizontal(study)
        weights = fit.weights_[study.input_rows]
        control = -float((weights * outcome)[study.arms[0]].sum())
        is_at_centroid = study.estimand == "weighted" and len(study.axes) == 1
        size, tail = np.abs(weights[weights != 0]), (1 - _SHADED_SHARE) / 2
        ends = np.quantile(x[weights != 0], [tail, 1 - tail], weights=size, method="inverted_cdf")
        return cls(
            *_binned(study, x, outcome, check_integer(n_bins, "n_bins", low=1)),
            position=fit.centroid_[0] if is_at_centroid else _origin(study),
            levels=(control, control + fit.estimate_),
            conf_int=fit.conf_int_,
            weighted_range=(ends[0], ends[1]),
            x_label=x_label,
            y_label=y_label,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax = prepare_axes(ax)
        shaded = f"{_SHADED_SHARE:.0%} of the weight"
        ax.axvspan(*self.weighted_range, color="0.93", zorder=-1, label=shaded)
        ax.axvline(self.position, **GUIDE)
        for arm, name in enumerate(ARM_NAMES):
            own = self.bin_treated == arm
            style = {"color": ARM_COLORS[arm], "marker": ARM_MARKERS[arm], "s": 16}
            ax.scatter(self.bin_x[own], self.bin_y[own], label=name, **style)
        label = f"jump {self.levels[1] - self.levels[0]:.4g} {show_interval(*self.conf_int)}"
        ax.plot([self.position] * 2, self.levels, "k_-", markersize=12, linewidth=2, label=label)
        ax.set(xlabel=self.x_label, ylabel=self.y_label)
        ax.legend(frameon=False, fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _origin(study: Study) -> float:
    return study.axes[0].origin if len(study.axes) == 1 else 0.0


def _horizontal(study: Study) -> tuple[Floats, str]:
    if len(study.axes) == 1:
        return study.x[:, 0] + _origin(study), axis_label(study.axes[0])
    target = "cutoff" if study.estimand == "point" else "other arm"
    names = ", ".join(axis.name for axis in study.axes)
    return np.where(study.treated, 1, -1) * study.distance, f"distance in ({names}) to the {target}"


def _binned(study: Study, x: Floats, y: Floats, n_bins: int) -> tuple[Floats, Floats, Booleans]:
    """Each of a few values, or bins of equal counts. No bin holds both arms or spans the other."""
    group = 2 * study.treated + (x >= _origin(study))
    means = []
    for rows in (np.flatnonzero(group == g) for g in np.flatnonzero(np.bincount(group))):
        edges = np.unique(x[rows])
        if len(edges) > 2 * n_bins:
            edges = np.unique(np.quantile(x[rows], np.arange(n_bins) / n_bins, method="lower"))
        cell, weight = np.searchsorted(edges[1:], x[rows], side="right"), study.weight[rows]
        totals = [np.bincount(cell, weight * values[rows]) for values in (x, y, study.treated)]
        means.append(np.array(totals) / np.bincount(cell, weight))
    bin_x, bin_y, share_treated = np.hstack(means)
    return bin_x, bin_y, share_treated > 0.5
