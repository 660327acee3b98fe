"""The minimax program on one network: its weights, their proven bias, and lower bounds.

The unknown function G of `solvers/minimax.py` is the nodes' tangent planes. The solution proves
two things. Its multipliers bound the bias of the weights from above. Its jets, which describe the
least favourable function, bound the worst-case MSE of every linear estimator from below.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.conic import ROUGH
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.minimax import FunctionSpace, add_jump, solve_minimax
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.space.network import Network

# The bias is finite only if the weights reproduce planes.
PLANES = Moments(2)

# The solver's accuracy in the plane with fewer nodes than points, where the remainders dwarf its
# error. With more variables, stopping that early leaves violations that cost whole solves.
_LOOSE_ACCURACY = 1e-3

# Jets that need less than this multiple of the solver's t are as good as in the class.
_SLIGHT_VIOLATION = 1.02
# The solver's t may be zero, and is divided by.
_TINY = 1e-300

# Smoothing aims at the optimistic lower bound, so it is tried only if that is over this share of
# the MSE. Otherwise it is nodes that are lacking.
_PROMISING_SHARE = 0.8
# Smoothing one set of pairs may violate others, so it is repeated with those added.
_SMOOTHING_ROUNDS = 3
# The price of moving the function at the data, against that of a violated pair. It is high because
# the lower bound rests on the function's staying small at the data.
_ANCHORING = 1000


@dataclass(frozen=True, eq=False)
class LeastFavourable:
    """The function G that a solve found hardest to tell from zero, given its effect.

    Attributes
    ----------
    design : Design
    network : Network
    height : float
        bound * unit², which takes function values from the network's units to the outcome's.
    jets : ndarray of shape (n_nodes * (1 + d),)
    t : float
        The jets meet the network's pairs in the class scaled by t. Other pairs may need more.
    values : ndarray of shape (n_points,)
        G at the points, in the outcome's units, with any jump and covariates.
    effect : float
        The estimand of G, in the outcome's units.
    """

    design: Design
    network: Network
    height: float
    jets: Floats
    t: float
    values: Floats
    effect: float

    def lower_bound(self, t: float) -> float:
        """A worst-case MSE that no linear estimator beats, if the jets meet all pairs at this t."""
        return self._lower_bound(self.values, self.effect, t)

    def smoothed_lower_bounds(self, tightened: Network) -> Iterator[float]:
        """Lower bounds from nearby jets that violate the pairs less, starting with these pairs."""
        network = self.network

        # Moving one entry of the jets by 1 moves G by this much, in sum_i precision_i * G_i².
        squared_features = network.sum_by_node(self.design.precision, network.features**2)
        anchoring = _ANCHORING * self.height**2 * squared_features

        jets = self.jets
        for _ in range(_SMOOTHING_ROUNDS):
            jets = tightened.smoothed(jets, self.t, anchoring)
            tightened, needed_t = tightened.tightened(jets, self.t)

            change = jets - self.jets
            values = self.values + self.height * network.plane_values(change)
            effect = self.effect + self.height * float(network.effect @ change)
            yield self._lower_bound(values, effect, needed_t)

    def _lower_bound(self, values: Floats, effect: float, t: float) -> float:
        """effect² / (sum_i precision_i * G_i² + t²), for a true function G with these planes.

        Such a function is known only to lie within t times the remainders of the planes, so each
        |G_i| is taken at its largest.
        """
        largest_values = np.abs(values) + t * self.height * self.network.remainders
        cost = self.design.precision @ largest_values**2 + t**2
        if cost > 0:
            return float(effect**2 / cost)
        return 0.0


@dataclass(frozen=True, eq=False)
class NetworkSolution:
    """The weights from one solve, and how far they may be from the best.

    As a rule `lower_bound <= optimistic_bound <= mse`. The first gap is due to the pairs that were
    left out, and the second to the remainders, that is, to having too few nodes.

    Attributes
    ----------
    weights : ndarray of shape (n_points,)
    bias : float
        A proven bound on the weights' bias.
    mse : float
        Their variance plus the square of that bias.
    lower_bound : float
        A worst-case MSE that no linear estimator on these points beats.
    smoothed_lower_bounds : iterator of float
        More of those, likely better, each computed only when it is asked for.
    optimistic_bound : float
        What the lower bound would be if no pair were violated. It proves nothing.
    violates_pairs : bool
        Whether the least favourable function is more than slightly outside the class.
    tightened : Network
        The network with the most violated pairs added.
    """

    weights: Floats
    bias: float
    mse: float
    lower_bound: float
    smoothed_lower_bounds: Iterator[float]
    optimistic_bound: float
    violates_pairs: bool
    tightened: Network


def solve_on_network(
    design: Design, network: Network, bound: float, rmse: float
) -> NetworkSolution | None:
    """Solve, given a rough value of the optimal root MSE. None if no valid weights come of it."""
    height = bound * network.unit**2
    space = _function_space(design, network, height, rmse)

    is_large_planar = design.x.shape[1] == 2 and len(network.nodes) < len(design)
    accuracy = _LOOSE_ACCURACY if is_large_planar else ROUGH
    solution = solve_minimax(design, space, rmse, accuracy=accuracy)

    weights = PLANES.restore(design, solution.weights)
    if weights is None or not np.isfinite(solution.variables).all():
        return None

    # From above: the worst-case MSE of these weights.
    nodal_bias = network.nodal_bias(weights, solution.multipliers / height)
    bias = height * (nodal_bias + network.remainder_bias(weights))
    mse = design.variance(weights) + bias**2

    # From below: that of any weights. The jets come first among the variables, before any jump.
    t = solution.inflation
    jets = solution.variables[: len(network.effect)]
    least_favourable = LeastFavourable(
        design=design,
        network=network,
        height=height,
        jets=jets,
        t=t,
        values=solution.values(),
        effect=float(space.effect @ solution.variables),
    )
    tightened, needed_t = network.tightened(jets, t)
    violates_pairs = needed_t / max(t, _TINY) > _SLIGHT_VIOLATION
    optimistic_bound = least_favourable.lower_bound(t)

    smoothed_lower_bounds: Iterator[float] = iter(())
    is_promising = t > 0 and optimistic_bound > _PROMISING_SHARE * mse
    if is_large_planar and violates_pairs and is_promising:
        smoothed_lower_bounds = least_favourable.smoothed_lower_bounds(tightened)

    return NetworkSolution(
        weights=weights,
        bias=bias,
        mse=mse,
        lower_bound=least_favourable.lower_bound(needed_t),
        smoothed_lower_bounds=smoothed_lower_bounds,
        optimistic_bound=optimistic_bound,
        violates_pairs=violates_pairs,
        tightened=tightened,
    )


def _function_space(design: Design, network: Network, height: float, rmse: float) -> FunctionSpace:
    """The tangent planes, as the minimax program takes them. Its variables are the jets."""
    cell = network.cell
    effect = height * network.effect

    # Both have shape (n_nodes, 1 + d, 1): each coefficient of a plane is one scaled variable.
    variables = np.arange(len(effect)).reshape(len(network.nodes), network.jet_size, 1)
    scales = np.full(variables.shape, height)

    if not design.target.is_at_cutoff:
        # The effect is one more variable, in multiples of the root MSE.
        jump_position = len(effect)
        cell, variables, scales = add_jump(design, cell, variables, scales, jump_position, rmse)
        effect = np.append(effect, rmse)

    matrix, radius, cones = network.constraints()
    return FunctionSpace(cell, network.features, variables, scales, effect, matrix, radius, cones)
