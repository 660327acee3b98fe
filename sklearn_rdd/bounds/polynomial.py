"""Bounds read off a global polynomial in each arm."""

from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.polynomial_fit import FittedPolynomial, fit_polynomial
from sklearn_rdd.data.parameters import check_integer, check_number
from sklearn_rdd.data.sample import ARM_NAMES, Sample
from sklearn_rdd.exceptions import warn

# The default degree exceeds the order by this, so that the derivative is a parabola and may peak
# inside the arm. For second derivatives it gives Armstrong and Kolesár's quartic.
_EXTRA_DEGREES = 2
# Higher degrees swing widely at the ends of the data, where the bound is usually read.
_MAX_DEGREE = 8


class PolynomialBound(BoundSelector):
    """The largest derivative of a least-squares polynomial, over each arm's range.

    With several running variables it is the largest norm over the arm's points: the operator
    norm of the Hessian, and for higher orders the Frobenius norm, which is no smaller.

    Parameters
    ----------
    degree : int or None, default=None
        None is the class's order plus 2: for second derivatives, the quartic rule of Armstrong
        and Kolesár. It is lowered, with a warning, for an arm with too few distinct values.
    multiplier : float, default=1.0

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, PolynomialBound
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, design="ik", random_state=0)
    >>> rd = OptimizedRD(bound=PolynomialBound()).fit(data.X, data.y)
    >>> round(rd.bound_)
    9
    """

    def __init__(self, degree: int | None = None, multiplier: float = 1.0) -> None:
        self.degree = degree
        self.multiplier = multiplier

    def select(self, sample: Sample, order: int) -> float:
        degree = self.degree
        if degree is None:
            degree = order + _EXTRA_DEGREES

        name = f"degree, for a derivative of order {order},"
        check_integer(degree, name, low=order, high=_MAX_DEGREE)
        return _largest_derivative(sample, order, degree, self.multiplier)


class QuadraticBound(BoundSelector):
    """The paper's rule: a multiple of the curvature of a quadratic fit, in the more curved arm.

    Parameters
    ----------
    multiplier : float, default=2.0

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, QuadraticBound
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, design="ik", random_state=0)
    >>> rd = OptimizedRD(bound=QuadraticBound()).fit(data.X, data.y)
    >>> round(rd.bound_)
    17
    """

    def __init__(self, multiplier: float = 2.0) -> None:
        self.multiplier = multiplier

    def select(self, sample: Sample, order: int) -> float:
        if order > 2:
            raise ValueError(
                f"QuadraticBound cannot bound a derivative of order {order}, which is zero for "
                "every quadratic. Use PolynomialBound."
            )
        return _largest_derivative(sample, order, degree=2, multiplier=self.multiplier)


def _largest_derivative(sample: Sample, order: int, degree: int, multiplier: float) -> float:
    """A multiple of the largest derivative of either arm's polynomial."""
    multiplier = check_number(multiplier, "multiplier", strict=True)

    largest_by_arm = []
    for arm_name, arm in zip(ARM_NAMES, sample.arms(), strict=True):
        polynomial = _fit_highest_degree(arm, arm_name, order, degree)
        largest_by_arm.append(polynomial.largest_derivative(arm.x, order))
    return multiplier * max(largest_by_arm)


def _fit_highest_degree(
    arm: Sample, arm_name: str, order: int, wanted_degree: int
) -> FittedPolynomial:
    """The polynomial of the wanted degree, or else of the highest that the arm determines.

    The degree never goes below the order, where the derivative would be 0 whatever the data.
    """
    for degree in range(wanted_degree, order - 1, -1):
        polynomial = fit_polynomial(arm, degree)
        if polynomial is None:
            continue

        if degree < wanted_degree:
            warn(
                f"The {arm_name} arm has too few distinct values for a polynomial of degree "
                f"{wanted_degree}, so the bound comes from one of degree {degree}."
            )
        return polynomial

    raise ValueError(
        f"The {arm_name} arm has too few distinct values of the running variable to estimate a "
        f"derivative of order {order}. Give bound as a number."
    )
