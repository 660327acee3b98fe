"""A bound on one derivative of each arm's mean."""

from collections.abc import Iterator

from sklearn_rdd._typing import Floats
from sklearn_rdd.smoothness.base import UNBOUNDED, SmoothnessClass
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.line.peano import unit_bias
from sklearn_rdd.solvers.line.splines import propose_spline_weights
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.space.jet_bias import jet_bias
from sklearn_rdd.solvers.space.jets import propose_jet_weights


class BoundedDerivative(SmoothnessClass):
    """The derivative of the given order is at most B in size, in each arm.

    With one running variable the reported bias is the exact worst case.

    Parameters
    ----------
    order : {1, 2, 3, 4}, default=3
        Only order 2 supports several running variables.

    Examples
    --------
    >>> from sklearn_rdd import BoundedDerivative, OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = OptimizedRD(smoothness=BoundedDerivative(order=3), bound=100).fit(data.X, data.y)
    >>> round(rd.half_width_, 2)
    0.07
    """

    def __init__(self, order: int = 3) -> None:
        self.order = order

    def propose(self, design: Design, bound: float) -> Iterator[Proposal]:
        self._check_running_variables(design)
        if design.x.shape[1] > 1:
            return propose_jet_weights(design, bound)
        return propose_spline_weights(design, self._moments(), bound)

    def bias_range(self, design: Design, weights: Floats, bound: float) -> tuple[float, float]:
        self._check_running_variables(design)

        # The class holds every polynomial of lower degree, however large.
        points, point_weights = design.carrying(weights)
        if not self._moments().hold(points, point_weights):
            return UNBOUNDED
        if bound == 0:
            return 0.0, 0.0

        # The class is symmetric, and the worst case is proportional to the bound.
        places, place_weights = design.support(weights)
        if design.x.shape[1] > 1:
            bias = bound * jet_bias(places, place_weights)
        else:
            bias = bound * unit_bias(places, place_weights, self.order)
        return -bias, bias

    def _moments(self) -> Moments:
        """The conditions that weights must meet to have a finite bias."""
        return Moments(self.order)

    def _check_running_variables(self, design: Design) -> None:
        """Only the second derivative has a solver for several running variables."""
        if self.order != 2:
            self._require_one_variable(design)


class BoundedSecondDerivative(BoundedDerivative):
    """The operator norm of the Hessian of each arm's mean is at most B: the paper's class.

    With several running variables, the norm depends on their relative units.

    Examples
    --------
    >>> from sklearn_rdd import BoundedSecondDerivative, OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = OptimizedRD(smoothness=BoundedSecondDerivative(), bound=15).fit(data.X, data.y)
    >>> round(rd.half_width_, 2)
    0.07
    """

    order = 2

    def __init__(self) -> None:
        # The order is fixed, so it is no parameter here.
        pass
