"""The class of Sacks and Ylvisaker, as used by Armstrong and Kolesár."""

from collections.abc import Iterator

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.smoothness.base import UNBOUNDED, SmoothnessClass
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.taylor.weights import propose_taylor_weights, remainders


class TaylorRemainder(SmoothnessClass):
    """Each arm's mean is within B * distance**order / order! of a polynomial of lower degree.

    This asks for smoothness at the cutoff alone, so it assumes less than `BoundedDerivative`
    and gives longer intervals. It takes any number of running variables, and only the point
    estimand.

    Parameters
    ----------
    order : {1, 2, 3, 4}, default=2

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, TaylorRemainder
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = OptimizedRD(smoothness=TaylorRemainder(), bound=15).fit(data.X, data.y)
    >>> round(rd.half_width_, 2)
    0.07
    """

    def __init__(self, order: int = 2) -> None:
        self.order = order

    def propose(self, design: Design, bound: float) -> Iterator[Proposal]:
        self._require_point_estimand(design)
        return propose_taylor_weights(design, self.order, bound)

    def bias_range(self, design: Design, weights: Floats, bound: float) -> tuple[float, float]:
        self._require_point_estimand(design)

        # The class holds every polynomial of lower degree, however large.
        points, point_weights = design.carrying(weights)
        if not Moments(self.order).hold(points, point_weights):
            return UNBOUNDED

        # At worst, each place's remainder is as large as allowed, with the sign of its weight.
        places, place_weights = design.support(weights)
        bias = float(np.abs(place_weights) @ remainders(places, self.order, bound))
        return -bias, bias

    def _require_point_estimand(self, design: Design) -> None:
        if not design.target.is_at_cutoff:
            raise ValueError(
                f'{self!r} expands the mean around one point, so it does not support estimand="'
                f'{design.estimand}". Use BoundedSecondDerivative.'
            )
