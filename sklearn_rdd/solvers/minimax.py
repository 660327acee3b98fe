"""The one program behind minimax weights, for any finite description of a class.

Find a function G and a number t, with G in the class scaled by t, that

    minimise  (sum_i precision_i * G_i² + t²) / 2  -  effect(G) / s.

For any s > 0 the weights s * precision_i * G_i are optimal, and every feasible (G, t) proves that
no linear estimator has a worst-case MSE below effect(G)² / (sum_i precision_i * G_i² + t²).
With s near the optimal root MSE, every term is of order one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import clarabel
import numpy as np

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.solvers.cells import CellBasis
from sklearn_rdd.solvers.conic import EXACT, ConicSolution, assemble, entries, solve_conic
from sklearn_rdd.solvers.design import Design


@dataclass(frozen=True)
class FunctionSpace:
    """Candidate functions G, described by a vector v of variables of order one.

    Attributes
    ----------
    cell : ndarray of int, shape (m,)
        The cell that each point lies in.
    features : ndarray of shape (features, m)
        Within a cell, G is a linear combination of these.
    variables : ndarray of int, shape (cells, features, terms)
    scales : ndarray of shape (cells, features, terms)
        The coefficient of feature j in cell c is `sum(scales[c, j] * v[variables[c, j]])`.
    effect : ndarray of shape (len(v),)
        The estimand's value for G is `effect @ v`.
    constraints : sparse array of shape (constraints, len(v))
    radius : ndarray of shape (constraints,)
    cones : list of Clarabel's cones
        G is in the class scaled by t when `t * radius - constraints @ v` lies in the cones.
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
    """The solver's weights, yet to be certified, and the least favourable function behind them."""

    weights: Floats
    # The vector v that describes G.
    variables: Floats
    # The constraints' multipliers, scaled to the weights.
    multipliers: Floats
    # A worst-case MSE that no linear estimator beats; 0 if the solver failed.
    lower_bound: float
    # The number t, by which the class is scaled to hold G.
    inflation: float
    # Evaluates G at each row, from the variables rather than from the multipliers.
    values: Callable[[], Floats]


def solve_minimax(
    design: Design, space: FunctionSpace, rmse: float, *, accuracy: float = EXACT
) -> MinimaxSolution:
    """Solve the program above, given a rough value of the optimal root MSE to serve as s."""
    program = _Program(design, space, rmse)
    solution = program.solve(accuracy)

    unknowns = solution.primal
    return MinimaxSolution(
        weights=rmse * design.precision * program.values_from_multipliers(solution),
        variables=unknowns[: program.n_variables],
        multipliers=rmse * solution.dual[program.n_links :],
        lower_bound=program.lower_bound(solution),
        inflation=float(unknowns[program.inflation_column]),
        values=partial(program.values_from_variables, solution),
    )


class _Program:
    """The program in Clarabel's form, with the rows compressed by a `CellBasis`.

    The unknowns are, in this order: the variables v, the number t, the coordinates u of G along
    the basis's directions, and the covariates' coefficients b. With c(v) the cells' coefficients,

        minimise    (t² + |u|² + sum(remainder * b²)) / 2  -  effect @ v / s
        subject to  root c(v) + loading b - u = 0                    (a link for each direction)
                    t * radius - constraints @ v  in the cones.
    """

    def __init__(self, design: Design, space: FunctionSpace, rmse: float) -> None:
        self._space = space
        self._rmse = rmse
        self._basis = basis = CellBasis(design, space.cell, space.features)

        self.n_variables = len(space.effect)
        self.n_links, n_covariates = basis.loading.shape
        self.inflation_column = self.n_variables
        first_coordinate = self.inflation_column + 1
        first_covariate = first_coordinate + self.n_links
        self._coordinate_columns = first_coordinate + np.arange(self.n_links)
        self._covariate_columns = first_covariate + np.arange(n_covariates)
        self._n_unknowns = first_covariate + n_covariates

        # The terms of root c(v), in two arrays of shape (links, features, terms).
        self._link_variables = space.variables[basis.direction_cell]
        self._link_coefficients = basis.root[:, :, None] * space.scales[basis.direction_cell]
        # Each link is scaled so that none of these coefficients exceeds 1.
        largest_coefficient = np.abs(self._link_coefficients).max(axis=(1, 2))
        self._link_scale = 1 / np.maximum(largest_coefficient, 1.0)
        self._matrix = self._constraint_matrix()

        self._curvature = np.zeros(self._n_unknowns)
        self._curvature[self.inflation_column] = 1.0
        self._curvature[self._coordinate_columns] = 1.0
        self._curvature[self._covariate_columns] = basis.remainder
        self._linear = np.zeros(self._n_unknowns)
        self._linear[: self.n_variables] = -space.effect / rmse

    def _constraint_matrix(self) -> Sparse:
        """The links, followed by the constraints of the class."""
        links = np.arange(self.n_links)
        scale = self._link_scale
        scaled_coefficients = self._link_coefficients * scale[:, None, None]
        link_blocks = [
            (links[:, None, None], self._link_variables, scaled_coefficients),
            (links, self._coordinate_columns, -scale),
            (links[:, None], self._covariate_columns, self._basis.loading * scale[:, None]),
        ]

        n_constraints = len(self._space.radius)
        class_rows = self.n_links + np.arange(n_constraints)
        class_blocks = [
            entries(self._space.constraints, row=self.n_links),
            (class_rows, self.inflation_column, -self._space.radius),
        ]

        shape = (self.n_links + n_constraints, self._n_unknowns)
        return assemble([*link_blocks, *class_blocks], shape)

    def solve(self, accuracy: float) -> ConicSolution:
        limit = np.zeros(self._matrix.shape[0])
        cones = [clarabel.ZeroConeT(self.n_links), *self._space.cones]
        return solve_conic(
            self._curvature, self._linear, self._matrix, limit, cones, accuracy=accuracy
        )

    def values_from_multipliers(self, solution: ConicSolution) -> Floats:
        """G at each row, from the links' multipliers, which at the optimum equal u.

        They stay accurate when the bias dwarfs the noise, where G is all but zero at the data.
        """
        coordinates = solution.dual[: self.n_links] * self._link_scale
        covariate_coefficients = solution.primal[self._covariate_columns]
        return self._basis.values(coordinates, covariate_coefficients)

    def values_from_variables(self, solution: ConicSolution) -> Floats:
        """G at each row, from u = root c(v) + loading b."""
        terms = self._link_coefficients * solution.primal[self._link_variables]
        covariate_coefficients = solution.primal[self._covariate_columns]
        coordinates = terms.sum(axis=(1, 2)) + self._basis.loading @ covariate_coefficients
        return self._basis.values(coordinates, covariate_coefficients)

    def lower_bound(self, solution: ConicSolution) -> float:
        """effect(G)² / (sum_i precision_i * G_i² + t²), or 0 if the solution proves nothing."""
        if not solution.is_solved:
            return 0.0

        # G meets the constraints only up to residuals. Each is charged against the effect at the
        # price of its multiplier.
        unknowns = solution.primal
        residuals = self._matrix @ unknowns + solution.slack
        charge = np.abs(solution.dual) @ np.abs(residuals)
        effect = self._rmse * (-self._linear @ unknowns - charge)

        squared_norm = self._curvature @ unknowns**2
        if effect > 0 and squared_norm > 0:
            return float(effect**2 / squared_norm)
        return 0.0


def typical_heights(design: Design, weights: Floats, rmse: float) -> list[float]:
    """The size of each unknown function at the data, if the optimal weights are like these.

    It is the mean of |G_i| = |weight_i| / (s * precision_i), weighted by |weight_i|.
    """
    absolute_weights = np.abs(weights)
    heights = absolute_weights / design.precision / rmse
    return [
        np.average(heights[rows], weights=absolute_weights[rows]) for rows, _ in design.surfaces
    ]


def add_jump(
    design: Design, cell: Integers, variables: Integers, scales: Floats, jump: int, unit: float
) -> tuple[Integers, Integers, Floats]:
    """For the weighted estimand: move treated rows to copies of their cells, raised by a jump.

    Takes and returns the `cell`, `variables` and `scales` of a `FunctionSpace`, whose first
    feature must be the constant. The jump is `unit * v[jump]`, where `v[jump]` is a new variable.
    """
    n_cells, n_features, _ = variables.shape

    # Every coefficient gains a term in the jump, with a scale of zero for now.
    term_shape = (n_cells, n_features, 1)
    variables = np.concatenate([variables, np.full(term_shape, jump)], axis=2)
    control_scales = np.concatenate([scales, np.zeros(term_shape)], axis=2)

    # In the treated copies, that term raises the coefficient of the constant.
    treated_scales = control_scales.copy()
    treated_scales[:, 0, -1] = unit

    return (
        np.where(design.treated, cell + n_cells, cell),
        np.concatenate([variables, variables]),
        np.concatenate([control_scales, treated_scales]),
    )
