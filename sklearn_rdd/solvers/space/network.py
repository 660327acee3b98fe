"""Nodes, the points tied to them and the pairs between them, for one design."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.space.nodes import place_nodes
from sklearn_rdd.solvers.space.pairs import (
    differences,
    distinct_pairs,
    hardest_partners,
    largest_response,
    starting_pairs,
)

# The cost of a solve grows steeply with the dimension.
MAX_NODES = {1: 1600, 2: 1600, 3: 1000, 4: 500, 5: 300}
_SMOOTHING_STEPS, _MOMENTUM = 12, 0.75


@dataclass(frozen=True, eq=False)
class Network:
    """Lengths are in multiples of `unit`, and function values in multiples of bound * unit².

    A function is described by its jets: a value and a gradient at each node.
    """

    unit: float
    nodes: Floats
    # The nodes of each unknown function.
    groups: list[slice]
    # Each point's node, and its features there: 1, then its offset from the node.
    cell: Integers
    features: Floats
    pairs: Integers
    # The estimand, as coefficients on the jets.
    effect: Floats

    @cached_property
    def remainders(self) -> Floats:
        """How far the function can be, at each point, from its node's tangent plane."""
        return (self.features[1:] ** 2).sum(axis=0) / 2

    @cached_property
    def _differences(self) -> Sparse:
        return differences(self.nodes, self.pairs).tocsr()

    @cached_property
    def _to_cones(self) -> Sparse:
        """From (twist, bend) to minus the cones' entries (-+twist, twist, bend), t aside."""
        own = -np.eye(len(self.features))
        pattern = np.vstack([-own[0], own, own[0], own])
        return sparse.kron(sparse.eye_array(len(self.pairs)), sparse.csr_array(pattern), "csr")

    def constraints(self) -> tuple[Sparse, Floats, list[Any]]:
        """Jets are in the class scaled by t when `t * radius - matrix @ jets` is in the cones."""
        size, n_cones = len(self.features) + 1, 2 * len(self.pairs)
        matrix = self._to_cones @ self._differences
        radius = np.tile(np.eye(size)[0], n_cones)
        return matrix, radius, [clarabel.SecondOrderConeT(size)] * n_cones

    def functional(self, weights: Floats) -> Floats:
        """The bias of the weights at the nodes' tangent planes, as coefficients on the jets."""
        sums = [np.bincount(self.cell, weights * f, len(self.nodes)) for f in self.features]
        return np.column_stack(sums).ravel() - self.effect

    def nodal_bias(self, weights: Floats, multipliers: Floats) -> float:
        """A bound on `functional` over the class, whatever the multipliers; tight at good ones.

        The functional is written as prices on the pairs, which the class limits, plus a residual.
        The weights must meet the moment conditions.
        """
        functional, matrix = self.functional(weights), self._differences
        prices = -self._to_cones.T @ np.nan_to_num(multipliers, posinf=0.0, neginf=0.0)
        explained, rest = self._charges(functional, prices)
        if rest <= 1e-3 * explained or len(self.pairs) == 0:
            return explained + rest
        # Least squares moves the residual into the prices, where it costs far less.
        factor = _factorise(matrix.T @ matrix)
        for _ in range(2):
            prices = prices + matrix @ factor.solve(functional - matrix.T @ prices)
        return min(explained + rest, sum(self._charges(functional, prices)))

    def _charges(self, functional: Floats, prices: Floats) -> tuple[float, float]:
        """Bounds on the part of the functional that the prices explain, and on the rest."""
        matrix = self._differences
        residual = (functional - matrix.T @ prices).reshape(len(self.nodes), -1)
        # The residual ignores planes, so Taylor's theorem about any one node bounds it.
        size, rest = np.abs(functional[:: len(self.features)]), 0.0
        for group in self.groups:
            offset = self.nodes[group] - self.nodes[group][size[group].argmax()]
            distance = np.linalg.norm(offset, axis=1)
            rest += np.abs(residual[group, 0]) @ distance**2 / 2
            rest += np.linalg.norm(residual[group, 1:], axis=1) @ distance
        return largest_response(prices.reshape(-1, len(self.features))), float(rest)

    def tightened(self, jets: Floats, t: float) -> tuple["Network", float]:
        """With each node's most violated pair added; and the t that all pairs need of the jets."""
        jets, pairs, largest = jets.reshape(len(self.nodes), -1), [self.pairs], 0.0
        for group in self.groups:
            needed, partner = hardest_partners(self.nodes[group], jets[group])
            violated = np.flatnonzero(needed > 1.002 * t)
            pairs.append(group.start + np.column_stack([violated, partner[violated]]))
            largest = max(largest, needed.max())
        return replace(self, pairs=distinct_pairs(np.concatenate(pairs))), largest

    def smoothed(self, jets: Floats, t: float, anchoring: Floats) -> Floats:
        """Nearby jets that nearly meet these pairs at t. `anchoring` is the price of moving each.

        A few pairs that a solve left out can need a far larger t than the rest. Projecting by
        turns on the class and on the jets mends them for a small part of the cost of another solve.
        """
        matrix, step = self._differences, np.zeros(len(jets))
        transposed = matrix.T.tocsr()
        factor = _factorise(transposed @ matrix + sparse.diags_array(anchoring))
        for _ in range(_SMOOTHING_STEPS):
            found = (matrix @ (jets + step)).reshape(-1, len(self.features))
            needed = np.abs(found[:, 0]) + np.sqrt(np.einsum("ij,ij->i", found, found))
            excess = found * (1 - t / np.maximum(needed, t))[:, None]
            step = _MOMENTUM * step - factor.solve(transposed @ excess.ravel())
            jets = jets + step
        return jets


def _factorise(normal: Sparse) -> Any:
    normal = sparse.csc_array(normal + sparse.diags_array(1e-13 * normal.diagonal() + 1e-100))
    options = {"SymmetricMode": True}
    return splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def lay_network(design: Design, emphasis: Floats, n_nodes: int) -> Network:
    """Nodes that follow a positive emphasis, with one at the cutoff for the point estimand."""
    offsets = [
        design.x[rows] - (0 if sign else design.x[emphasis.argmax()])
        for rows, sign in design.surfaces
    ]
    x = np.concatenate(offsets)
    # The weights vary over about this distance.
    unit = 2 * np.sqrt(np.average(design.distance**2, weights=emphasis))
    unit = float(unit or np.abs(x).max() or 1.0)
    x /= unit
    groups: list[slice] = []
    cell, all_nodes, pairs, effects = np.empty(len(x), dtype=np.intp), [], [], []
    for (rows, sign), share in zip(design.surfaces, _shares(design, n_nodes), strict=True):
        nodes, own_cell = place_nodes(x[rows], emphasis[rows], share)
        if sign:
            nodes = _with_origin(nodes)
        first = groups[-1].stop if groups else 0
        cell[rows] = first + own_cell
        groups.append(slice(first, first + len(nodes)))
        pairs.append(first + starting_pairs(nodes))
        effects.append(np.column_stack([sign * ~nodes.any(axis=1), np.zeros_like(nodes)]).ravel())
        all_nodes.append(nodes)
    nodes = np.concatenate(all_nodes)
    features = np.vstack([np.ones(len(x)), (x - nodes[cell]).T])
    return Network(
        unit, nodes, groups, cell, features, np.concatenate(pairs), np.concatenate(effects)
    )


def _shares(design: Design, n_nodes: int) -> list[int]:
    """Equal shares of the nodes, except that an arm with few points passes on what it can't use."""
    sizes = [rows.stop - rows.start for rows, _ in design.surfaces]
    if len(sizes) == 1:
        return [n_nodes]
    return [max(n_nodes // 2, n_nodes - other) for other in reversed(sizes)]


def _with_origin(nodes: Floats) -> Floats:
    distance = np.linalg.norm(nodes, axis=1)
    if distance.min() > 1e-3:
        return np.vstack([nodes, np.zeros(nodes.shape[1])])
    return np.where((np.arange(len(nodes)) == distance.argmin())[:, None], 0.0, nodes)
