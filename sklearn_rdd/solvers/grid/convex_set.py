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

# Rows and columns are scaled in turn this many times. Scaling never changes the set, so it need
# not converge.
_SCALING_SWEEPS = 60
# The number of rows in an exponential cone or a power cone.
_THREE_DIMENSIONAL = 3


@dataclass(frozen=True)
class ConvexSet:
    """The vectors `unit * v[columns]`, for those v with `limit - matrix @ v` in the cones.

    The other entries of v are auxiliary variables that cvxpy brought in.
    """

    name: str
    unit: float
    columns: Integers
    matrix: Sparse
    limit: Floats
    cones: list[Any]

    @property
    def n_variables(self) -> int:
        """The length of v."""
        return self.matrix.shape[1]

    def maximum(self, coefficients: Floats) -> float:
        """A linear function's maximum over the set, erring on the high side; it may be inf."""
        scale = np.abs(coefficients).sum() / 2 or 1.0
        objective = np.zeros(self.n_variables)
        objective[self.columns] = -coefficients / scale

        solution = solve_conic(None, objective, self.matrix, self.limit, self.cones)
        if "DualInfeasible" in solution.status:
            return np.inf
        if "PrimalInfeasible" in solution.status:
            raise ValueError(f"No function meets the constraints of {self.name}.")
        if not solution.is_solved:
            raise CertificationError(
                f"The solver could not bound the bias over {self.name} ({solution.status})."
            )

        # For v in the set, and multipliers z with the residual r = matrix' z + objective,
        #     -objective @ v  <=  limit @ z  +  |r| @ |v|.
        primal_value = -objective @ solution.primal
        dual_value = self.limit @ solution.dual
        residual = self.matrix.T @ solution.dual + objective
        allowance = np.abs(residual) @ np.abs(solution.primal)
        return float(self.unit * scale * (max(primal_value, dual_value) + allowance))


@dataclass(frozen=True)
class GridClass:
    """A smoothness class at one bound, which can be stated at any nodes.

    `constraints(f, nodes, bound)` gives the cvxpy constraints on the values f at the nodes.
    """

    name: str
    order: int
    bound: float
    constraints: Callable[[Any, Floats, float], list[Any]]

    def typical_height(self, nodes: Floats) -> float:
        """The order of size of a function over these nodes, if its derivative is at the bound."""
        half_extent = np.ptp(nodes) / 2
        return float(self.bound * half_extent**self.order / self.order)

    def on_nodes(self, nodes: Floats, height: float) -> ConvexSet:
        """The functions' values at the nodes, scaled for functions of about this height."""
        problem = self._state_problem(nodes)
        return _compile(self.name, problem, len(nodes), height)

    def _state_problem(self, nodes: Floats) -> Any:
        """A cvxpy problem with the class's constraints, once they have been checked."""
        import cvxpy as cp

        values = cp.Variable(len(nodes))
        # The user's code gets a copy, which it is free to change.
        constraints = self.constraints(values, nodes.copy(), self.bound)
        is_list = isinstance(constraints, list | tuple)
        if not is_list or not all(isinstance(item, cp.Constraint) for item in constraints):
            raise ValueError(f"{self.name}.constraints must return a list of cvxpy constraints.")

        # This is never minimised. Its coefficients 1, 2, ... label the nodes' compiled columns.
        labels = np.arange(1.0, len(nodes) + 1)
        problem = cp.Problem(cp.Minimize(labels @ values), list(constraints))
        if not problem.is_dcp() or problem.is_mixed_integer():
            raise ValueError(
                f"The constraints of {self.name} are not convex by cvxpy's rules (DCP), and "
                "minimax linear weights need a convex class."
            )
        if not constraints:
            raise unbounded_error(self.name)
        return problem


def unbounded_error(name: str) -> ValueError:
    return ValueError(
        f"{name} is unbounded: its constraints let a function's value at the cutoff be as far as "
        "you like from its values at the data, so every estimator has an infinite worst-case "
        "bias. Limit a derivative, from both sides, by the bound."
    )


def _compile(name: str, problem: Any, n_nodes: int, unit: float) -> ConvexSet:
    """The feasible set of a problem whose objective labels the nodes, for values of about `unit`.

    cvxpy's standard form is to minimise c @ v with b - A @ v in the cones.
    """
    import cvxpy as cp

    standard_form, _, _ = problem.get_problem_data(cp.CLARABEL)
    limit = standard_form["b"]
    # The auxiliary variables have a label of 0, so the nodes sort last, and in their own order.
    node_columns = np.argsort(standard_form["c"], kind="stable")[-n_nodes:]

    row_group = _row_groups(standard_form["dims"])
    if len(row_group) != len(limit):
        raise ValueError(f"{name} needs a kind of cone that is not supported.")

    augmented = sparse.hstack([standard_form["A"], sparse.csc_array(limit[:, None])], format="csc")
    if not np.isfinite(augmented.data).all():
        raise ValueError(f"The constraints of {name} hold missing or infinite numbers.")

    scaled = _equilibrate(augmented, row_group, node_columns, unit)
    return ConvexSet(
        name=name,
        unit=unit,
        columns=node_columns,
        matrix=scaled[:, :-1],
        limit=scaled[:, [-1]].toarray().ravel(),
        cones=_cones(standard_form["dims"]),
    )


def _cones(dims: Any) -> list[Any]:
    """Clarabel's cones, in the order of cvxpy's rows."""
    cones = [clarabel.ZeroConeT(dims.zero), clarabel.NonnegativeConeT(dims.nonneg)]
    cones += [clarabel.SecondOrderConeT(n_rows) for n_rows in dims.soc]
    cones += [clarabel.PSDTriangleConeT(side) for side in dims.psd]
    cones += [clarabel.ExponentialConeT() for _ in range(dims.exp)]
    cones += [clarabel.PowerConeT(power) for power in dims.p3d]
    return cones


def _row_groups(dims: Any) -> Integers:
    """A number for each row, shared by rows that must be scaled together to stay in their cone."""
    # An equation or a linear inequality can be scaled on its own.
    group_sizes = [1] * (dims.zero + dims.nonneg)
    group_sizes += list(dims.soc)
    group_sizes += [side * (side + 1) // 2 for side in dims.psd]
    group_sizes += [_THREE_DIMENSIONAL] * (dims.exp + len(dims.p3d))
    return np.repeat(np.arange(len(group_sizes)), group_sizes)


def _equilibrate(
    augmented: Sparse, row_group: Integers, node_columns: Integers, unit: float
) -> Sparse:
    """Scale the rows and the auxiliary columns of [A, b] to a geometric mean of about 1.

    In logarithms this is a two-way layout, fitted by backfitting: choose the scales so that

        log |entry| + log row scale + log column scale

    has a mean of zero in each group of rows and in each auxiliary column.
    """
    n_rows, n_columns = augmented.shape
    augmented.eliminate_zeros()
    entries = augmented.tocoo()
    log_entry = np.log(np.abs(entries.data))
    group = row_group[entries.row]
    column = entries.col

    # The nodes' columns are scaled by the unit, and the last column, b, not at all.
    log_column_scale = np.zeros(n_columns)
    log_column_scale[node_columns] = np.log(unit)
    is_auxiliary = np.ones(n_columns, dtype=bool)
    is_auxiliary[node_columns] = False
    is_auxiliary[-1] = False

    for _ in range(_SCALING_SWEEPS):
        log_row_scale = -_means_by(group, log_entry + log_column_scale[column], n_rows)
        column_means = _means_by(column, log_entry + log_row_scale[group], n_columns)
        log_column_scale[is_auxiliary] = -column_means[is_auxiliary]

    scaled_entries = entries.data * np.exp(log_row_scale[group] + log_column_scale[column])
    return sparse.csc_array((scaled_entries, (entries.row, column)), shape=augmented.shape)


def _means_by(label: Integers, values: Floats, n_labels: int) -> Floats:
    """The mean of the values with each label; 0 for a label that has none."""
    sums = np.bincount(label, values, n_labels)
    counts = np.bincount(label, minlength=n_labels)
    return sums / counts.clip(min=1)
