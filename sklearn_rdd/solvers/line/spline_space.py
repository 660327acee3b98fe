"""Splines whose k-th derivative is bounded, as a `FunctionSpace`.

On each cell G is a polynomial of degree k, stored as its derivatives at the left knot. Equations
carry the lower derivatives from knot to knot, and the k-th has two inequalities. Unlike B-spline
coefficients, these variables stay well conditioned when cells differ greatly in length.
"""

from typing import Any

import clarabel
import numpy as np

from sklearn_rdd._algebra import monomials
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.solvers.conic import assemble
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.line.mesh import Mesh
from sklearn_rdd.solvers.minimax import FunctionSpace, add_jump
from sklearn_rdd.solvers.moments import Moments

_FACTORIALS = np.array([1.0, 1.0, 2.0, 6.0, 24.0])


def spline_space(
    design: Design,
    meshes: list[Mesh],
    moments: Moments,
    bound: float,
    heights: list[float],
    rmse: float,
) -> FunctionSpace:
    """`heights` are the sizes expected of each function at the data, and `rmse` of the effect."""
    order = moments.order
    degrees = np.arange(order + 1)
    factorials = _FACTORIALS[degrees]
    # Variable (j, m) is derivative m at knot j, divided by units[j, m].
    units = np.concatenate(
        [
            mesh.units(design.x[rows, 0], order, bound, height)
            for mesh, (rows, _), height in zip(meshes, design.surfaces, heights, strict=True)
        ]
    )
    index = np.arange(units.size).reshape(units.shape)
    knots = np.concatenate([mesh.knots for mesh in meshes])
    firsts = np.cumsum([0] + [len(mesh.knots) for mesh in meshes])
    left = np.delete(np.arange(len(knots)), firsts[1:] - 1)
    step = np.ones(len(knots))
    step[left] = knots[left + 1] - knots[left]

    cell = np.empty(len(design), dtype=np.intp)
    effect = np.zeros(units.size + (not design.target.is_at_cutoff))
    pinned, origins = [], []
    for (rows, sign), mesh, first in zip(design.surfaces, meshes, firsts, strict=False):
        cell[rows] = first + np.searchsorted(mesh.knots[1:-1], design.x[rows, 0], "right")
        ends = np.array([first, first + len(mesh.knots) - 1])
        pinned.append(index[ends[list(mesh.pinned)], :-1].ravel())
        # The last knot starts no cell, so its k-th derivative is idle.
        pinned.append(index[ends[1], -1:])
        if sign:
            origins.append(first + np.searchsorted(mesh.knots, 0.0))
            at_cutoff = origins[-1], design.derivative
            effect[index[at_cutoff]] = sign * units[at_cutoff]
    features = monomials(((design.x[:, 0] - knots[cell]) / step[cell])[:, None], order)
    variables = index[:, :, None]
    scales = (units * step[:, None] ** degrees / factorials)[:, :, None]
    if not design.target.is_at_cutoff:
        effect[-1] = rmse
        cell, variables, scales = add_jump(design, cell, variables, scales, units.size, rmse)

    blocks = _continuity(index, units, left, step[left])
    n_equations = len(left) * order
    zeros = np.concatenate(pinned)
    blocks.append((n_equations + np.arange(len(zeros)), zeros, 1.0))
    if not design.target.is_at_cutoff:
        # Beyond a treated end it is the function plus the jump that must vanish.
        outermost = design.treated[[design.x.argmin(), design.x.argmax()]]
        for i, end in enumerate(meshes[0].pinned):
            jump = outermost[end] * rmse / units[end, 0]
            blocks.append((n_equations + i * order, units.size, jump))
    n_equations += len(zeros)
    if moments.is_top_shared:
        shared = units[origins, -2]
        blocks.append((n_equations, index[origins, -2], shared * [1, -1] / shared.max()))
        n_equations += 1
    limits = n_equations + np.arange(2 * len(left)).reshape(-1, 2)
    blocks.append((limits, index[left, -1:], np.array([1.0, -1.0])))
    return FunctionSpace(
        cell=cell,
        features=features,
        variables=variables,
        scales=scales,
        effect=effect,
        constraints=assemble(blocks, (n_equations + limits.size, len(effect))),
        radius=np.concatenate([np.zeros(n_equations), np.ones(limits.size)]),
        cones=[clarabel.ZeroConeT(n_equations), clarabel.NonnegativeConeT(limits.size)],
    )


def _continuity(
    index: Integers, units: Floats, left: Integers, step: Floats
) -> list[tuple[Any, Any, Any]]:
    """Taylor's formula from each cell's left knot to its right one, for each lower derivative."""
    order = index.shape[1] - 1
    power = np.arange(order + 1) - np.arange(order)[:, None]
    taylor = (power >= 0) * step[:, None, None] ** power.clip(0) / _FACTORIALS[power.clip(0)]
    before, after = taylor * units[left, None, :], units[left + 1, :-1]
    size = np.maximum(before.max(axis=2), after)
    equation = np.arange(after.size).reshape(after.shape)
    return [
        (equation[:, :, None], index[left, None, :], before / size[:, :, None]),
        (equation, index[left + 1, :-1], -after / size),
    ]
