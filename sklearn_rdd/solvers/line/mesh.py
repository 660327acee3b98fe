"""The mesh of each unknown function G: laid over a window, then refined after each solve."""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.line.knots import (
    bias_shortfalls,
    grade,
    split_cells,
    spread_knots,
    subdivide,
)
from sklearn_rdd.solvers.line.peano import kernel_origin
from sklearn_rdd.solvers.pilot import Bandwidths

# The first mesh is coarse, which is quick. Later rounds add cells only where they are needed.
_CELLS_PER_ARM = 24
# For the weighted estimand the window may span all the data between two boundaries. Its first
# knots go within this many pilot bandwidths of a boundary, where the weights are.
_BOUNDARY_BANDWIDTHS = 2
# G has at most this many times the mesh's span to come to rest in, however far off the next point.
_MAX_RUN_OUT = 2
# A cell with less than this share of the worst cell's shortfall of bias is not worth splitting.
_MIN_SHORTFALL_SHARE = 0.03


@dataclass(frozen=True)
class Mesh:
    """The knots of one unknown function."""

    knots: Floats
    # The pilot's width, over which most of the weight is expected to lie.
    bandwidth: float
    # The ends, 0 or -1, with data beyond them. G must arrive there flat at zero, so that the
    # lower bound holds for the rows left out too.
    pinned_ends: tuple[int, ...]

    def units(self, x: Floats, order: int, bound: float, height: float) -> Floats:
        """The size expected of derivatives 0 to k of G at each knot, of shape (knots, k + 1).

        G is about `height` at the data x. In these units the program's variables are of order one.
        """
        x = np.sort(x, kind="stable")
        distance_to_data = _distance_to_nearest(self.knots, x)

        data_span = x[-1] - x[0]
        data_scale = self.bandwidth
        if data_span > 0:
            data_scale = min(self.bandwidth, data_span)

        # The length over which G varies near each knot.
        cell_lengths = np.concatenate([[0], self.knots[1:] - self.knots[:-1], [0]])
        longer_cell = np.maximum(cell_lengths[:-1], cell_lengths[1:])
        length = np.maximum(longer_cell, distance_to_data).clip(min=data_scale)

        # A polynomial through the data grows away from them, and the bounded derivative bends it.
        growth = (1 + distance_to_data / data_scale) ** (order - 1)
        bend = bound * (length / 2) ** order / factorial(order)
        value_unit = height * growth + bend

        # Each derivative divides that by length / k, except the k-th, whose size is the bound.
        lower_units = value_unit[:, None] / (length[:, None] / order) ** np.arange(order)
        top_unit = np.full(len(self.knots), bound)
        return np.column_stack([lower_units, top_unit])


def _distance_to_nearest(knots: Floats, x: Floats) -> Floats:
    """How far each knot is from the nearest of the sorted points."""
    n_before = np.searchsorted(x, knots)
    point_before = x[(n_before - 1).clip(min=0)]
    point_after = x[n_before.clip(max=len(x) - 1)]
    return np.minimum(np.abs(knots - point_before), np.abs(point_after - knots))


def lay_meshes(
    design: Design, near: Design, pilot: Bandwidths, earlier: list[Mesh], order: int
) -> list[Mesh]:
    """A mesh for each unknown function, over the points `near` that a window took from `design`.

    They keep the knots of any earlier meshes, so that a wider window loses no refinement.
    """
    meshes = []
    for surface, (rows, _) in enumerate(near.surfaces):
        x = np.sort(near.x[rows, 0], kind="stable")

        if near.target.is_at_cutoff:
            bandwidth = float(pilot.width[surface])
            # The effect is read from the derivatives of G at a knot on the cutoff.
            knots = np.append(spread_knots(x, _CELLS_PER_ARM), 0.0)
        else:
            bandwidth = float(pilot.width.min())
            knots = _knots_along_boundaries(near, pilot, x)

        if earlier:
            knots = _extend_knots(earlier[surface].knots, knots, x)

        all_rows, _ = design.surfaces[surface]
        meshes.append(_finish_mesh(knots, x, design.x[all_rows, 0], bandwidth, order))
    return meshes


def _knots_along_boundaries(near: Design, pilot: Bandwidths, x: Floats) -> Floats:
    """Knots for the function that both arms share: near the boundaries, and at the ends of x."""
    close_rows = pilot.scaled(_BOUNDARY_BANDWIDTHS).rows(near)
    close_x = np.sort(near.x[close_rows, 0], kind="stable")
    knots = spread_knots(close_x, len(near.arms) * _CELLS_PER_ARM)
    return np.concatenate([knots, x[[0, -1]]])


def _extend_knots(old_knots: Floats, new_knots: Floats, x: Floats) -> Floats:
    """The old knots, the new ones that lie beyond them, and the ends of the sorted points."""
    is_beyond = (new_knots < old_knots[0]) | (new_knots > old_knots[-1])
    return np.concatenate([old_knots, new_knots[is_beyond], x[[0, -1]]])


def _finish_mesh(knots: Floats, x: Floats, all_x: Floats, bandwidth: float, order: int) -> Mesh:
    """A graded mesh, with cells in which G can come to rest before the points that were left out.

    `x` has the function's sorted points within the window, and `all_x` has all its points.
    """
    left_out_below = all_x.max(where=all_x < x[0], initial=-np.inf)
    left_out_above = all_x.min(where=all_x > x[-1], initial=np.inf)
    knots = np.unique(knots[(knots >= left_out_below) & (knots <= left_out_above)])

    finest = bandwidth / _CELLS_PER_ARM
    max_run_out = _MAX_RUN_OUT * max(float(np.ptp(knots)), bandwidth)
    knot_groups = [knots]
    pinned_ends = []
    for end, left_out in ((0, left_out_below), (-1, left_out_above)):
        if not np.isfinite(left_out):
            continue

        # Each cell has one free k-th derivative, so it takes k cells to bring the k lower
        # derivatives to zero. A very short stretch is not worth cutting up.
        resting_point = np.clip(left_out, knots[0] - max_run_out, knots[-1] + max_run_out)
        n_cells = order if abs(resting_point - knots[end]) > finest else 1
        knot_groups.append(subdivide(np.array([knots[end], resting_point]), n_cells))
        pinned_ends.append(end)

    # A spline needs a cell, even if all its points are on one knot.
    if len(knots) == 1 and not pinned_ends:
        knot_groups.append(knots + bandwidth)

    graded_knots = grade(np.concatenate(knot_groups), finest)
    return Mesh(graded_knots, bandwidth, tuple(pinned_ends))


def refine_meshes(
    near: Design, meshes: list[Mesh], weights: Floats, order: int
) -> tuple[list[Mesh], float]:
    """Finer meshes, and how much of the weights' unit bias no spline on the present ones has."""
    shortfalls = []
    for mesh, (rows, _) in zip(meshes, near.surfaces, strict=True):
        x = near.x[rows, 0]
        origin = kernel_origin(near.target, x, weights[rows])
        shortfalls.append(bias_shortfalls(mesh.knots, x, weights[rows], order, origin))

    worst_shortfall = max(by_cell.max() for by_cell in shortfalls)
    total_shortfall = sum(by_cell.sum() for by_cell in shortfalls)
    threshold = _MIN_SHORTFALL_SHARE * worst_shortfall

    finer_meshes = []
    for mesh, by_cell, (rows, _) in zip(meshes, shortfalls, near.surfaces, strict=True):
        knots = split_cells(mesh.knots, by_cell, threshold, near.x[rows, 0])
        finer_meshes.append(replace(mesh, knots=knots))
    return finer_meshes, float(total_shortfall)
