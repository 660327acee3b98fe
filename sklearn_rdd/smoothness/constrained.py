"""Smoothness classes stated in cvxpy."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from sklearn_rdd._typing import Floats
from sklearn_rdd.smoothness.base import UNBOUNDED, SmoothnessClass
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.grid.bias import grid_bias_range
from sklearn_rdd.solvers.grid.convex_set import GridClass
from sklearn_rdd.solvers.grid.weights import propose_grid_weights

# The treated weights count as adding up to 1 within this much, which allows for rounding error.
_SUM_TOLERANCE = 1e-9


class ConstrainedSmoothness(SmoothnessClass):
    """A convex class of functions of one running variable, stated as cvxpy constraints.

    A subclass sets `order` and writes `constraints`. The class need not be symmetric.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import numpy as np
    >>> from sklearn_rdd import ConstrainedSmoothness, OptimizedRD
    >>> class Lipschitz(ConstrainedSmoothness):
    ...     order = 1
    ...     def constraints(self, f, x, bound):
    ...         return [cp.abs(cp.diff(f)) <= bound * np.diff(x)]
    >>> rd = OptimizedRD(smoothness=Lipschitz(), bound=1)
    >>> round(rd.fit(np.arange(-5, 5), None, noise_variance=1).max_bias_, 2)
    1.0
    """

    @abstractmethod
    def constraints(self, f: Any, x: Floats, bound: float) -> list[Any]:
        """What every function of the class satisfies at these nodes.

        Parameters
        ----------
        f : cvxpy.Variable
            One arm's values at the nodes.
        x : ndarray
            Increasing, unevenly spaced nodes in the data's units, with the cutoff at 0. They
            cover the points that carry weight, which may be only part of the data.
        bound : float
        """

    def propose(self, design: Design, bound: float) -> Iterator[Proposal]:
        self._require_one_variable(design)
        return propose_grid_weights(design, self._grid_class(bound))

    def bias_range(self, design: Design, weights: Floats, bound: float) -> tuple[float, float]:
        self._require_one_variable(design)

        places, place_weights = design.support(weights)
        if places.treated.all() or not places.treated.any():
            # Weights on one arm say nothing of the other.
            return UNBOUNDED

        # With the weighted estimand, the effect is a free constant that the class does not see.
        if not design.target.is_at_cutoff:
            treated_sum = place_weights @ places.treated
            if abs(treated_sum - 1) > _SUM_TOLERANCE:
                return UNBOUNDED

        return grid_bias_range(places, place_weights, self._grid_class(bound))

    def bias_note(self) -> str:
        return "The bias was computed on a grid, and widened by its change in the last refinement."

    def _grid_class(self, bound: float) -> GridClass:
        return GridClass(type(self).__name__, self.order, bound, self.constraints)
