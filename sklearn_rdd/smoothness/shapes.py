"""Shape restrictions, each of which reduces to a bounded second derivative."""

from collections.abc import Iterator

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.parameters import check_flag
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.bounded_derivative import BoundedSecondDerivative
from sklearn_rdd.solvers.design import Design, Proposal


class _SecondDerivativeBetween(SmoothnessClass):
    """The second derivative is between a * B and b * B. This needs no solver of its own.

    Such a function is the parabola with the middle curvature, (a + b) B x² / 4, plus a function
    whose second derivative is at most (b - a) B / 2 in size. So the best weights are those of that
    symmetric class, and the parabola only shifts the range of their bias.
    """

    order = 2
    # The limits (a, b) of the second derivative, in multiples of the bound.
    _limits: tuple[float, float]

    def propose(self, design: Design, bound: float) -> Iterator[Proposal]:
        self._require_one_variable(design)
        symmetric_bound = self._symmetric_bound(bound)
        for proposal in BoundedSecondDerivative().propose(design, symmetric_bound):
            # A proven bias is dropped: it is centred on the parabola's bias, and not on zero.
            yield Proposal(proposal.weights, proposal.lower_bound)

    def bias_range(self, design: Design, weights: Floats, bound: float) -> tuple[float, float]:
        self._require_one_variable(design)
        symmetric_bound = self._symmetric_bound(bound)
        low, high = BoundedSecondDerivative().bias_range(design, weights, symmetric_bound)

        shift = self._parabola_bias(design, weights, bound)
        return shift + low, shift + high

    def _symmetric_bound(self, bound: float) -> float:
        """How far the second derivative can be from the middle of its limits."""
        lower, upper = self._limits
        return bound * (upper - lower) / 2

    def _parabola_bias(self, design: Design, weights: Floats, bound: float) -> float:
        """The bias of the weights when each arm's mean is the parabola of middle curvature."""
        x = design.x[:, 0]
        if not design.target.is_at_cutoff:
            # Any vertex gives the same sum, and one among the data rounds least.
            vertex = x[abs(weights).argmax()]
            x = x - vertex

        lower, upper = self._limits
        middle_curvature = bound * (lower + upper) / 2
        return middle_curvature / 2 * float(weights @ x**2)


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

    def _symmetric_bound(self, bound: float) -> float:
        # The direction changes nothing, but both public methods pass here, so it is checked here.
        check_flag(self.increasing, "increasing")
        return bound
