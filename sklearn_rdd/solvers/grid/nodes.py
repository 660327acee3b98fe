"""The nodes of one unknown function, and where the points lie among them."""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.line.knots import spread_knots

# The number of cells in each arm, from the first grid to the finest, which limits the time.
CELL_COUNTS = (100, 200, 400, 800)
# No cell is more than this many times shorter than those of an even grid. Nodes much closer
# together than the rest would make divided differences ill conditioned.
_MAX_CROWDING = 30
# Cells more than this many times longer than those of an even grid are divided, so that the class
# is imposed across holes in the data too.
_MAX_STRETCH = 2


@dataclass(frozen=True)
class Grid:
    """One function's nodes, with the points placed among them.

    Attributes
    ----------
    nodes : ndarray of shape (n_nodes,)
        Increasing, with the cutoff at 0.
    cell : ndarray of shape (n_points,)
        Point i lies between nodes `cell[i]` and `cell[i] + 1`.
    fraction : ndarray of shape (n_points,)
        How far along its cell each point is, from 0 to 1.
    sign : float
        That of the function's value at the cutoff in the estimand; 0 if it plays no part.
    """

    nodes: Floats
    cell: Integers
    fraction: Floats
    sign: float

    @classmethod
    def from_nodes(cls, nodes: Floats, x: Floats, sign: float) -> "Grid":
        cell = np.searchsorted(nodes[1:-1], x, side="right")
        fraction = (x - nodes[cell]) / np.diff(nodes)[cell]
        return cls(nodes, cell, fraction, sign)

    @property
    def effect(self) -> Floats:
        """The function's part of the estimand, as coefficients on its values at the nodes."""
        return value_at_cutoff(self.nodes, self.sign)

    def node_weights(self, weights: Floats) -> Floats:
        """Each point's weight, shared between the ends of its cell by linear interpolation."""
        n_nodes = len(self.nodes)
        to_left = np.bincount(self.cell, weights * (1 - self.fraction), n_nodes)
        to_right = np.bincount(self.cell + 1, weights * self.fraction, n_nodes)
        return np.add(to_left, to_right, dtype=float)

    def bias_functional(self, weights: Floats) -> Floats:
        """The coefficients on the values at the nodes of  sum_i weight_i * f(x_i)  -  effect."""
        return self.node_weights(weights) - self.effect


def value_at_cutoff(nodes: Floats, sign: float) -> Floats:
    """The coefficients on the values at the nodes that give sign * f(0)."""
    return np.where(nodes == 0, sign, 0.0)


def lay_grid(x: Floats, sign: float, n_cells: int) -> Grid:
    """Nodes at or among the points, at the cutoff if it matters, and across any holes."""
    # The anchor is the one node that must be kept exactly.
    if sign != 0:
        points = np.sort(np.append(x, 0.0))
        anchor = 0.0
    else:
        points = np.sort(x)
        anchor = points[0]
        # This function spans both arms, so it gets the cells of both.
        n_cells *= 2

    if points[0] == points[-1]:
        # A grid needs two nodes.
        points = np.append(points, points[0] + 1)

    extent = float(np.ptp(x) or np.ptp(points))
    shortest_cell = extent / n_cells / _MAX_CROWDING
    nodes = _thin_out(spread_knots(points, n_cells), anchor, shortest_cell)
    nodes = _divide_long_cells(nodes, n_cells)
    return Grid.from_nodes(nodes, x, sign)


def _thin_out(candidates: Floats, anchor: float, shortest_cell: float) -> Floats:
    """The anchor, and those of the increasing candidates that crowd neither it nor each other."""
    kept = []
    last_kept = -np.inf
    for node in candidates:
        if node - last_kept > shortest_cell and abs(node - anchor) > shortest_cell:
            kept.append(node)
            last_kept = node
    return np.union1d(kept, [anchor])


def _divide_long_cells(nodes: Floats, n_cells: int) -> Floats:
    """Cut each cell that is too long into equal pieces."""
    stretch = np.diff(nodes) / np.ptp(nodes) * n_cells
    n_pieces = np.ceil(stretch / _MAX_STRETCH)

    # Number the nodes as they will be in the new grid, and interpolate the numbers between.
    new_number = np.append(0, np.cumsum(n_pieces))
    return np.interp(np.arange(new_number[-1] + 1), new_number, nodes)
