"""Local linear weights, and the search for their best bandwidth."""

from collections.abc import Callable
from functools import cache
from math import inf, isfinite
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.moments import Moments

# What the search minimises, as a function of the bandwidth.
Loss: TypeAlias = Callable[[float], float]

# Each is a function of u = distance / bandwidth, for u from 0 to 1.
KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "triangular": lambda u: 1 - u,
    "uniform": np.ones_like,
    "epanechnikov": lambda u: 1 - u**2,
}
# A distance within this share of the bandwidth is on its edge, however it was rounded.
_EDGE_TOLERANCE = 1e-9

# Up to this many distinct distances, every one is tried.
_FEW_DISTANCES = 100
# With more, the search starts from at most this many, since each costs a regression.
_GRID_SIZE = 40
# Multiples of the largest distance. Far beyond the data every kernel is flat, which is best for
# a small enough bound.
_BEYOND_THE_DATA = np.array([1.1, 1.3, 1.6, 2, 4, 16, 256, 65536])

# The grid may misjudge which dip is deepest, so this many are searched, provided that their loss
# is within this factor of the least.
_MAX_DIPS = 4
_RIVAL_LOSS_RATIO = 1.1
# Brent's method cannot interpolate an infinite loss, so it is capped at this multiple of the dip's.
_LOSS_CAP_RATIO = 2
# The loss is flat at its minimum, so a bandwidth that is right to 0.1% will do.
_LOG_BANDWIDTH_TOLERANCE = 1e-3

# The uniform kernel's loss is jagged, so each round keeps this many grid points either side of
# the best, and lays a new grid of this size between them.
_ZOOM_MARGIN = 2
_ZOOM_GRID_SIZE = 21


def kernel_weights(distance: Floats, kernel: str, bandwidth: float) -> tuple[Integers, Floats]:
    """The points within the bandwidth, and their kernel weights."""
    # A point on the edge has full weight under the uniform kernel, and none under the others.
    if kernel == "uniform":
        max_distance = bandwidth * (1 + _EDGE_TOLERANCE)
    else:
        max_distance = bandwidth * (1 - _EDGE_TOLERANCE)

    rows = np.flatnonzero(distance <= max_distance)
    return rows, KERNELS[kernel](distance[rows] / bandwidth)


def local_linear_weights(design: Design, kernel: str, bandwidth: float) -> Floats | None:
    """Least squares under kernel times sample weight; None if the points do not determine it."""
    rows, regression_weight = kernel_weights(design.distance, kernel, bandwidth)
    near = design.take(rows)
    if near.treated.all() or not near.treated.any():
        return None

    if near.weight is not None:
        regression_weight = regression_weight * near.weight
    gamma = Moments(order=2).least_squares(near, regression_weight)
    if gamma is None:
        return None
    return design.spread(gamma, rows)


def best_bandwidth(loss: Loss, distance: Floats, kernel: str) -> float:
    """The bandwidth with the least loss.

    The loss has a kink or a step at each distinct distance, and may dip between any two. So a
    grid finds the dips, and the deepest are then searched on both sides.
    """
    loss = cache(loss)
    distances = np.unique(distance[distance > 0])
    if kernel == "uniform":
        return _best_step(loss, distances)

    grid = _bandwidth_grid(distances)
    losses = np.array([loss(bandwidth) for bandwidth in grid])
    dips = _local_minima(losses)

    candidates = [float(grid[dips[0]])]
    for dip in dips[:_MAX_DIPS]:
        is_rival = isfinite(losses[dip]) and losses[dip] <= _RIVAL_LOSS_RATIO * losses.min()
        if not is_rival:
            continue

        loss_cap = _LOSS_CAP_RATIO * losses[dip]
        neighbours = {max(dip - 1, 0), min(dip + 1, len(grid) - 1)} - {dip}
        for neighbour in neighbours:
            low, high = sorted([grid[dip], grid[neighbour]])
            candidates.append(_minimise_between(loss, low, high, loss_cap))
    return min(candidates, key=loss)


def _bandwidth_grid(distances: Floats) -> Floats:
    """Increasing bandwidths to try: among the distinct distances, then beyond them."""
    if len(distances) <= _FEW_DISTANCES:
        geometric_means = np.sqrt(distances[1:] * distances[:-1])
        within_data = np.union1d(distances, geometric_means)
    else:
        within_data = distances[_log_spaced_ranks(len(distances))]
    return np.append(within_data, distances[-1] * _BEYOND_THE_DATA)


def _local_minima(losses: Floats) -> list[int]:
    """The positions whose loss is no more than either neighbour's, from the least loss up."""
    loss_before = np.append(inf, losses[:-1])
    loss_after = np.append(losses[1:], inf)
    is_minimum = (losses <= loss_before) & (losses <= loss_after)

    by_loss = np.argsort(losses, kind="stable")
    return [position for position in by_loss if is_minimum[position]]


def _minimise_between(loss: Loss, low: float, high: float, loss_cap: float) -> float:
    """The best bandwidth between two others, by Brent's method on the log scale."""

    def capped_loss(log_ratio: float) -> float:
        return min(loss(low * np.exp(log_ratio)), loss_cap)

    minimum = minimize_scalar(
        capped_loss,
        bounds=(0, np.log(high / low)),
        options={"xatol": _LOG_BANDWIDTH_TOLERANCE},
    )
    return float(low * np.exp(minimum.x))


def _best_step(loss: Loss, distances: Floats) -> float:
    """The best of the distances, for a loss that is constant between them.

    Ever finer grids close in on it, until so few distances are left that each can be tried.
    """
    ranks = _log_spaced_ranks(len(distances))
    while len(distances) > _FEW_DISTANCES:
        losses = [loss(bandwidth) for bandwidth in distances[ranks]]
        best = int(np.argmin(losses))

        first = ranks[max(best - _ZOOM_MARGIN, 0)]
        last = ranks[min(best + _ZOOM_MARGIN, len(ranks) - 1)]
        distances = distances[first : last + 1]
        ranks = np.linspace(0, len(distances) - 1, _ZOOM_GRID_SIZE).astype(int)
    return float(min(distances, key=loss))


def _log_spaced_ranks(n_distances: int) -> Integers:
    """Positions among sorted distances, such that the number of points grows by a steady factor."""
    n_within = np.geomspace(1, n_distances, _GRID_SIZE).round().astype(int)
    return np.unique(n_within) - 1
