"""The exact worst-case bias with one running variable.

For weights that meet the moment conditions, the bias at a function f is the integral of its
k-th derivative against the Peano kernel

    K(t) = sum_i weight_i * (|x_i| - t)_+^(k-1) / (k-1)!,

one for each side of the cutoff. The worst case under |f^(k)| <= 1 is the integral of |K|.
"""

from math import comb

import numpy as np

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.solvers.design import Design


def unit_bias(design: Design, weights: Floats, order: int) -> float:
    """The worst-case bias at a bound of 1."""
    total = 0.0
    for rows, sign in design.surfaces:
        x, weight = design.x[rows, 0], weights[rows]
        if not sign:
            by_position = np.argsort(x, kind="stable")
            x, weight = x[by_position], weight[by_position]
        total += kernel_integrals(x, weight, order, pivot(x, weight, sign))[1].sum()
    return float(total)


def pivot(x: Floats, weights: Floats, sign: float) -> float:
    """Where the sides meet. The weighted estimand allows any point; a heavy one rounds least."""
    return 0.0 if sign else float(x[np.abs(weights).argmax()])


def kernel_integrals(
    x: Floats, weights: Floats, order: int, origin: float
) -> tuple[Floats, Floats]:
    """Integrals of K and of |K| from each sorted point to its neighbour towards the origin."""
    split = np.searchsorted(x, origin)
    left = _one_side(origin - x[:split], weights[:split], order)
    right = _one_side(x[split:][::-1] - origin, weights[split:][::-1], order)
    return (
        np.concatenate([(-1) ** order * left[0], right[0][::-1]]),
        np.concatenate([left[1], right[1][::-1]]),
    )


def _one_side(distance: Floats, weights: Floats, order: int) -> tuple[Floats, Floats]:
    """Walk from the farthest point inwards, carrying K and its derivatives."""
    if len(distance) == 0:
        return np.zeros(0), np.zeros(0)
    length = distance.copy()
    length[:-1] -= distance[1:]
    # At a fraction s of the way along a piece, K is the sum of terms[j] * s**j.
    terms = [np.cumsum(weights)]
    for _ in range(order - 1):
        terms = [term * length / (j + 1) for j, term in enumerate(terms)]
        start = np.zeros(len(length))
        np.cumsum(sum(terms[1:], terms[0])[:-1], out=start[1:])
        terms.insert(0, start)
    mean = sum((term / (j + 1) for j, term in enumerate(terms[1:], start=1)), terms[0])
    mean_size = np.abs(mean)
    crossing = np.flatnonzero(_may_change_sign(terms))
    if len(crossing):
        mean_size[crossing] = _mean_absolute(np.array([term[crossing] for term in terms]))
    return mean * length, mean_size * length


def _may_change_sign(terms: list[Floats]) -> Booleans:
    """A polynomial keeps its sign on [0, 1] if all its Bernstein coefficients share one."""
    degree = len(terms) - 1
    low = high = terms[0]
    for i in range(1, degree + 1):
        coefficient = sum(
            (comb(i, j) / comb(degree, j) * terms[j] for j in range(1, i + 1)), terms[0]
        )
        low, high = np.minimum(low, coefficient), np.maximum(high, coefficient)
    return (low < 0) & (high > 0)


def _mean_absolute(terms: Floats) -> Floats:
    """The integral of |polynomial| over [0, 1], for each column of coefficients."""
    antiderivative = np.vstack([0 * terms[0], terms / np.arange(1, len(terms) + 1)[:, None]])
    values = np.polynomial.polynomial.polyval(_sign_breaks(terms), antiderivative, tensor=False)
    return np.abs(np.diff(values, axis=0)).sum(axis=0)


def _sign_breaks(terms: Floats) -> Floats:
    """Increasing points from 0 to 1 between which each polynomial keeps its sign."""
    zeros, ones = np.zeros(terms.shape[1]), np.ones(terms.shape[1])
    if len(terms) == 2:
        root = np.divide(-terms[0], terms[1], where=terms[1] != 0, out=zeros.copy())
        return np.array([zeros, root.clip(0, 1), ones])
    # The polynomial is monotone between its derivative's breaks, so bisection finds each root.
    turns = _sign_breaks(terms[1:] * np.arange(1, len(terms))[:, None])
    low, high = turns[:-1], turns[1:]
    is_rising = _evaluate(terms, high) > _evaluate(terms, low)
    for _ in range(30):
        middle = (low + high) / 2
        is_past = (_evaluate(terms, middle) > 0) == is_rising
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return np.vstack([zeros, (low + high) / 2, ones])


def _evaluate(terms: Floats, at: Floats) -> Floats:
    return np.polynomial.polynomial.polyval(at, terms, tensor=False)
