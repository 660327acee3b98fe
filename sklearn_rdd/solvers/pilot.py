"""A first guess: how far the weights reach, and local polynomial weights over that reach."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.exceptions import CertificationError
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.moments import Moments

# bound * width**order * sqrt(precision within the width), at the best triangular bandwidth.
_SIGNAL_AT_BEST_WIDTH = {1: 1.8, 2: 12.0, 3: 130.0, 4: 1800.0}
_WIDTHS = np.geomspace(1e-12, 4, 400)


@dataclass(frozen=True)
class Reach:
    """For each arm, the distance at which its data start and a width beyond that."""

    edge: Floats
    width: Floats

    def times(self, factor: float) -> "Reach":
        return replace(self, width=self.width * factor)

    def rows(self, design: Design) -> Integers:
        limits = self.edge + self.width
        return np.concatenate(
            [
                arm.start + np.flatnonzero(design.distance[arm] <= limit)
                for arm, limit in zip(design.arms, limits, strict=True)
            ]
        )

    def fraction(self, design: Design) -> Floats:
        """How far each point is along its arm's width."""
        return np.concatenate(
            [
                (design.distance[arm] - edge) / width
                for arm, edge, width in zip(design.arms, self.edge, self.width, strict=True)
            ]
        )

    def cuts_short(self, near: Design, weights: Floats) -> bool:
        """Whether the outermost points carry enough of the variance for those beyond to matter."""
        fraction, shares = self.fraction(near), weights**2 / near.precision
        is_outer = [fraction[arm] >= 0.85 * fraction[arm].max() for arm in near.arms]
        return bool(shares[np.concatenate(is_outer)].sum() > 0.002 * shares.sum())

    def holding(self, design: Design, n_distances: int) -> "Reach":
        """At least wide enough for so many distinct distances in each arm, if it has them."""
        width = self.width.copy()
        for side, arm in enumerate(design.arms):
            known = design.precision_by_distance[side][0]
            inside = known[known <= self.edge[side] + width[side]]
            if np.count_nonzero(inside[1:] != inside[:-1]) + 1 < n_distances:
                last = np.unique(design.distance[arm])[:n_distances][-1]
                width[side] = max(width[side], (last - self.edge[side]) * (1 + 1e-3))
        return replace(self, width=width)


def pilot_reach(design: Design, order: int, bound: float) -> Reach:
    """The width at which more data stop paying for their bias."""
    extent = max(distance[-1] for distance, _ in design.precision_by_distance) or 1.0
    edges, widths = [], []
    for distance, precision in design.precision_by_distance:
        edge = distance[0]
        width = (edge + extent) * _WIDTHS
        within = precision[np.searchsorted(distance, edge + width, side="right") - 1]
        # Across a hole before the edge, extrapolation makes a narrow window pay sooner.
        signal = bound * width ** (order - 0.5) * np.sqrt((width + edge) * within)
        is_enough = signal >= _SIGNAL_AT_BEST_WIDTH[order]
        edges.append(edge)
        widths.append(width[is_enough.argmax() if is_enough.any() else -1])
    n_terms = comb(design.x.shape[1] + order - 1, order - 1)
    return Reach(np.array(edges), np.array(widths)).holding(design, n_terms)


def pilot_weights(design: Design, moments: Moments, reach: Reach) -> tuple[Floats, Reach]:
    """Triangular-kernel weights, and the reach widened as far as it took to find them."""
    while True:
        rows = reach.rows(design)
        near = design.take(rows)
        kernel = (1 - reach.fraction(near)).clip(min=0.02)
        weights = moments.least_squares(near, kernel * near.precision)
        if weights is not None:
            return design.spread(weights, rows), reach
        if len(rows) == len(design):
            raise no_weights_error(design, moments.order)
        reach = reach.times(2)


def least_squares_proposal(design: Design, moments: Moments) -> Proposal:
    """The optimal weights at a bound of zero."""
    weights = moments.least_squares(design, design.precision)
    if weights is None:
        raise no_weights_error(design, moments.order)
    return Proposal(weights, design.variance(weights), proven_bias=0.0)


def no_weights_error(design: Design, order: int) -> CertificationError:
    balance = "" if design.covariates is None else " and balance the covariates"
    return CertificationError(
        f"No weights reproduce polynomials of degree {order - 1}{balance} to rounding error: the "
        "running variable's values are too few, or too unevenly spread. Use a lower order or "
        "fewer covariates, or set a window that leaves out extreme values."
    )
