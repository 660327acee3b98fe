"""Smoothness classes stated in cvxpy."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from sklearn_rdd._typing import Floats
from sklearn_rdd.smoothness.base import UNBOUNDED, SmoothnessClass
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.grid.bias import GridClass, grid_bias_range
from sklearn_rdd.solvers.grid.convex_set import ConvexSet, state_set
from sklearn_rdd.solvers.grid.weights import propose_grid_weights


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
        return propose_grid_weights(design, self._on_grids(design, bound))

    def bias_range(self, design: Design, weights: Floats, bound: float) -> tuple[float, float]:
        stated = self._on_grids(design, bound)
        design, weights = design.support(weights)
        if design.treated.all() or not design.treated.any():
            return UNBOUNDED
        # With the weighted estimand, the effect is a free constant that the class does not see.
        if not design.target.is_at_cutoff and abs(weights @ design.treated - 1) > 1e-9:
            return UNBOUNDED
        return grid_bias_range(design, weights, stated)

    def bias_note(self) -> str:
        return "The bias was computed on a grid, and widened by its change in the last refinement."

    def _on_grids(self, design: Design, bound: float) -> GridClass:
        self._require_one_variable(design)
        name = type(self).__name__

        def at(nodes: Floats, size: float) -> ConvexSet:
            return state_set(
                name, lambda f: self.constraints(f, nodes.copy(), bound), len(nodes), size
            )

        return GridClass(name, self.order, bound, at)
