"""Nodes, the points tied to them and the pairs between them, and what those prove about a bias."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.solvers.space.pairs import (
    difference_matrix,
    distinct_pairs,
    hardest_partners,
    largest_priced_sum,
)

# A pair is violated if it needs more than this multiple of t. The margin keeps the solver's own
# error from adding pairs.
_VIOLATION_RATIO = 1.002

# A residual that adds less than this share to a nodal bias is not worth a factorisation.
_NEGLIGIBLE_RESIDUAL = 1e-3
# The second pass of least squares takes out what the ridge and rounding left of the first.
_LEAST_SQUARES_PASSES = 2

# Smoothing need only come near the class, since all pairs are checked afterwards. So it takes few
# steps, and each carries on this share of the last to get further in them.
_SMOOTHING_STEPS = 12
_MOMENTUM = 0.75

# Planes have no twist or bend, so the normal equations are singular without a ridge. The absolute
# one serves a node that is in no pair.
_RELATIVE_RIDGE = 1e-13
_ABSOLUTE_RIDGE = 1e-100


class ConeConstraints(NamedTuple):
    """Jets are in the class scaled by t when `t * radius - matrix @ jets` is in the cones."""

    matrix: Sparse
    radius: Floats
    cones: list[Any]


@dataclass(frozen=True, eq=False)
class Network:
    """The finite description of the class, for one design.

    A function is described by its jets: one flat vector that holds, node after node, the value and
    the d entries of the gradient. Lengths are in multiples of `unit`, and function values in
    multiples of bound * unit², so the class is that of a Hessian with norm at most 1.

    Attributes
    ----------
    unit : float
    nodes : ndarray of shape (n_nodes, d)
    groups : list of slice
        The nodes of each unknown function. No pair joins two groups.
    cell : ndarray of shape (n_points,)
        The node that each point is tied to.
    features : ndarray of shape (1 + d, n_points)
        A one, then the point's offset from its node. Their product with the node's jet is the
        tangent plane's value at the point.
    pairs : ndarray of shape (n_pairs, 2)
        The pairs of nodes at which the bound is imposed.
    effect : ndarray of shape (n_nodes * (1 + d),)
        The estimand, as coefficients on the jets.
    """

    unit: float
    nodes: Floats
    groups: list[slice]
    cell: Integers
    features: Floats
    pairs: Integers
    effect: Floats

    @property
    def jet_size(self) -> int:
        """1 + d: the length of a node's (value, gradient), and of a pair's (twist, bend)."""
        return len(self.features)

    @cached_property
    def remainders(self) -> Floats:
        """How far the function can be, at each point, from its node's tangent plane."""
        offsets = self.features[1:]
        return (offsets**2).sum(axis=0) / 2

    def remainder_bias(self, weights: Floats) -> float:
        """The most that the function's departures from the tangent planes add to the bias."""
        return float(np.abs(weights) @ self.remainders)

    def plane_values(self, jets: Floats) -> Floats:
        """The value at each point of its node's tangent plane."""
        jet_by_point = jets.reshape(-1, self.jet_size)[self.cell]
        return (jet_by_point.T * self.features).sum(axis=0)

    def sum_by_node(self, weights: Floats, features: Floats) -> Floats:
        """The weighted sum of each feature over each node's points, laid out as the jets are."""
        sums = [np.bincount(self.cell, weights * feature, len(self.nodes)) for feature in features]
        return np.column_stack(sums).ravel().astype(float, copy=False)

    def bias_functional(self, weights: Floats) -> Floats:
        """The coefficients on the jets of  sum_i weight_i * (tangent plane at i)  -  estimand."""
        return self.sum_by_node(weights, self.features) - self.effect

    def constraints(self) -> ConeConstraints:
        """|(twist, bend)| <= t - |twist|, as two second-order cones for each pair."""
        cone_size = 1 + self.jet_size
        n_cones = 2 * len(self.pairs)

        # Only the first entry of a cone involves t.
        cone_radius = np.zeros(cone_size)
        cone_radius[0] = 1.0
        return ConeConstraints(
            matrix=self._to_cones @ self._differences,
            radius=np.tile(cone_radius, n_cones),
            cones=[clarabel.SecondOrderConeT(cone_size)] * n_cones,
        )

    @cached_property
    def _differences(self) -> Sparse:
        """The matrix D that takes the jets to each pair's (twist, bend)."""
        return difference_matrix(self.nodes, self.pairs).tocsr()

    @cached_property
    def _to_cones(self) -> Sparse:
        """From each pair's (twist, bend) to what its two cones subtract from `t * radius`.

        The cones hold (t - twist, twist, bend) and (t + twist, twist, bend).
        """
        identity = np.eye(self.jet_size)
        twist = identity[0]
        one_pair = np.vstack([twist, -identity, -twist, -identity])
        return sparse.kron(sparse.eye_array(len(self.pairs)), sparse.csr_array(one_pair), "csr")

    def nodal_bias(self, weights: Floats, multipliers: Floats) -> float:
        """A bound on `bias_functional` over the class. The weights must reproduce planes.

        Any prices on the pairs' (twist, bend) split the functional in two:

            functional @ jets  =  prices @ (D jets)  +  residual @ jets,
            residual = functional - D' prices.

        The class limits both terms, so the bound does not trust the solver. It holds whatever the
        cones' multipliers are, and is tight at the optimal ones, which leave no residual.
        """
        functional = self.bias_functional(weights)
        differences = self._differences
        finite_multipliers = np.nan_to_num(multipliers, posinf=0.0, neginf=0.0)
        prices = -self._to_cones.T @ finite_multipliers

        priced_bias = self._priced_bias(prices)
        residual_bias = self._residual_bias(functional, prices)
        bias = priced_bias + residual_bias
        if residual_bias <= _NEGLIGIBLE_RESIDUAL * priced_bias or len(self.pairs) == 0:
            return bias

        # Least squares moves the residual into the prices, where it costs far less.
        factor = _factorise(differences.T @ differences)
        for _ in range(_LEAST_SQUARES_PASSES):
            residual = functional - differences.T @ prices
            prices = prices + differences @ factor.solve(residual)
        repriced_bias = self._priced_bias(prices) + self._residual_bias(functional, prices)
        return min(bias, repriced_bias)

    def _priced_bias(self, prices: Floats) -> float:
        """A bound on `prices @ (D jets)` over the class."""
        return largest_priced_sum(prices.reshape(-1, self.jet_size))

    def _residual_bias(self, functional: Floats, prices: Floats) -> float:
        """A bound on `(functional - D' prices) @ jets` over the class.

        The residual is zero on planes, so subtract the tangent plane at any one node. By Taylor's
        theorem, what is left at a distance r from it has |value| <= r² / 2 and |gradient| <= r.
        """
        residual = functional - self._differences.T @ prices
        residual = residual.reshape(-1, self.jet_size)
        node_weight = np.abs(functional[:: self.jet_size])

        bias = 0.0
        for group in self.groups:
            # The heaviest node is likely to be near the others that matter.
            nodes = self.nodes[group]
            centre = nodes[node_weight[group].argmax()]
            distance = np.linalg.norm(nodes - centre, axis=1)

            on_values = np.abs(residual[group, 0])
            on_gradients = np.linalg.norm(residual[group, 1:], axis=1)
            bias += on_values @ distance**2 / 2
            bias += on_gradients @ distance
        return float(bias)

    def tightened(self, jets: Floats, t: float) -> tuple["Network", float]:
        """Check the jets at every pair of nodes, those left out included.

        Returns the network with each node's most violated pair added, and the least t at which
        the jets meet all pairs, and so belong to a true function of the class scaled by t.
        """
        jet_by_node = jets.reshape(-1, self.jet_size)
        pairs = [self.pairs]
        needed_t = 0.0
        for group in self.groups:
            needed_by_node, partner = hardest_partners(self.nodes[group], jet_by_node[group])
            violated = np.flatnonzero(needed_by_node > _VIOLATION_RATIO * t)
            pairs.append(group.start + np.column_stack([violated, partner[violated]]))
            needed_t = max(needed_t, needed_by_node.max())

        network = replace(self, pairs=distinct_pairs(np.concatenate(pairs)))
        return network, needed_t

    def smoothed(self, jets: Floats, t: float, anchoring: Floats) -> Floats:
        """Nearby jets that nearly meet these pairs at t. `anchoring` is the price of moving each.

        A few pairs that a solve left out can need a far larger t than the rest. Alternating
        projections mend them for a small part of the cost of another solve. Each step shrinks
        the violated pairs' (twist, bend) into the class, and finds the change of the jets that

            minimises  |D change + excess|²  +  sum(anchoring * change²),

        where the excess is what the shrinking took off.
        """
        differences = self._differences
        transposed = differences.T.tocsr()
        factor = _factorise(transposed @ differences + sparse.diags_array(anchoring))

        step = np.zeros(len(jets))
        for _ in range(_SMOOTHING_STEPS):
            # As in Nesterov's method, measure the excess where another such step would lead.
            twist_and_bend = (differences @ (jets + step)).reshape(-1, self.jet_size)
            excess = _excess(twist_and_bend, t)
            step = _MOMENTUM * step - factor.solve(transposed @ excess.ravel())
            jets = jets + step
        return jets


def _excess(twist_and_bend: Floats, t: float) -> Floats:
    """What each pair, a row, loses if it is scaled down until |twist| + |(twist, bend)| <= t."""
    twist = twist_and_bend[:, 0]
    norm = np.sqrt(np.einsum("ij,ij->i", twist_and_bend, twist_and_bend))
    needed_t = np.abs(twist) + norm

    share_kept = t / np.maximum(needed_t, t)
    return twist_and_bend * (1 - share_kept)[:, None]


def _factorise(normal_matrix: Sparse) -> Any:
    """Factor a positive semidefinite matrix, for calls to `.solve`."""
    ridge = _RELATIVE_RIDGE * normal_matrix.diagonal() + _ABSOLUTE_RIDGE
    definite = sparse.csc_array(normal_matrix + sparse.diags_array(ridge))

    # SciPy has no sparse Cholesky. A symmetric ordering with diagonal pivots comes closest.
    return splu(
        definite,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
