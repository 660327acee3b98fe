"""The class behind `PartiallyLinearRD`."""

from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative
from sklearn_rdd.solvers.moments import Moments


class SharedCurvature(BoundedDerivative):
    """Third derivatives at most B in size, and the same curvature at the cutoff in both arms."""

    order = 3

    def __init__(self) -> None:
        # The order is fixed, so it is no parameter here.
        pass

    def _moments(self) -> Moments:
        return Moments(self.order, is_top_shared=True)
