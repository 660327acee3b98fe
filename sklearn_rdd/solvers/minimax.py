"""The one program behind minimax weights, for any finite description of a class.

Find a function G and a number t, with G in the class scaled by t, that

    minimise  (sum_i precision_i * G_i² + t²) / 2  -  effect(G) / s.

For any s > 0 the weights s * precision_i * G_i are optimal, and every feasible (G, t) proves that
no linear estimator has a worst-case MSE below effect(G)² / (sum_i precision_i * G_i² + t²).
With s near the optimal root MSE, every term is of order one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.solvers.cells import CellBasis
from sklearn_rdd.solvers.conic import EXACT, assemble, entries, solve_conic
from sklearn_rdd.solvers.design import Design


@dataclass(frozen=True)
class FunctionSpace:
    """Candidate functions G, described by a vector v of variables of order one.

    Row i lies in `cell[i]`, where G is a combination of `features[:, i]`. The coefficient of
    feature j in cell c is `sum(scales[c, j] * v[variables[c, j]])`. G is in the class scaled
    by t when `t * radius - constraints @ v` lies in the cones.
    """

    cell: Integers
    features: Floats
    variables: Integers
    scales: Floats
    effect: Floats
    constraints: Sparse
    radius: Floats
    cones: list[Any]


@dataclass(frozen=True)
class MinimaxSolution:
    weights: Floats
    variables: Floats
    # The constraints' multipliers, scaled to the weights.
    multipliers: Floats
    lower_bound: float
    # The number t.
    inflation: float
    # Evaluates G at each row, from the variables rather than from the multipliers.
    values: Callable[[], Floats]


def solve_minimax(
    design: Design, space: FunctionSpace, rmse: float, *, accuracy: float = EXACT
) -> MinimaxSolution:
    """Solve the program above, given a rough value of the optimal root MSE."""
    basis = CellBasis(design, space.cell, space.features)
    n_variables, (n_links, n_covariates) = len(space.effect), basis.loading.shape
    # The unknowns are v, then t, the coordinates of G in the cell basis, and the covariates'.
    coordinates = n_variables + 1 + np.arange(n_links)
    covariates = n_variables + 1 + n_links + np.arange(n_covariates)
    size = n_variables + 1 + n_links + n_covariates

    # Equations link the coordinates to v. Their multipliers are the weights, and stay accurate
    # when the bias dwarfs the noise, where G itself is all but zero at the data.
    links = np.arange(n_links)
    link_values = basis.root[:, :, None] * space.scales[basis.owner]
    link_scale = 1 / np.maximum(np.abs(link_values).max(axis=(1, 2)), 1.0)
    n_constraints = len(space.radius)
    matrix = assemble(
        [
            (
                links[:, None, None],
                space.variables[basis.owner],
                link_values * link_scale[:, None, None],
            ),
            (links, coordinates, -link_scale),
            (links[:, None], covariates, basis.loading * link_scale[:, None]),
            entries(space.constraints, row=n_links),
            (n_links + np.arange(n_constraints), n_variables, -space.radius),
        ],
        (n_links + n_constraints, size),
    )
    curvature = np.concatenate([np.zeros(n_variables), np.ones(1 + n_links), basis.remainder])
    linear = np.concatenate([-space.effect / rmse, np.zeros(size - n_variables)])
    solution = solve_conic(
        curvature,
        linear,
        matrix,
        np.zeros(matrix.shape[0]),
        [clarabel.ZeroConeT(n_links), *space.cones],
        accuracy=accuracy,
    )

    unknowns, dual = solution.primal, solution.dual
    balance = unknowns[covariates]

    def values() -> Floats:
        own = (link_values * unknowns[space.variables[basis.owner]]).sum(axis=(1, 2))
        return basis.values(own + basis.loading @ balance, balance)

    lower_bound = 0.0
    if solution.is_solved:
        # What is left of the constraints' residuals is charged at the multipliers' prices.
        effect = -linear @ unknowns - np.abs(dual) @ np.abs(matrix @ unknowns + solution.slack)
        cost = curvature @ unknowns**2
        lower_bound = (rmse * effect) ** 2 / cost if effect > 0 and cost > 0 else 0.0
    return MinimaxSolution(
        weights=rmse * design.precision * basis.values(dual[:n_links] * link_scale, balance),
        variables=unknowns[:n_variables],
        multipliers=rmse * dual[n_links:],
        lower_bound=float(lower_bound),
        inflation=float(unknowns[n_variables]),
        values=values,
    )


def typical_heights(design: Design, weights: Floats, rmse: float) -> list[float]:
    """The size of each unknown function at the data, if the optimal weights are like these."""
    values = np.abs(weights) / design.precision / rmse
    return [np.average(values[rows], weights=np.abs(weights[rows])) for rows, _ in design.surfaces]


def add_jump(
    design: Design, cell: Integers, variables: Integers, scales: Floats, jump: int, unit: float
) -> tuple[Integers, Integers, Floats]:
    """For the weighted estimand: move treated rows to copies of their cells, raised by a jump.

    The first feature must be the constant, and `jump` is the position of the new variable.
    """
    n_cells = len(variables)
    variables = np.concatenate([variables, np.full_like(variables[:, :, :1], jump)], axis=2)
    scales = np.concatenate([scales, np.zeros_like(scales[:, :, :1])], axis=2)
    variables, scales = np.concatenate([variables] * 2), np.concatenate([scales] * 2)
    scales[n_cells:, 0, -1] = unit
    return cell + n_cells * design.treated, variables, scales
