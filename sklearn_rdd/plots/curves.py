"""A smooth curve through one arm, which ends at the fit's estimate. It only guides the eye."""

import numpy as np
from scipy.interpolate import CubicSpline

from sklearn_rdd._typing import Floats
from sklearn_rdd.plots.bins import assign_bins, bin_means

# The spline is fitted to the means of so many bins, so that its cost does not grow with the rows.
_N_BINS = 100
# Enough points for a curve to look smooth.
_N_GRID_POINTS = 100
# Few knots, with a few bins between each pair, so that the curve cannot follow the noise.
_BINS_PER_PIECE = 3
_MAX_PIECES = 6
# The penalties that are tried, from nearly none to one that leaves nearly a straight line.
_RELATIVE_STIFFNESSES = np.geomspace(1e-5, 1, 21)
# Cross-validation tends to smooth too little, so each degree of freedom is charged this often.
_COST_PER_DEGREE_OF_FREEDOM = 2.0
# That charge can exceed the number of bins. This floor keeps the criterion's denominator positive.
_MIN_RESIDUAL_DEGREES_OF_FREEDOM = 0.1


def anchored_curve(
    distance: Floats, y: Floats, sample_weight: Floats, anchor: float, derivative: int
) -> tuple[Floats, Floats]:
    """A smoothing spline of y, as a grid of distances and its heights there.

    At a distance of 0 its value is `anchor`, or with `derivative=1` its slope is.
    """
    row_bin = assign_bins(distance, _N_BINS, "equal-count")
    bin_distance = bin_means(row_bin, distance, sample_weight)
    bin_y = bin_means(row_bin, y, sample_weight)
    root_weight = np.sqrt(np.bincount(row_bin, sample_weight))

    # So few values determine no curve: give a point, or join the points by lines.
    is_positive = bin_distance > 0
    positive_distances = bin_distance[is_positive]
    if len(positive_distances) == 0:
        return np.zeros(1), np.full(1, bin_y[0])
    if len(positive_distances) < _BINS_PER_PIECE and derivative == 0:
        return np.append(0, positive_distances), np.append(anchor, bin_y[is_positive])

    knots = _choose_knots(positive_distances)
    basis = _spline_basis(knots)
    grid = np.union1d(np.linspace(0, knots[-1], _N_GRID_POINTS), positive_distances)

    # The anchor fixes one coefficient: the first is the value at 0, and the last the slope there.
    anchored_index = 0 if derivative == 0 else -1
    identity = np.eye(len(knots) + 1)
    anchored_coef = identity[anchored_index] * anchor * knots[1] ** derivative
    free_directions = np.delete(identity, anchored_index, axis=1)

    # ‖roughness @ coef‖² is L³ ∫ f″², where the curve's length L takes out the unit of distance.
    quadrature_weight = np.gradient(grid) * knots[-1] ** 3
    roughness = basis(grid, nu=2) * np.sqrt(quadrature_weight)[:, None]

    coef = _fit_by_cross_validation(
        design=basis(bin_distance) * root_weight[:, None],
        response=root_weight * bin_y,
        roughness=roughness,
        stiffnesses=np.linalg.norm(root_weight) * _RELATIVE_STIFFNESSES,
        anchored_coef=anchored_coef,
        free_directions=free_directions,
    )
    return grid, basis(grid) @ coef


def _choose_knots(distances: Floats) -> Floats:
    """0, and evenly spaced quantiles of the distances up to the largest."""
    n_pieces = int(np.clip(len(distances) // _BINS_PER_PIECE, 1, _MAX_PIECES))
    shares = np.linspace(0, 1, n_pieces + 1)[1:]
    return np.unique(np.append(0, np.quantile(distances, shares)))


def _spline_basis(knots: Floats) -> CubicSpline:
    """The cubic splines that have no curvature at the last knot, with a column for each.

    The coefficients are the values at the knots, and last the slope at 0. That slope is per length
    of the first piece, so that all the coefficients are in the outcome's units.
    """
    identity = np.eye(len(knots) + 1)
    values_at_knots = identity[:-1]
    slope_at_zero = identity[-1] / knots[1]
    return CubicSpline(knots, values_at_knots, bc_type=((1, slope_at_zero), "natural"))


def _fit_by_cross_validation(
    design: Floats,
    response: Floats,
    roughness: Floats,
    stiffnesses: Floats,
    anchored_coef: Floats,
    free_directions: Floats,
) -> Floats:
    """The coefficients β = anchored_coef + free_directions @ θ that minimise

        ‖response − design @ β‖² + stiffness² ‖roughness @ β‖².

    The stiffness is chosen by generalised cross-validation: it minimises RSS / (n − c tr H)², with
    H the hat matrix of the n bins and c the cost of a degree of freedom.
    """
    n_bins = len(response)
    # The penalty enters least squares as further rows, whose response is 0.
    stacked_response = np.append(response, np.zeros(len(roughness)))

    best_criterion = np.inf
    best_coef = anchored_coef
    for stiffness in stiffnesses:
        stacked_design = np.vstack([design, stiffness * roughness])
        pseudoinverse = np.linalg.pinv(stacked_design @ free_directions)
        unexplained = stacked_response - stacked_design @ anchored_coef
        coef = anchored_coef + free_directions @ pseudoinverse @ unexplained

        hat_trace = np.trace(pseudoinverse[:, :n_bins] @ design @ free_directions)
        residual_degrees_of_freedom = max(
            n_bins - _COST_PER_DEGREE_OF_FREEDOM * hat_trace, _MIN_RESIDUAL_DEGREES_OF_FREEDOM
        )
        residual_sum_of_squares = np.sum((response - design @ coef) ** 2)
        criterion = residual_sum_of_squares / residual_degrees_of_freedom**2

        # A tie goes to the stiffer curve.
        if criterion <= best_criterion:
            best_criterion = criterion
            best_coef = coef
    return best_coef
