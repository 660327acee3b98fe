"""A first guess: a bandwidth for each arm, and local polynomial weights within it."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.exceptions import CertificationError
from sklearn_rdd.solvers.design import Design, DistanceProfile, Proposal
from sklearn_rdd.solvers.moments import Moments

# By order: bound * width**order * sqrt(precision within it), at the best triangular bandwidth.
_SIGNAL_AT_BEST_WIDTH = {1: 1.8, 2: 12.0, 3: 130.0, 4: 1800.0}
# The widths tried, as multiples of the data's extent. Neighbours differ by under 8%, which is
# close enough for a first guess.
_RELATIVE_WIDTHS = np.geomspace(1e-12, 4, 400)
# A width that must hold a point passes it by this share, so that rounding cannot leave it out.
_WIDTH_MARGIN = 1e-3
# The triangular kernel is floored here, so that the outermost points help to determine the fit.
_MIN_KERNEL_WEIGHT = 0.02

# Weights have not died out if the points beyond this fraction of the way to an arm's last point
# carry more than this share of the variance.
_OUTER_FRACTION = 0.85
_MAX_OUTER_VARIANCE_SHARE = 0.002


@dataclass(frozen=True)
class Bandwidths:
    """Each arm's bandwidth: the distance at which its data start, and a width beyond that.

    The width counts from the data's edge, so that a hole around the cutoff does not use it up.
    Both arrays have shape (2,), with the control arm first.
    """

    edge: Floats
    width: Floats

    def scaled(self, factor: float) -> "Bandwidths":
        """The same edges, with the widths multiplied by a factor."""
        return replace(self, width=self.width * factor)

    def rows(self, design: Design) -> Integers:
        """The positions of the points that lie within their arm's bandwidth."""
        max_distances = self.edge + self.width
        arm_rows = [
            arm.start + np.flatnonzero(design.distance[arm] <= max_distance)
            for arm, max_distance in zip(design.arms, max_distances, strict=True)
        ]
        return np.concatenate(arm_rows)

    def fraction(self, design: Design) -> Floats:
        """How far each point is along its arm's width: 0 at the edge, and 1 at the far end."""
        arm_fractions = [
            (design.distance[arm] - edge) / width
            for arm, edge, width in zip(design.arms, self.edge, self.width, strict=True)
        ]
        return np.concatenate(arm_fractions)

    def cuts_short(self, near: Design, weights: Floats) -> bool:
        """Whether the outermost points carry enough of the variance for those beyond to matter."""
        fraction = self.fraction(near)
        is_outer = np.concatenate(
            [fraction[arm] >= _OUTER_FRACTION * fraction[arm].max() for arm in near.arms]
        )

        variances = weights**2 / near.precision
        return bool(variances[is_outer].sum() > _MAX_OUTER_VARIANCE_SHARE * variances.sum())

    def widened_to_hold(self, design: Design, n_distances: int) -> "Bandwidths":
        """At least wide enough for so many distinct distances in each arm, if it has them."""
        width = self.width.copy()
        for side, arm in enumerate(design.arms):
            edge = self.edge[side]

            # The profile's few sorted distances mostly settle it, which spares sorting the arm.
            sampled = design.precision_by_distance[side].distance
            inside = sampled[sampled <= edge + width[side]]
            n_distinct = np.count_nonzero(inside[1:] != inside[:-1]) + 1
            if n_distinct >= n_distances:
                continue

            nearest_distances = np.unique(design.distance[arm])[:n_distances]
            needed_width = (nearest_distances[-1] - edge) * (1 + _WIDTH_MARGIN)
            width[side] = max(width[side], needed_width)
        return replace(self, width=width)


def pilot_bandwidths(design: Design, order: int, bound: float) -> Bandwidths:
    """The bandwidths at which more data stop paying for their bias."""
    profiles = design.precision_by_distance
    extent = max(profile.distance[-1] for profile in profiles)
    if extent == 0:
        extent = 1.0

    edges = [profile.distance[0] for profile in profiles]
    widths = [_pilot_width(profile, extent, order, bound) for profile in profiles]
    bandwidths = Bandwidths(np.array(edges), np.array(widths))

    # A local polynomial needs as many distinct points as it has coefficients.
    degree = order - 1
    n_coefficients = comb(design.x.shape[1] + degree, degree)
    return bandwidths.widened_to_hold(design, n_coefficients)


def _pilot_width(profile: DistanceProfile, extent: float, order: int, bound: float) -> float:
    """The least width at which one arm's bias is as large, beside its noise, as is best.

    Within a width h, the bias is of order bound * h^order and the noise of order 1 / sqrt(P),
    for the total precision P. The signal is their ratio, times sqrt((h + edge) / h): across a
    hole before the edge, extrapolation makes a narrow width pay sooner.
    """
    edge = profile.distance[0]
    widths = (edge + extent) * _RELATIVE_WIDTHS
    last_inside = np.searchsorted(profile.distance, edge + widths, side="right") - 1
    precision = profile.precision_within[last_inside]

    signal = bound * widths ** (order - 0.5) * np.sqrt((widths + edge) * precision)
    is_wide_enough = signal >= _SIGNAL_AT_BEST_WIDTH[order]
    if not is_wide_enough.any():
        return widths[-1]
    return widths[is_wide_enough.argmax()]


def pilot_weights(
    design: Design, moments: Moments, bandwidths: Bandwidths
) -> tuple[Floats, Bandwidths]:
    """Triangular-kernel weights, and the bandwidths, doubled as often as it took to find them."""
    while True:
        rows = bandwidths.rows(design)
        near = design.take(rows)
        kernel_weight = (1 - bandwidths.fraction(near)).clip(min=_MIN_KERNEL_WEIGHT)

        gamma = moments.least_squares(near, kernel_weight * near.precision)
        if gamma is not None:
            return design.spread(gamma, rows), bandwidths

        if len(rows) == len(design):
            raise no_weights_error(design, moments.order)
        bandwidths = bandwidths.scaled(2)


def least_squares_proposal(design: Design, moments: Moments) -> Proposal:
    """The optimal weights at a bound of zero, where by Gauss and Markov none have less variance."""
    weights = moments.least_squares(design, design.precision)
    if weights is None:
        raise no_weights_error(design, moments.order)
    return Proposal(weights, lower_bound=design.variance(weights), proven_bias=0.0)


def no_weights_error(design: Design, order: int) -> CertificationError:
    """The error for a design on which no weights meet the moment conditions."""
    conditions = f"reproduce polynomials of degree {order - 1}"
    if design.covariates is not None:
        conditions += " and balance the covariates"

    return CertificationError(
        f"No weights {conditions} to rounding error: the "
        "running variable's values are too few, or too unevenly spread. Use a lower order or "
        "fewer covariates, or set a window that leaves out extreme values."
    )
