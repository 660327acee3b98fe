"""The one call to Clarabel."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Floats, Sparse

EXACT, ROUGH = 1e-10, 1e-5


@dataclass(frozen=True)
class ConicSolution:
    primal: Floats
    dual: Floats
    slack: Floats
    status: str

    @property
    def is_solved(self) -> bool:
        return self.status in ("Solved", "AlmostSolved")


@dataclass(frozen=True)
class _Columns:
    """A compressed sparse column matrix in lists, which Clarabel reads far faster than arrays."""

    data: list[float]
    indices: list[int]
    indptr: list[int]
    shape: tuple[int, int]
    has_canonical_format: bool = True

    @classmethod
    def of(cls, data: Any, indices: Any, indptr: Any, n_rows: int) -> "_Columns":
        return cls(data.tolist(), indices.tolist(), indptr.tolist(), (n_rows, len(indptr) - 1))


def solve_conic(
    curvature: Floats | None,
    linear: Floats,
    matrix: Sparse,
    limit: Floats,
    cones: list[Any],
    *,
    accuracy: float = EXACT,
) -> ConicSolution:
    """Minimise `curvature @ v**2 / 2 + linear @ v` with `limit - matrix @ v` in the cones.

    A rough solve is several times quicker on large programs.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 100
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    if accuracy >= ROUGH:
        settings.iterative_refinement_enable = False
        settings.max_iter = 50
    steps = np.arange(len(linear) + 1)
    diagonal = np.zeros(len(linear)) if curvature is None else curvature
    matrix = matrix.tocsc()
    matrix.sum_duplicates()
    objective = _Columns.of(diagonal, steps[:-1], steps, len(linear)), linear.tolist()
    rules = _Columns.of(matrix.data, matrix.indices, matrix.indptr, len(limit)), limit.tolist()
    result = clarabel.DefaultSolver(*objective, *rules, cones, settings).solve()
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
