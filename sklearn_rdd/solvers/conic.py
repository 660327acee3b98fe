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
    quadratic: Sparse | None,
    linear: Floats,
    matrix: Sparse,
    limit: Floats,
    cones: list[Any],
    *,
    is_rough: bool = False,
) -> ConicSolution:
    """Minimise v'Pv/2 + q'v with `limit - matrix @ v` in the cones. P is upper triangular.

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
    if quadratic is None:
        quadratic = sparse.csc_array((len(linear), len(linear)))
    result = clarabel.DefaultSolver(quadratic, linear, matrix, limit, cones, settings).solve()
    return ConicSolution(
        np.array(result.x), np.array(result.z), np.array(result.s), str(result.status)
    )


def assemble(blocks: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from (rows, columns, values) blocks, each broadcast to one shape.

    Stacking with scipy.sparse costs more than solving the smaller programs.
    """
    flat = [[part.ravel() for part in np.broadcast_arrays(*block)] for block in blocks]
    rows, columns, values = (np.concatenate(parts) for parts in zip(*flat, strict=True))
    kept = values != 0
    return sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=shape)


def entries(matrix: Sparse, row: int = 0, column: int = 0) -> tuple[Any, Any, Any]:
    """A matrix as a block for `assemble`, with its corner at the given position."""
    listed = matrix.tocoo()
    return listed.row + row, listed.col + column, listed.data
