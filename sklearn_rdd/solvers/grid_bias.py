"""The bias over a class that is known only through constraints on a grid of nodes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.convex_set import ConvexSet
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.knots import spread_knots

CELLS = (100, 200, 400, 800)
_SETTLED = 5e-4


@dataclass(frozen=True)
class GridClass:
    name: str
    order: int
    bound: float
    # The class at given nodes, for functions of about a given size.
    at: Callable[[Floats, float], ConvexSet]

    def size(self, nodes: Floats) -> float:
        return float(self.bound * (np.ptp(nodes) / 2) ** self.order / self.order)


@dataclass(frozen=True)
class Grid:
    """One function's nodes, with each point's cell and its position along it."""

    nodes: Floats
    cell: Integers
    along: Floats
    sign: float

    @property
    def effect(self) -> Floats:
        return self.sign * (self.nodes == 0)

    def functional(self, weights: Floats) -> Floats:
        left = np.bincount(self.cell, weights * (1 - self.along), len(self.nodes))
        right = np.bincount(self.cell + 1, weights * self.along, len(self.nodes))
        return left + right - self.effect


def grid_bias_range(design: Design, weights: Floats, stated: GridClass) -> tuple[float, float]:
    """Refine until the range settles, and widen it by the last change."""
    noise = np.sqrt(design.variance(weights))
    previous = np.full(2, np.inf)
    for n_cells in CELLS:
        ends = np.zeros(2)
        for rows, sign in design.surfaces:
            grid = lay_grid(design.x[rows, 0], sign, n_cells)
            functions = stated.at(grid.nodes, stated.size(grid.nodes) or noise or 1.0)
            ends += [functions.largest(side * grid.functional(weights[rows])) for side in (-1, 1)]
        if not np.isfinite(ends).all():
            return -np.inf, np.inf
        change, previous = np.abs(ends - previous), ends
        if change.sum() <= _SETTLED * ends.sum() + 1e-9 * noise:
            break
    high = float(ends[1] + change[1])
    return min(-float(ends[0] + change[0]), high), high


def lay_grid(x: Floats, sign: float, n_cells: int) -> Grid:
    """Nodes at or among the points, at the cutoff if it matters, and across any holes."""
    points = np.sort(np.append(x, 0.0) if sign else x)
    if points[0] == points[-1]:
        points = np.append(points, points[0] + 1)
    n_cells *= 1 if sign else 2
    # Nodes much closer together than the rest would make divided differences ill conditioned.
    least = (np.ptp(x) or np.ptp(points)) / n_cells / 30
    anchor = 0.0 if sign else points[0]
    kept = [-np.inf]
    for node in spread_knots(points, n_cells):
        if node - kept[-1] > least and abs(node - anchor) > least:
            kept.append(node)
    nodes = np.union1d(kept[1:], [anchor])
    pieces = np.ceil(np.diff(nodes) / np.ptp(nodes) * n_cells / 2)
    position = np.append(0, np.cumsum(pieces))
    nodes = np.interp(np.arange(position[-1] + 1), position, nodes)
    cell = np.searchsorted(nodes[1:-1], x, side="right")
    return Grid(nodes, cell, (x - nodes[cell]) / np.diff(nodes)[cell], sign)
