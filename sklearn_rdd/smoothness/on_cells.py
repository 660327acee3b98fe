"""The bias, on the actual rows, of weights that were chosen for the means of cells.

The rows of a cell share its weight γ. Two points inside the cell can stand for them: points whose
moments below the order k are those of the rows. Both then treat polynomials alike, and by Taylor's
theorem around the cell's mean, a function of the class tells them apart by at most

    B / k! × (E |x − x̄|ᵏ over the rows + the same over the two points).

So the rows' bias is at most the two points' bias, which the class certifies, plus Σ |γ| times that.
"""

from dataclasses import replace
from math import factorial
from typing import NamedTuple

import numpy as np

from sklearn_rdd._algebra import Regressors, whitener
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.engine.cells import Cells
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative, BoundedSecondDerivative
from sklearn_rdd.smoothness.certified import Certified, certify_finite
from sklearn_rdd.smoothness.taylor_remainder import TaylorRemainder
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.moments import Moments

# The classes for which the argument above holds.
_CLASSES = (BoundedDerivative, BoundedSecondDerivative, TaylorRemainder)
# Further passes take out the rounding error of an ill-conditioned first one.
_N_PASSES = 3


class _Points(NamedTuple):
    """In the cells' order: one for a cell of a single value, and two for any other."""

    cell: Integers
    x: Floats
    # Of its cell's weight.
    share: Floats


def allows_spread(smoothness: SmoothnessClass) -> bool:
    """Any other class needs each cell to hold a single value."""
    return type(smoothness) in _CLASSES


def certify_on_rows(
    smoothness: SmoothnessClass, design: Design, cells: Cells, certified: Certified, bound: float
) -> Certified:
    """`certified` holds for the cells' means. Above order 2 its weights change a little."""
    if not cells.x_variance.any():
        return certified

    gamma = certified.weights
    if smoothness.order > 2:
        gamma = _with_moments_of_rows(gamma, design, _standing_for_rows(cells), smoothness.order)

    lower_bound = certified.mse / (1 + certified.gap)
    return bias_on_rows(smoothness, design, cells, gamma, bound).against(lower_bound)


def bias_on_rows(
    smoothness: SmoothnessClass, design: Design, cells: Cells, gamma: Floats, bound: float
) -> Certified:
    """For weights that reproduce polynomials on the rows."""
    points = _standing_for_rows(cells)
    on_points = replace(_as_design(points, design), covariates=None)
    certified = certify_finite(smoothness, on_points, gamma[points.cell] * points.share, bound)

    remainder = bound * float(np.abs(gamma) @ _remainders(cells, points, smoothness.order))
    return Certified(gamma, design.variance(gamma), certified.bias + remainder, certified.offset)


def _as_design(points: _Points, design: Design) -> Design:
    return replace(design.take(points.cell), x=points.x[:, None], distance=np.abs(points.x))


def _standing_for_rows(cells: Cells) -> _Points:
    """Points at x̄ − a and x̄ + b have the variance ab, and the third moment ab (b − a)."""
    spread = np.flatnonzero(cells.x_variance > 0)
    mean = cells.x[spread]
    variance = cells.x_variance[spread]

    # The third moment is known only if the order needs it.
    half_gap = np.nan_to_num(cells.x_third_moment[spread] / variance) / 2
    a = np.sqrt(half_gap**2 + variance) - half_gap
    a = np.clip(a, variance / (cells.high[spread] - mean), mean - cells.low[spread])
    b = variance / a

    n_points = np.where(cells.x_variance > 0, 2, 1)
    cell = np.repeat(np.arange(len(cells)), n_points)
    first = (np.cumsum(n_points) - n_points)[spread]

    x = cells.x[cell]
    x[first] -= a
    x[first + 1] += b
    share = np.ones(len(cell))
    share[first] = b / (a + b)
    share[first + 1] = a / (a + b)
    return _Points(cell, x, share)


def _with_moments_of_rows(gamma: Floats, design: Design, points: _Points, order: int) -> Floats:
    """The nearest cell weights that reproduce polynomials on the rows, not just on the means."""
    magnitude = np.abs(gamma)
    on_points = _as_design(points, design)
    regressors, target = Moments(order).system(on_points, magnitude[points.cell] * points.share)

    # Each regressor's mean in each cell. A covariate has its cell's mean at both points.
    starts = np.flatnonzero(np.diff(points.cell, prepend=-1))
    features = np.add.reduceat(regressors.features * points.share, starts, axis=1)
    covariates = None if regressors.covariates is None else regressors.covariates[starts]
    by_cell = Regressors(features, covariates)

    whiten = whitener(by_cell.gram(magnitude))
    for _ in range(_N_PASSES):
        shortfall = target - by_cell.sums(gamma)
        gamma = gamma + magnitude * by_cell.combine(whiten @ (shortfall @ whiten))
    return gamma


def _remainders(cells: Cells, points: _Points, order: int) -> Floats:
    """For each cell, by how much a function at a bound of 1 can tell the points from the rows."""
    of_points = np.bincount(
        points.cell, points.share * np.abs(points.x - cells.x[points.cell]) ** order
    )

    # By Jensen's inequality at order 1; above order 2, no row is farther off than the cell's end.
    if order == 1:
        of_rows = np.sqrt(cells.x_variance)
    else:
        farthest = np.maximum(cells.x - cells.low, cells.high - cells.x)
        of_rows = cells.x_variance * farthest ** (order - 2)
    return (of_rows + of_points) / factorial(order)
