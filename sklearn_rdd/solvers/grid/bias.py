"""The bias over a class that is known only through constraints on a grid of nodes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.grid.convex_set import ConvexSet
from sklearn_rdd.solvers.line.knots import spread_knots

CELLS = (100, 200, 400, 800)
_SETTLED = 5e-4
_MAX_EXACT = 4000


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

    def is_rough(self, weights: Floats) -> bool:
        """Whether weights of opposite signs cancel between nodes, where the grid cannot see."""
        if np.isin(self.along, (0, 1)).all():
            return False
        net = np.abs(self.functional(weights) + self.effect).sum()
        return bool(net < (1 - 1e-4) * np.abs(weights).sum())


def _for_rough(x: Floats, weights: Floats, grid: Grid, order: int) -> tuple[Floats, Floats]:
    """A node at every point is exact, but only first differences can stand nodes that close."""
    nodes = np.union1d(x, grid.nodes[grid.nodes == 0])
    if order > 1 or len(nodes) > _MAX_EXACT or np.diff(nodes).min() < 1e-10 * np.ptp(nodes):
        return _interleaved(x, weights, grid)
    return nodes, _place_on(nodes, x, grid.sign).functional(weights)


def _interleaved(x: Floats, weights: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """Nodes and a functional that keep positive and negative weights on alternate nodes.

    Nothing cancels then, so a class that allows jagged functions is charged for all of the
    weights. Lines are still reproduced, and a smooth class barely notices.
    """
    ends = 2 * grid.nodes[[0, -1]] - grid.nodes[[1, -2]]
    is_free = [not grid.sign or end != 0 for end in grid.nodes[[0, -1]]]
    nodes = np.union1d(grid.nodes, ends[is_free])
    functional = -grid.sign * (nodes == 0)
    for parity, part in enumerate([weights.clip(min=0), weights.clip(max=0)]):
        is_own = (np.arange(len(nodes)) % 2 == parity) | ((nodes == 0) & (grid.sign != 0))
        is_own[[0, -1]] = True
        functional[is_own] += _place_on(nodes[is_own], x, 0.0).functional(part)
    return nodes, functional


def grid_bias_range(design: Design, weights: Floats, stated: GridClass) -> tuple[float, float]:
    """Refine until the range settles, and widen it by the last change."""
    noise = np.sqrt(design.variance(weights))
    previous = np.full(2, np.inf)
    for n_cells in CELLS:
        ends = np.zeros(2)
        for rows, sign in design.surfaces:
            grid = lay_grid(design.x[rows, 0], sign, n_cells)
            nodes, functional = grid.nodes, grid.functional(weights[rows])
            if grid.is_rough(weights[rows]):
                nodes, functional = _for_rough(design.x[rows, 0], weights[rows], grid, stated.order)
            functions = stated.at(nodes, stated.size(nodes) or noise or 1.0)
            ends += [functions.largest(side * functional) for side in (-1, 1)]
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
    return _place_on(np.interp(np.arange(position[-1] + 1), position, nodes), x, sign)


def _place_on(nodes: Floats, x: Floats, sign: float) -> Grid:
    cell = np.searchsorted(nodes[1:-1], x, side="right")
    return Grid(nodes, cell, (x - nodes[cell]) / np.diff(nodes)[cell], sign)
