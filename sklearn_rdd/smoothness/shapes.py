"""Shape restrictions, each of which reduces to a bounded second derivative."""

from collections.abc import Iterator

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.parameters import check_flag
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.bounded_derivative import BoundedSecondDerivative
from sklearn_rdd.solvers.design import Design, Proposal


class _SecondDerivativeBetween(SmoothnessClass):
    """Such a function is a parabola with the middle curvature, plus one of the symmetric class."""

    order = 2
    # The limits of the second derivative, in multiples of the bound.
    _limits: tuple[float, float]

    def propose(self, design: Design, bound: float) -> Iterator[Proposal]:
        self._require_one_variable(design)
        for proposal in BoundedSecondDerivative().propose(design, self._radius(bound)):
            # Its proven bias is about the parabola's, not about zero.
            yield Proposal(proposal.weights, proposal.lower_bound)

    def bias_range(self, design: Design, weights: Floats, bound: float) -> tuple[float, float]:
        self._require_one_variable(design)
        low, high = BoundedSecondDerivative().bias_range(design, weights, self._radius(bound))
        x = design.x[:, 0]
        if not design.target.is_at_cutoff:
            # Any vertex gives the same sum, and one among the data rounds least.
            x = x - x[abs(weights).argmax()]
        parabola = bound * sum(self._limits) / 4 * float(weights @ x**2)
        return parabola + low, parabola + high

    def _radius(self, bound: float) -> float:
        return bound * (self._limits[1] - self._limits[0]) / 2


class Concave(_SecondDerivativeBetween):
    """The second derivative of each arm's mean is between -B and 0. One running variable.

    Examples
    --------
    >>> from sklearn_rdd import Concave, OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = OptimizedRD(smoothness=Concave(), bound=15).fit(data.X, data.y)
    >>> round(rd.half_width_, 2)
    0.06
    """

    _limits = (-1.0, 0.0)


class Convex(_SecondDerivativeBetween):
    """The second derivative of each arm's mean is between 0 and B. One running variable.

    Examples
    --------
    >>> from sklearn_rdd import Convex, OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = OptimizedRD(smoothness=Convex(), bound=15).fit(data.X, data.y)
    >>> round(rd.half_width_, 2)
    0.06
    """

    _limits = (0.0, 1.0)


class Monotone(_SecondDerivativeBetween):
    """Each arm's mean is monotone, with a second derivative at most B in size.

    It gives the same interval as the default class, `BoundedSecondDerivative`, so there is no
    reason to use it: a steep enough line makes any function of that class monotone over the data,
    and weights with a finite bias do not see lines. One running variable.

    Parameters
    ----------
    increasing : bool, default=True

    Examples
    --------
    >>> from sklearn_rdd import Monotone, OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = OptimizedRD(smoothness=Monotone(), bound=15).fit(data.X, data.y)
    >>> round(rd.half_width_, 2)
    0.07
    """

    _limits = (-1.0, 1.0)

    def __init__(self, increasing: bool = True) -> None:
        self.increasing = increasing

    def _radius(self, bound: float) -> float:
        check_flag(self.increasing, "increasing")
        return bound
