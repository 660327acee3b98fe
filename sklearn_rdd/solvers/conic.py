"""The one call to Clarabel."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Floats, Sparse


@dataclass(frozen=True)
class ConicSolution:
    primal: Floats
    dual: Floats
    slack: Floats
    status: str

    @property
    def is_solved(self) -> bool:
        return self.status in ("Solved", "AlmostSolved")


def solve_conic(
    curvature: Floats | None,
    linear: Floats,
    matrix: Sparse,
    limit: Floats,
    cones: list[Any],
    *,
    is_rough: bool = False,
) -> ConicSolution:
    """Minimise `curvature @ v**2 / 2 + linear @ v` with `limit - matrix @ v` in the cones.

    A rough solve is several times quicker on large programs, and is good to about 1e-5.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 100
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    if is_rough:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-5
        settings.iterative_refinement_enable = False
        settings.max_iter = 50
    steps = np.arange(len(linear) + 1)
    diagonal = np.zeros(len(linear)) if curvature is None else curvature
    problem = sparse.csc_array((diagonal, steps[:-1], steps)), linear, matrix.tocsc(), limit, cones
    result = clarabel.DefaultSolver(*problem, settings).solve()
    return ConicSolution(
        np.array(result.x), np.array(result.z), np.array(result.s), str(result.status)
    )


def assemble(blocks: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from (rows, columns, values) blocks, each broadcast to one shape.

    Stacking with scipy.sparse costs more than solving the smaller programs.
    """
    sizes = [np.broadcast(*block) for block in blocks]
    total = sum(size.size for size in sizes)
    parts = np.empty(total, dtype=np.intp), np.empty(total, dtype=np.intp), np.empty(total)
    start = 0
    for block, size in zip(blocks, sizes, strict=True):
        for part, given in zip(parts, block, strict=True):
            part[start : start + size.size].reshape(size.shape)[...] = given
        start += size.size
    rows, columns, values = (part[parts[2] != 0] for part in parts)
    return sparse.coo_array((values, (rows, columns)), shape=shape)


def entries(matrix: Sparse, row: int = 0, column: int = 0) -> tuple[Any, Any, Any]:
    """A matrix as a block for `assemble`, with its corner at the given position."""
    listed = matrix.tocoo()
    return listed.row + row, listed.col + column, listed.data
