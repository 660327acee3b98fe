"""Least-squares polynomials in any number of variables, and the size of their derivatives."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import perm

import numpy as np

from sklearn_rdd._algebra import centre_and_scale, monomial_terms, monomials, triangular_factor
from sklearn_rdd._typing import Floats
from sklearn_rdd.data.sample import Sample

# Rows are taken in blocks that stay in the processor's cache.
_BLOCK_ROWS = 8192
# The normal equations are used if the Gram matrix's least eigenvalue is over this share of its
# largest. They then lose at most about 7 of their 16 digits.
_WELL_CONDITIONED = 1e-7
# Singular values below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-12
# A norm must exceed the largest so far by this share, so that rounding alone prompts no work.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class FittedPolynomial:
    """Coefficients on the monomials of (x - centre) / scale. The constant term is arbitrary."""

    coefficients: Floats
    degree: int
    centre: Floats
    scale: Floats

    def largest_derivative(self, x: Floats, order: int) -> float:
        """The largest size of a derivative: over the range of x on a line, else at its points."""
        if x.shape[1] == 1:
            return self._largest_over_range(x.min(), x.max(), order)
        return self._largest_at_points(x, order)

    def _largest_over_range(self, low: float, high: float, order: int) -> float:
        """The derivative is largest in size at an end of the range, or where it turns."""
        derivative = _differentiate(self.coefficients.tolist(), order)
        turning_points = _real_parts_of_roots(_differentiate(derivative, 1))

        centre = self.centre[0]
        scale = self.scale[0]
        low = (low - centre) / scale
        high = (high - centre) / scale
        inside = [point for point in turning_points if low < point < high]

        largest = max(abs(_evaluate(derivative, point)) for point in [low, high, *inside])
        return float(largest / scale**order)

    def _largest_at_points(self, x: Floats, order: int) -> float:
        """The operator norm of a Hessian, and for any other order the Frobenius norm."""
        tensor = self._derivative_tensor(order)
        largest = 0.0

        for block in _blocks(len(x)):
            scaled = (x[block] - self.centre) / self.scale
            # Shape (point, variable, ..., variable), with one variable for each differentiation.
            derivatives = (tensor @ monomials(scaled, self.degree - order)).T
            entries = derivatives.reshape(len(derivatives), -1)
            frobenius_norms = np.sqrt((entries**2).sum(axis=1))

            if order == 2:
                largest = _largest_operator_norm(derivatives, frobenius_norms, at_least=largest)
            else:
                largest = frobenius_norms.max(initial=largest)
        return float(largest)

    def _derivative_tensor(self, order: int) -> Floats:
        """The coefficients of every partial derivative of this order, in the units of x.

        The shape is (variable, ..., variable, monomial), with one variable for each
        differentiation.
        """
        variables = range(len(self.centre))
        tensor = self.coefficients
        for degree in range(self.degree, self.degree - order, -1):
            tensor = np.array([self._partial(tensor, degree, variable) for variable in variables])
        return tensor

    def _partial(self, coefficients: Floats, degree: int, variable: int) -> Floats:
        """Differentiate by one variable the polynomials whose coefficients are on the last axis.

        Each monomial m of the result comes from the monomial m × variable, whose coefficient is
        multiplied by the power of the variable in it.
        """
        n_variables = len(self.centre)
        terms = monomial_terms(n_variables, degree)
        result_terms = monomial_terms(n_variables, degree - 1)

        source_terms = [tuple(sorted((*term, variable))) for term in result_terms]
        sources = [terms.index(term) for term in source_terms]
        powers = np.array([term.count(variable) for term in source_terms])
        return coefficients[..., sources] * powers / self.scale[variable]


# A polynomial in one variable has only a few coefficients, for which lists are quicker than
# arrays. They run from the constant upward.


def _differentiate(coefficients: list[float], order: int) -> list[float]:
    """The derivative of order k of xʲ is xʲ⁻ᵏ j! / (j - k)!."""
    powers = range(order, len(coefficients))
    return [coefficients[power] * perm(power, order) for power in powers]


def _evaluate(coefficients: list[float], point: float) -> float:
    return sum(coefficient * point**power for power, coefficient in enumerate(coefficients))


def _real_parts_of_roots(coefficients: list[float]) -> list[float]:
    """These include every real root. The others are harmless as candidates for a maximum."""
    if len(coefficients) == 2 and coefficients[1] != 0:
        # The default degree leads to a line, whose root needs no eigenvalue problem.
        intercept, slope = coefficients
        return [-intercept / slope]
    return np.roots(coefficients[::-1]).real.tolist()


def operator_norm(matrices: Floats) -> Floats:
    """The largest absolute eigenvalue of each symmetric matrix in a stack."""
    return np.abs(np.linalg.eigvalsh(matrices)).max(axis=-1)


def _largest_operator_norm(hessians: Floats, frobenius_norms: Floats, at_least: float) -> float:
    """For a stack of shape (point, variable, variable).

    The Frobenius norm is cheap, and never below the operator norm. So once the most promising
    point has set a mark, most others are ruled out without their eigenvalues.
    """
    most_promising = hessians[frobenius_norms.argmax()]
    largest = max(at_least, operator_norm(most_promising).max())

    may_be_larger = frobenius_norms > largest * (1 + _ROUNDING)
    return operator_norm(hessians[may_be_larger]).max(initial=largest)


def fit_polynomial(arm: Sample, degree: int) -> FittedPolynomial | None:
    """Weighted least squares; None if the points do not determine a polynomial of this degree."""
    low = np.array([column.min() for column in arm.x.T])
    high = np.array([column.max() for column in arm.x.T])
    if (low == high).any():
        return None

    # On [-1, 1] the monomials are of like size.
    centre = (low + high) / 2
    scale = (high - low) / 2

    # The normal equations Fᵀ W F β = Fᵀ W y, with F the monomials and W the sample weights.
    # Measuring y from its first value keeps its digits, and changes no derivative.
    n_terms = len(monomial_terms(len(centre), degree))
    gram = np.zeros((n_terms, n_terms))
    products_with_y = np.zeros(n_terms)
    for block in _blocks(len(arm.x)):
        features = monomials((arm.x[block] - centre) / scale, degree)
        weighted = features * arm.weight[block]
        gram += weighted @ features.T
        products_with_y += weighted @ (arm.y[block] - arm.y[0])

    eigenvalues = np.linalg.eigvalsh(gram)
    if eigenvalues[0] > _WELL_CONDITIONED * eigenvalues[-1]:
        coefficients = np.linalg.solve(gram, products_with_y)
        return FittedPolynomial(coefficients, degree, centre, scale)
    return _fit_ill_conditioned(arm, degree)


def _fit_ill_conditioned(arm: Sample, degree: int) -> FittedPolynomial | None:
    """By QR: normal equations square the condition number, which heavy tails cannot afford.

    The triangular factor of sqrt(W) [F, y] has the same least-squares solution as the rows
    themselves, and can be built up a block at a time.
    """
    centre, scale = centre_and_scale(arm.x, arm.weight)
    n_terms = len(monomial_terms(len(centre), degree))

    triangle: Floats = np.zeros((0, n_terms + 1))
    for block in _blocks(len(arm.x)):
        features = monomials((arm.x[block] - centre) / scale, degree)
        columns = np.vstack([features, arm.y[block] - arm.y[0]])
        weighted = columns * np.sqrt(arm.weight[block])
        triangle = triangular_factor(np.vstack([triangle, weighted.T]))

    # With columns of length 1, the rank does not depend on the sizes of the monomials.
    regressors = triangle[:, :-1]
    outcome = triangle[:, -1]
    norms = np.linalg.norm(regressors, axis=0)
    norms[norms == 0] = 1.0
    solution, _, rank, _ = np.linalg.lstsq(regressors / norms, outcome, rcond=_RANK_TOLERANCE)

    if rank < n_terms:
        return None
    return FittedPolynomial(solution / norms, degree, centre, scale)


def _blocks(n_rows: int) -> Iterator[slice]:
    for start in range(0, n_rows, _BLOCK_ROWS):
        yield slice(start, start + _BLOCK_ROWS)
