"""The contract of a smoothness class."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from math import inf

from sklearn.base import BaseEstimator

from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design, Proposal

# The range of the bias of weights that fail to cancel some function the class leaves free.
UNBOUNDED = (-inf, inf)


class SmoothnessClass(BaseEstimator, ABC):
    """An assumption on each arm's mean, with the mathematics that follows from it.

    Subclass this for an assumption with a fast method of its own, and `ConstrainedSmoothness`
    to state one in cvxpy.

    Attributes
    ----------
    order : int
        The derivative that the bound refers to, which a `BoundSelector` estimates.

    Examples
    --------
    >>> from sklearn_rdd import SmoothnessClass
    >>> sorted(SmoothnessClass.__abstractmethods__)
    ['bias_range', 'propose']
    """

    order: int

    @abstractmethod
    def propose(self, design: Design, bound: float) -> Iterable[Proposal]:
        """Yield candidate weights that aim at the least variance plus squared worst-case bias.

        Each is certified, and the best is kept. No more are asked for once a lower bound shows
        it to be good enough, so cheap candidates should come first.
        """

    @abstractmethod
    def bias_range(self, design: Design, weights: Floats, bound: float) -> tuple[float, float]:
        """Limits on the bias of exactly these weights over the class; infinite if it has none.

        Coverage rests on this method. The range may be too wide, and must never be too narrow.
        """

    def bias_note(self) -> str | None:
        """A caveat on `bias_range`, for the summary."""
        return None

    def _require_one_variable(self, design: Design) -> None:
        n_variables = design.x.shape[1]
        if n_variables > 1:
            raise ValueError(
                f"{self!r} supports one running variable; got {n_variables}. With "
                "several, use BoundedSecondDerivative or TaylorRemainder."
            )
