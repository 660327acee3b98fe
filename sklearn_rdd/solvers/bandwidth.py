"""Local linear weights, and the search for their best bandwidth."""

from collections.abc import Callable
from functools import cache
from math import inf, isfinite

import numpy as np
from scipy.optimize import minimize_scalar

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.moments import Moments

KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "triangular": lambda u: 1 - u,
    "uniform": np.ones_like,
    "epanechnikov": lambda u: 1 - u**2,
}
# Up to this many distinct distances, every one is tried.
_FEW = 100


def kernel_weights(distance: Floats, kernel: str, bandwidth: float) -> tuple[Integers, Floats]:
    """The points within the bandwidth, and the kernel's height at them."""
    # A point on the edge is inside for the uniform kernel, however its distance was rounded.
    edge = bandwidth * (1 + 1e-9 if kernel == "uniform" else 1 - 1e-9)
    rows = np.flatnonzero(distance <= edge)
    return rows, KERNELS[kernel](distance[rows] / bandwidth)


def local_linear_weights(design: Design, kernel: str, bandwidth: float) -> Floats | None:
    """Least squares under kernel times sample weight; None if the points do not determine it."""
    rows, height = kernel_weights(design.distance, kernel, bandwidth)
    near = design.take(rows)
    if near.treated.all() or not near.treated.any():
        return None
    weights = Moments(2).least_squares(near, height * (1 if near.weight is None else near.weight))
    return None if weights is None else design.spread(weights, rows)


def best_bandwidth(loss: Callable[[float], float], distance: Floats, kernel: str) -> float:
    """The loss has a kink or a step at each distinct distance, and may dip between any two."""
    loss, distances = cache(loss), np.unique(distance[distance > 0])
    if kernel == "uniform":
        return _best_step(loss, distances)
    if len(distances) <= _FEW:
        grid = np.union1d(distances, np.sqrt(distances[1:] * distances[:-1]))
    else:
        grid = distances[_log_ranks(len(distances), 40)]
    # Far beyond the data every kernel is flat, which is best for a small enough bound.
    grid = np.append(grid, distances[-1] * np.array([1.1, 1.3, 1.6, 2, 4, 16, 256, 65536]))
    losses = np.array([inf, *map(loss, grid), inf])
    is_dip = (losses[1:-1] <= losses[:-2]) & (losses[1:-1] <= losses[2:])
    dips = [i for i in np.argsort(losses[1:-1], kind="stable") if is_dip[i]]
    candidates = [float(grid[dips[0]])]
    for i in dips[:4]:
        if isfinite(losses[i + 1]) and losses[i + 1] <= 1.1 * losses.min():
            ceiling = 2 * losses[i + 1]
            for j in {max(i - 1, 0), min(i + 1, len(grid) - 1)} - {i}:
                candidates.append(_polish(loss, grid[min(i, j)], grid[max(i, j)], ceiling))
    return min(candidates, key=loss)


def _polish(loss: Callable[[float], float], low: float, high: float, ceiling: float) -> float:
    def capped(log_ratio: float) -> float:
        return min(loss(low * np.exp(log_ratio)), ceiling)

    found = minimize_scalar(capped, bounds=(0, np.log(high / low)), options={"xatol": 1e-3})
    return float(low * np.exp(found.x))


def _best_step(loss: Callable[[float], float], distances: Floats) -> float:
    """Close in on the best of many steps, keeping two grid points either side of the best."""
    ranks = _log_ranks(len(distances), 40)
    while len(distances) > _FEW:
        best = int(np.argmin([loss(bandwidth) for bandwidth in distances[ranks]]))
        low, high = ranks[max(best - 2, 0)], ranks[min(best + 2, len(ranks) - 1)]
        distances = distances[low : high + 1]
        ranks = np.linspace(0, len(distances) - 1, 21).astype(int)
    return float(min(distances, key=loss))


def _log_ranks(size: int, count: int) -> Integers:
    return np.unique(np.geomspace(1, size, count).round().astype(int)) - 1
