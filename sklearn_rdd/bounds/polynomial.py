"""Bounds read off a global polynomial in each arm."""

from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.polynomial_fit import fit_polynomial
from sklearn_rdd.data.parameters import check_integer, check_number
from sklearn_rdd.data.sample import ARM_NAMES, Sample
from sklearn_rdd.exceptions import warn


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
        degree = order + 2 if self.degree is None else self.degree
        check_integer(degree, f"degree, for a derivative of order {order},", low=order, high=8)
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
        return _largest_derivative(sample, order, 2, self.multiplier)


def _largest_derivative(sample: Sample, order: int, degree: int, multiplier: float) -> float:
    multiplier = check_number(multiplier, "multiplier", strict=True)
    arms = zip(ARM_NAMES, sample.arms(), strict=True)
    return multiplier * max(_in_arm(arm, name, order, degree) for name, arm in arms)


def _in_arm(arm: Sample, name: str, order: int, wanted: int) -> float:
    for degree in range(wanted, order - 1, -1):
        if polynomial := fit_polynomial(arm, degree):
            if degree < wanted:
                warn(
                    f"The {name} arm has too few distinct values for a polynomial of degree "
                    f"{wanted}, so the bound comes from one of degree {degree}."
                )
            return polynomial.largest_derivative(arm.x, order)
    raise ValueError(
        f"The {name} arm has too few distinct values of the running variable to estimate a "
        f"derivative of order {order}. Give bound as a number."
    )
