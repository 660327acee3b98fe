"""The exact worst-case bias with one running variable.

For weights that meet the moment conditions, the bias at a function f is the integral of its
k-th derivative against the Peano kernel

    K(t) = sum_i weight_i * (|x_i| - t)_+^(k-1) / (k-1)!,

one for each side of the cutoff. The worst case under |f^(k)| <= 1 is the integral of |K|.

On each *piece* between neighbouring points, K is a polynomial. At a fraction s of the way along
the piece it is sum_j coefficients[j] * s^j, where each coefficient has an entry for every piece.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.estimands import Estimand
from sklearn_rdd.solvers.design import Design

# These find a root to 1e-9 of its piece. K is zero there, so the integral's error is of the order
# of the square of that, which is below rounding error.
_BISECTIONS = 30


class KernelIntegrals(NamedTuple):
    """The integrals of K and of |K| over each piece."""

    signed: Floats
    absolute: Floats


def unit_bias(design: Design, weights: Floats, order: int) -> float:
    """The worst-case bias at a bound of 1: the integral of |K|, over all unknown functions."""
    bias = 0.0
    for rows, _ in design.surfaces:
        x = design.x[rows, 0]
        gamma = weights[rows]
        if not design.target.is_at_cutoff:
            # One function spans both arms, and each is sorted only within itself.
            by_position = np.argsort(x, kind="stable")
            x = x[by_position]
            gamma = gamma[by_position]

        origin = kernel_origin(design.target, x, gamma)
        bias += kernel_integrals(x, gamma, order, origin).absolute.sum()
    return float(bias)


def kernel_origin(estimand: Estimand, x: Floats, weights: Floats) -> float:
    """The point about which f is expanded, where the two sides of K meet."""
    if estimand.is_at_cutoff:
        return 0.0
    # These weights cancel polynomials, so any point gives the same bias. A heavy one rounds least.
    return float(x[np.abs(weights).argmax()])


def kernel_integrals(x: Floats, weights: Floats, order: int, origin: float) -> KernelIntegrals:
    """Integrals of K and of |K| from each sorted point to its neighbour towards the origin."""
    # Each side is taken from its farthest point inwards, which reverses the right one.
    n_left = np.searchsorted(x, origin)
    left = _one_side_integrals(origin - x[:n_left], weights[:n_left], order)
    right = _one_side_integrals(x[n_left:][::-1] - origin, weights[n_left:][::-1], order)

    # On the left, distance runs against x, which flips the sign of an odd derivative.
    left_sign = (-1) ** order
    return KernelIntegrals(
        signed=np.concatenate([left_sign * left.signed, right.signed[::-1]]),
        absolute=np.concatenate([left.absolute, right.absolute[::-1]]),
    )


def _one_side_integrals(distance: Floats, weights: Floats, order: int) -> KernelIntegrals:
    """The integrals for points at decreasing distances. The last piece ends at the origin."""
    if len(distance) == 0:
        return KernelIntegrals(np.zeros(0), np.zeros(0))

    lengths = distance.copy()
    lengths[:-1] -= distance[1:]
    coefficients = _kernel_coefficients(lengths, weights, order)

    # The mean of s^j over a piece is 1 / (j + 1).
    mean = coefficients[0]
    for power in range(1, order):
        mean = mean + coefficients[power] / (power + 1)

    # Only the few pieces on which K changes sign need its roots.
    mean_absolute = np.abs(mean)
    crossing = np.flatnonzero(_may_change_sign(coefficients))
    if len(crossing):
        crossing_coefficients = np.array([coefficient[crossing] for coefficient in coefficients])
        mean_absolute[crossing] = _mean_absolute(crossing_coefficients)

    return KernelIntegrals(signed=mean * lengths, absolute=mean_absolute * lengths)


def _kernel_coefficients(lengths: Floats, weights: Floats, order: int) -> list[Floats]:
    """The coefficients of K on pieces of these lengths, from the farthest piece inwards.

    The kernel of order 1 is a step function: the sum of the weights passed so far. The kernel of
    each higher order is the integral of the one before, from the far end.
    """
    coefficients = [np.cumsum(weights)]
    for _ in range(order - 1):
        # Along a piece, c s^j integrates to length * c s^(j+1) / (j+1).
        integrated = [
            coefficient * lengths / (power + 1) for power, coefficient in enumerate(coefficients)
        ]

        # The new constant term is the integral over all earlier pieces, each up to s = 1.
        piece_integrals = sum(integrated[1:], start=integrated[0])
        constant = np.zeros(len(lengths))
        np.cumsum(piece_integrals[:-1], out=constant[1:])
        coefficients = [constant, *integrated]
    return coefficients


def _may_change_sign(coefficients: list[Floats]) -> Booleans:
    """A polynomial keeps its sign on [0, 1] if all its Bernstein coefficients share one.

    For degree d, the i-th of those is the sum over j <= i of C(i, j) / C(d, j) * coefficients[j].
    """
    degree = len(coefficients) - 1
    lowest = highest = coefficients[0]
    for i in range(1, degree + 1):
        bernstein = coefficients[0]
        for j in range(1, i + 1):
            bernstein = bernstein + comb(i, j) / comb(degree, j) * coefficients[j]

        lowest = np.minimum(lowest, bernstein)
        highest = np.maximum(highest, bernstein)
    return (lowest < 0) & (highest > 0)


def _mean_absolute(coefficients: Floats) -> Floats:
    """The integral of |polynomial| over [0, 1], for each column of coefficients.

    Between two sign breaks, it is the size of the change in the antiderivative.
    """
    n_terms, n_pieces = coefficients.shape
    raised_powers = np.arange(1, n_terms + 1)[:, None]
    antiderivative = np.vstack([np.zeros(n_pieces), coefficients / raised_powers])

    values_at_breaks = _evaluate(antiderivative, _sign_breaks(coefficients))
    return np.abs(np.diff(values_at_breaks, axis=0)).sum(axis=0)


def _sign_breaks(coefficients: Floats) -> Floats:
    """Increasing points from 0 to 1 between which each polynomial keeps its sign.

    The result has shape (degree + 2, pieces). Where roots are missing, other points stand in.
    """
    n_terms, n_pieces = coefficients.shape
    starts = np.zeros(n_pieces)
    ends = np.ones(n_pieces)

    if n_terms == 2:
        intercept, slope = coefficients
        root = np.divide(-intercept, slope, where=slope != 0, out=np.zeros(n_pieces))
        return np.array([starts, root.clip(0, 1), ends])

    # Between its derivative's breaks the polynomial is monotone, so it has at most one root.
    derivative = coefficients[1:] * np.arange(1, n_terms)[:, None]
    turning_points = _sign_breaks(derivative)
    roots = _bisect(coefficients, low=turning_points[:-1], high=turning_points[1:])
    return np.vstack([starts, roots, ends])


def _bisect(coefficients: Floats, low: Floats, high: Floats) -> Floats:
    """The root in each interval on which a polynomial is monotone, or an end if it has none."""
    is_rising = _evaluate(coefficients, high) > _evaluate(coefficients, low)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_positive = _evaluate(coefficients, middle) > 0
        is_past_root = is_positive == is_rising
        low = np.where(is_past_root, low, middle)
        high = np.where(is_past_root, middle, high)
    return (low + high) / 2


def _evaluate(coefficients: Floats, points: Floats) -> Floats:
    """Each column's polynomial at the same column of points."""
    return polyval(points, coefficients, tensor=False)
