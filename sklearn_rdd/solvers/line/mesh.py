"""The mesh of each unknown function: laid over a window, then refined after each solve."""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.line.knots import grade, shortfall, split_cells, spread_knots, subdivide
from sklearn_rdd.solvers.pilot import Reach

_CELLS_PER_ARM = 24


@dataclass(frozen=True)
class Mesh:
    knots: Floats
    # How far the weights are expected to reach.
    width: float
    # The ends, 0 or -1, with data beyond them. G must arrive there flat at zero, so that the
    # lower bound holds for the rows left out too.
    pinned: tuple[int, ...]

    def units(self, x: Floats, order: int, bound: float, height: float) -> Floats:
        """The size expected of each derivative of G at each knot, if G is `height` at the data."""
        x = np.sort(x, kind="stable")
        steps = np.concatenate([[0], self.knots[1:] - self.knots[:-1], [0]])
        after = np.searchsorted(x, self.knots)
        before, after = x[(after - 1).clip(min=0)], x[after.clip(max=len(x) - 1)]
        to_data = np.minimum(np.abs(self.knots - before), np.abs(after - self.knots))
        spread = min(self.width, (x[-1] - x[0]) or self.width)
        length = np.maximum.reduce([steps[:-1], steps[1:], to_data]).clip(min=spread)[:, None]
        # A polynomial through the data grows away from them, and the bounded derivative bends it.
        growth = (1 + to_data[:, None] / spread) ** (order - 1)
        size = height * growth + bound * (length / 2) ** order / factorial(order)
        return np.column_stack(
            [size / (length / order) ** np.arange(order), np.full(len(size), bound)]
        )


def cover(design: Design, near: Design, core: Reach, earlier: list[Mesh], order: int) -> list[Mesh]:
    """Meshes over the points of `near`, which keep the knots of any earlier ones."""
    meshes = []
    for side, (rows, sign) in enumerate(near.surfaces):
        x = np.sort(near.x[rows, 0], kind="stable")
        width = float(core.width[side] if sign else core.width.min())
        if sign:
            knots = np.append(spread_knots(x, _CELLS_PER_ARM), 0.0)
        else:
            knots = _knots_along_boundaries(near, core, x)
        if earlier:
            old = earlier[side].knots
            knots = np.concatenate([old, knots[(knots < old[0]) | (knots > old[-1])], x[[0, -1]]])
        knots, pinned = _run_out(knots, x, design.x[design.surfaces[side][0], 0], width, order)
        meshes.append(Mesh(grade(knots, width / _CELLS_PER_ARM), width, pinned))
    return meshes


def _knots_along_boundaries(near: Design, core: Reach, x: Floats) -> Floats:
    close = np.sort(near.x[core.times(2).rows(near), 0], kind="stable")
    return np.concatenate([spread_knots(close, 2 * _CELLS_PER_ARM), x[[0, -1]]])


def _run_out(
    knots: Floats, x: Floats, everything: Floats, width: float, order: int
) -> tuple[Floats, tuple[int, ...]]:
    """Add cells in which G can come to rest before the first point that was left out."""
    below = everything.max(where=everything < x[0], initial=-np.inf)
    above = everything.min(where=everything > x[-1], initial=np.inf)
    knots = np.unique(knots[(knots >= below) & (knots <= above)])
    room = 2 * max(float(np.ptp(knots)), width)
    pieces, pinned = [knots], []
    for end, beyond in ((0, below), (-1, above)):
        if np.isfinite(beyond):
            stop = np.clip(beyond, knots[0] - room, knots[-1] + room)
            n_cells = order if abs(stop - knots[end]) > width / _CELLS_PER_ARM else 1
            pieces.append(subdivide(np.array([knots[end], stop]), n_cells))
            pinned.append(end)
    if len(knots) == 1 and not pinned:
        pieces.append(knots + width)
    return np.concatenate(pieces), tuple(pinned)


def refine(
    near: Design, meshes: list[Mesh], weights: Floats, order: int
) -> tuple[list[Mesh], float]:
    """Finer meshes, and how much of the weights' unit bias the present ones cannot reach."""
    shortfalls = [
        shortfall(mesh.knots, near.x[rows, 0], weights[rows], order, sign)
        for mesh, (rows, sign) in zip(meshes, near.surfaces, strict=True)
    ]
    threshold = 0.03 * max(cells.max() for cells in shortfalls)
    finer = [
        replace(mesh, knots=split_cells(mesh.knots, cells, threshold, near.x[rows, 0]))
        for mesh, cells, (rows, _) in zip(meshes, shortfalls, near.surfaces, strict=True)
    ]
    return finer, float(sum(cells.sum() for cells in shortfalls))
