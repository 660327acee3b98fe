"""The one call to Clarabel, and a quick way to build its sparse matrices."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import clarabel
import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Floats, Sparse

# Some entries of a sparse matrix: rows, columns and values, which broadcast to one shape.
Block: TypeAlias = tuple[Any, Any, Any]

# Tolerances for the duality gap and the constraints. A rough solve is several times quicker on
# large programs.
EXACT = 1e-10
ROUGH = 1e-5
# A solve that stalls is cut short. Its weights are certified afterwards like any others.
_MAX_ITERATIONS = 100
_MAX_ROUGH_ITERATIONS = 50


@dataclass(frozen=True)
class ConicSolution:
    """Clarabel's last iterate, whether or not it solved the program."""

    # The unknowns v.
    primal: Floats
    # A multiplier for each row of the constraints.
    dual: Floats
    # A point in the cones, which equals `limit - matrix @ v` up to the solver's error.
    slack: Floats
    status: str

    @property
    def is_solved(self) -> bool:
        return self.status in ("Solved", "AlmostSolved")


@dataclass(frozen=True)
class _ListMatrix:
    """A compressed sparse column matrix in lists, which Clarabel reads far faster than arrays."""

    data: list[float]
    indices: list[int]
    indptr: list[int]
    shape: tuple[int, int]
    has_canonical_format: bool = True

    @classmethod
    def from_sparse(cls, matrix: Sparse) -> "_ListMatrix":
        by_column = matrix.tocsc()
        by_column.sum_duplicates()
        return cls(
            data=by_column.data.tolist(),
            indices=by_column.indices.tolist(),
            indptr=by_column.indptr.tolist(),
            shape=by_column.shape,
        )

    @classmethod
    def from_diagonal(cls, diagonal: Floats) -> "_ListMatrix":
        n_columns = len(diagonal)
        return cls(
            data=diagonal.tolist(),
            indices=list(range(n_columns)),
            indptr=list(range(n_columns + 1)),
            shape=(n_columns, n_columns),
        )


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

    A `curvature` of None makes the objective linear.
    """
    if curvature is None:
        curvature = np.zeros(len(linear))

    solver = clarabel.DefaultSolver(
        _ListMatrix.from_diagonal(curvature),
        linear.tolist(),
        _ListMatrix.from_sparse(matrix),
        limit.tolist(),
        cones,
        _solver_settings(accuracy),
    )
    result = solver.solve()

    return ConicSolution(
        primal=np.array(result.x),
        dual=np.array(result.z),
        slack=np.array(result.s),
        status=str(result.status),
    )


def _solver_settings(accuracy: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1

    settings.tol_gap_abs = accuracy
    settings.tol_gap_rel = accuracy
    settings.tol_feas = accuracy

    if accuracy >= ROUGH:
        settings.iterative_refinement_enable = False
        settings.max_iter = _MAX_ROUGH_ITERATIONS
    else:
        settings.max_iter = _MAX_ITERATIONS
    return settings


def assemble(blocks: list[Block], shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from (rows, columns, values) blocks, each broadcast to one shape.

    Stacking with scipy.sparse costs more than solving the smaller programs.
    """
    broadcasts = [np.broadcast(*block) for block in blocks]
    n_entries = sum(broadcast.size for broadcast in broadcasts)
    rows = np.empty(n_entries, dtype=np.intp)
    columns = np.empty(n_entries, dtype=np.intp)
    values = np.empty(n_entries)

    start = 0
    for block, broadcast in zip(blocks, broadcasts, strict=True):
        stop = start + broadcast.size
        for destination, source in zip((rows, columns, values), block, strict=True):
            # Assigning to a view of the block's shape broadcasts without a temporary copy.
            view = destination[start:stop].reshape(broadcast.shape)
            view[...] = source
        start = stop

    is_nonzero = values != 0
    positions = (rows[is_nonzero], columns[is_nonzero])
    return sparse.coo_array((values[is_nonzero], positions), shape=shape)


def entries(matrix: Sparse, row: int = 0, column: int = 0) -> Block:
    """A matrix as a block for `assemble`, with its corner at the given position."""
    triplets = matrix.tocoo()
    return triplets.row + row, triplets.col + column, triplets.data
