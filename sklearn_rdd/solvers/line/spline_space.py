"""Splines whose k-th derivative is bounded, as a `FunctionSpace`.

On each cell G is a polynomial of degree k, stored as its derivatives at the left knot. Equations
carry the lower derivatives from knot to knot, and the k-th has two inequalities. Unlike B-spline
coefficients, these variables stay well conditioned when cells differ greatly in length.

For the weighted estimand one more variable follows them: the jump, in units of the root MSE.
"""

from dataclasses import dataclass, field
from math import prod

import clarabel
import numpy as np

from sklearn_rdd._algebra import monomials
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.conic import Block, assemble
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.line.mesh import Mesh
from sklearn_rdd.solvers.minimax import FunctionSpace, add_jump
from sklearn_rdd.solvers.moments import Moments

# From 0! up to that of the highest order a class may have.
_FACTORIALS = np.array([1.0, 1.0, 2.0, 6.0, 24.0])


class _Spline:
    """The knots of all the meshes, numbered end to end, and the variables at them.

    Derivative m of G at knot j is `units[j, m] * v[variables[j, m]]`. A cell has the number of
    its left knot.
    """

    def __init__(self, meshes: list[Mesh], units: Floats) -> None:
        self.meshes = meshes
        self.order = units.shape[1] - 1
        self.units = units
        self.variables = np.arange(units.size).reshape(units.shape)
        # The position of the jump in v, if there is one.
        self.jump_variable = units.size

        self.knots = np.concatenate([mesh.knots for mesh in meshes])
        n_knots = np.array([len(mesh.knots) for mesh in meshes])
        self.last_knots = np.cumsum(n_knots) - 1
        self.first_knots = self.last_knots + 1 - n_knots

        # A mesh's last knot starts no cell, so its length of 1 is only a placeholder.
        self.cells = np.delete(np.arange(len(self.knots)), self.last_knots)
        self.cell_length = np.ones(len(self.knots))
        self.cell_length[self.cells] = self.knots[self.cells + 1] - self.knots[self.cells]

    def locate(self, design: Design) -> Integers:
        """The cell of each point, in the mesh of its own unknown function."""
        cell = np.empty(len(design), dtype=np.intp)
        for surface, (rows, _) in enumerate(design.surfaces):
            inner_knots = self.meshes[surface].knots[1:-1]
            cell_in_mesh = np.searchsorted(inner_knots, design.x[rows, 0], side="right")
            cell[rows] = self.first_knots[surface] + cell_in_mesh
        return cell

    def cutoff_knots(self) -> Integers:
        """Each arm's knot on the cutoff, for an estimand that is defined there."""
        knot_in_mesh = [np.searchsorted(mesh.knots, 0.0) for mesh in self.meshes]
        return self.first_knots + knot_in_mesh


@dataclass
class _Constraints:
    """The blocks of a constraint matrix that grows by rows."""

    blocks: list[Block] = field(default_factory=list)
    n_rows: int = 0

    def new_rows(self, *shape: int) -> Integers:
        """The numbers of some further rows, in an array of this shape."""
        rows = self.n_rows + np.arange(prod(shape)).reshape(shape)
        self.n_rows += rows.size
        return rows

    def add(self, rows: Integers, variables: Integers | int, coefficients: Floats | float) -> None:
        """Add coefficient * variable to each row. The three arguments are broadcast together."""
        self.blocks.append((rows, variables, coefficients))


def spline_space(
    design: Design,
    meshes: list[Mesh],
    moments: Moments,
    bound: float,
    heights: list[float],
    rmse: float,
) -> FunctionSpace:
    """The splines on these meshes.

    `heights` are the sizes expected of each function at the data, and `rmse` of the effect.
    """
    order = moments.order
    units = [
        mesh.units(design.x[rows, 0], order, bound, height)
        for mesh, (rows, _), height in zip(meshes, design.surfaces, heights, strict=True)
    ]
    spline = _Spline(meshes, np.concatenate(units))

    # At a fraction s of the way along a cell, G = sum_m G^(m)(left knot) * length^m / m! * s^m.
    # So the features are the powers of s, and each coefficient has one term: `variables` and
    # `scales` have shape (knots, k + 1, 1).
    cell = spline.locate(design)
    fraction = (design.x[:, 0] - spline.knots[cell]) / spline.cell_length[cell]
    features = monomials(fraction[:, None], order)
    powers = np.arange(order + 1)
    taylor_scales = spline.units * spline.cell_length[:, None] ** powers / _FACTORIALS[powers]
    variables = spline.variables[:, :, None]
    scales = taylor_scales[:, :, None]

    if design.target.is_at_cutoff:
        effect = _effect_at_cutoff(design, spline)
    else:
        effect = np.append(np.zeros(spline.variables.size), rmse)
        cell, variables, scales = add_jump(
            design, cell, variables, scales, spline.jump_variable, rmse
        )

    # The equations come first, then the inequalities.
    constraints = _Constraints()
    _join_cells(constraints, spline)
    _pin_ends(constraints, spline, design, jump_unit=rmse)
    if moments.is_top_shared:
        _share_top_power(constraints, spline)
    n_equations = constraints.n_rows
    _bound_top_derivative(constraints, spline)
    n_inequalities = constraints.n_rows - n_equations

    return FunctionSpace(
        cell=cell,
        features=features,
        variables=variables,
        scales=scales,
        effect=effect,
        constraints=assemble(constraints.blocks, (constraints.n_rows, len(effect))),
        radius=np.concatenate([np.zeros(n_equations), np.ones(n_inequalities)]),
        cones=[clarabel.ZeroConeT(n_equations), clarabel.NonnegativeConeT(n_inequalities)],
    )


def _effect_at_cutoff(design: Design, spline: _Spline) -> Floats:
    """The coefficients of v in G₁(0) - G₀(0), or in the same difference of slopes."""
    derivative = design.target.derivative
    effect = np.zeros(spline.variables.size)
    for knot, (_, sign) in zip(spline.cutoff_knots(), design.surfaces, strict=True):
        effect[spline.variables[knot, derivative]] = sign * spline.units[knot, derivative]
    return effect


def _join_cells(constraints: _Constraints, spline: _Spline) -> None:
    """Make each derivative m below k continuous, by Taylor's formula across each cell:

    G^(m)(right knot) = sum over j >= m of G^(j)(left knot) * length^(j-m) / (j-m)!
    """
    order = spline.order
    left_knots = spline.cells
    right_knots = spline.cells + 1

    # `taylor` and `left_terms` have shape (cells, k, k + 1), and are indexed by cell, m and j.
    j_minus_m = np.arange(order + 1) - np.arange(order)[:, None]
    powers = j_minus_m.clip(min=0)
    lengths = spline.cell_length[left_knots, None, None]
    taylor = np.where(j_minus_m >= 0, lengths**powers / _FACTORIALS[powers], 0.0)
    left_terms = taylor * spline.units[left_knots, None, :]
    right_terms = spline.units[right_knots, :-1]

    # Each equation is divided by its largest coefficient.
    largest = np.maximum(left_terms.max(axis=2), right_terms)
    rows = constraints.new_rows(len(spline.cells), order)
    left_variables = spline.variables[left_knots, None, :]
    constraints.add(rows[:, :, None], left_variables, left_terms / largest[:, :, None])
    constraints.add(rows, spline.variables[right_knots, :-1], -right_terms / largest)


def _pin_ends(constraints: _Constraints, spline: _Spline, design: Design, jump_unit: float) -> None:
    """Set the derivatives below k to zero at each pinned end, so that G can go on as zero."""
    for mesh, first, last in zip(spline.meshes, spline.first_knots, spline.last_knots, strict=True):
        for end in mesh.pinned_ends:
            knot = first if end == 0 else last
            rows = constraints.new_rows(spline.order)
            constraints.add(rows, spline.variables[knot, :-1], 1.0)

            if not design.target.is_at_cutoff and _is_treated_end(design, end):
                # Beyond a treated end it is the function plus the jump that must vanish.
                value_row = rows[0]
                constraints.add(value_row, spline.jump_variable, jump_unit / spline.units[knot, 0])

        # The last knot starts no cell, so nothing else determines its k-th derivative.
        constraints.add(constraints.new_rows(1), spline.variables[last, -1], 1.0)


def _is_treated_end(design: Design, end: int) -> bool:
    """Whether the lowest point (end 0) or the highest (end -1) is treated."""
    outermost = design.x.argmin() if end == 0 else design.x.argmax()
    return bool(design.treated[outermost])


def _share_top_power(constraints: _Constraints, spline: _Spline) -> None:
    """Give both arms the same derivative k - 1 at the cutoff."""
    knots = spline.cutoff_knots()
    derivative = spline.order - 1
    units = spline.units[knots, derivative]

    control_less_treated = units * [1, -1] / units.max()
    row = constraints.new_rows(1)
    constraints.add(row, spline.variables[knots, derivative], control_less_treated)


def _bound_top_derivative(constraints: _Constraints, spline: _Spline) -> None:
    """Keep each cell's k-th derivative, whose unit is the bound, between -t and t."""
    both_signs = np.array([1.0, -1.0])
    rows = constraints.new_rows(len(spline.cells), len(both_signs))
    constraints.add(rows, spline.variables[spline.cells, -1:], both_signs)
