"""A set of vectors stated in cvxpy, as well-scaled matrices for Clarabel.

Constraints written in a user's own units may differ by many orders of magnitude, far more than
the solver's own scaling makes up for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.exceptions import CertificationError
from sklearn_rdd.solvers.conic import solve_conic


@dataclass(frozen=True)
class ConvexSet:
    """The vectors `unit * v[columns]`, for those v with `limit - matrix @ v` in the cones."""

    name: str
    unit: float
    columns: Integers
    matrix: Sparse
    limit: Floats
    cones: list[Any]

    def largest(self, coefficients: Floats) -> float:
        """A linear function's maximum over the set, from the side of the dual; it may be inf."""
        size = np.abs(coefficients).sum() / 2 or 1.0
        objective = np.zeros(self.matrix.shape[1])
        objective[self.columns] = -coefficients / size
        solution = solve_conic(None, objective, self.matrix, self.limit, self.cones)
        if "DualInfeasible" in solution.status:
            return np.inf
        if "PrimalInfeasible" in solution.status:
            raise ValueError(f"No function meets the constraints of {self.name}.")
        if not solution.is_solved:
            raise CertificationError(
                f"The solver could not bound the bias over {self.name} ({solution.status})."
            )
        primal, dual = -objective @ solution.primal, self.limit @ solution.dual
        residual = np.abs(self.matrix.T @ solution.dual + objective) @ np.abs(solution.primal)
        return float(self.unit * size * (max(primal, dual) + residual))


def state_set(
    name: str, constraints: Callable[[Any], list[Any]], size: int, unit: float
) -> ConvexSet:
    """From a function that gives the constraints on a variable whose entries are about `unit`."""
    import cvxpy as cp

    variable = cp.Variable(size)
    stated = constraints(variable)
    if not isinstance(stated, list | tuple) or not all(
        isinstance(c, cp.Constraint) for c in stated
    ):
        raise ValueError(f"{name}.constraints must return a list of cvxpy constraints.")
    # Distinct coefficients reveal which of the compiled columns are the variable's.
    problem = cp.Problem(cp.Minimize(np.arange(1.0, size + 1) @ variable), list(stated))
    if not problem.is_dcp() or problem.is_mixed_integer():
        raise ValueError(
            f"The constraints of {name} are not convex by cvxpy's rules (DCP), and minimax "
            "linear weights need a convex class."
        )
    if not stated:
        raise unbounded_error(name)
    data = problem.get_problem_data(cp.CLARABEL)[0]
    columns = np.argsort(data["c"], kind="stable")[-size:]
    cones, block = _cones(data["dims"])
    if len(block) != len(data["b"]):
        raise ValueError(f"{name} needs a kind of cone that is not supported.")
    whole = sparse.hstack([data["A"], sparse.csc_array(data["b"][:, None])], format="csc")
    if not np.isfinite(whole.data).all():
        raise ValueError(f"The constraints of {name} hold missing or infinite numbers.")
    scaled = _equilibrate(whole, block, columns, unit)
    return ConvexSet(name, unit, columns, scaled[:, :-1], scaled[:, [-1]].toarray()[:, 0], cones)


def unbounded_error(name: str) -> ValueError:
    return ValueError(
        f"{name} is unbounded: its constraints let a function's value at the cutoff be as far as "
        "you like from its values at the data, so every estimator has an infinite worst-case "
        "bias. Limit a derivative, from both sides, by the bound."
    )


def _cones(dims: Any) -> tuple[list[Any], Integers]:
    """Clarabel's cones in cvxpy's order, and which rows must be scaled together."""
    cones = [clarabel.ZeroConeT(dims.zero), clarabel.NonnegativeConeT(dims.nonneg)]
    cones += [clarabel.SecondOrderConeT(size) for size in dims.soc]
    cones += [clarabel.PSDTriangleConeT(size) for size in dims.psd]
    cones += [clarabel.ExponentialConeT() for _ in range(dims.exp)]
    cones += [clarabel.PowerConeT(power) for power in dims.p3d]
    sizes = [1] * (dims.zero + dims.nonneg) + list(dims.soc)
    sizes += [size * (size + 1) // 2 for size in dims.psd] + [3] * (dims.exp + len(dims.p3d))
    return cones, np.repeat(np.arange(len(sizes)), sizes)


def _equilibrate(whole: Sparse, block: Integers, columns: Integers, unit: float) -> Sparse:
    """Scale rows and cvxpy's own variables until entries have a geometric mean of about 1."""
    whole.eliminate_zeros()
    listed = whole.tocoo()
    logs, row, column = np.log(np.abs(listed.data)), block[listed.row], listed.col
    by_column, is_free = np.zeros(whole.shape[1]), np.ones(whole.shape[1], dtype=bool)
    by_column[columns], is_free[columns], is_free[-1] = np.log(unit), False, False

    def means(group: Integers, values: Floats, size: int) -> Floats:
        return np.bincount(group, values, size) / np.bincount(group, minlength=size).clip(min=1)

    for _ in range(60):
        by_row = -means(row, logs + by_column[column], len(block))
        by_column[is_free] = -means(column, logs + by_row[row], len(by_column))[is_free]
    data = listed.data * np.exp(by_row[row] + by_column[column])
    return sparse.csc_array((data, (listed.row, column)), shape=whole.shape)
