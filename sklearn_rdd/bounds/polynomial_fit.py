"""Least-squares polynomials in any number of variables, and the size of their derivatives."""

from dataclasses import dataclass
from math import perm

import numpy as np

from sklearn_rdd._algebra import centre_and_scale, monomial_terms, monomials, triangular_factor
from sklearn_rdd._typing import Floats
from sklearn_rdd.data.sample import Sample

# Rows are taken in blocks that stay in the processor's cache.
_BLOCK = 8192


@dataclass(frozen=True)
class FittedPolynomial:
    """Coefficients on the monomials of (x - centre) / scale."""

    coefficients: Floats
    degree: int
    centre: Floats
    scale: Floats

    def largest_derivative(self, x: Floats, order: int) -> float:
        if x.shape[1] == 1:
            return self._largest_over_range(x.min(), x.max(), order)
        tensor = self._derivative_tensor(order)
        largest = 0.0
        for start in range(0, len(x), _BLOCK):
            scaled = (x[start : start + _BLOCK] - self.centre) / self.scale
            values = (tensor @ monomials(scaled, self.degree - order)).T
            size = np.sqrt((values.reshape(len(values), -1) ** 2).sum(axis=1))
            if order == 2:
                # The Frobenius norm is cheap, and rules out most points.
                largest = max(largest, operator_norm(values[size.argmax()]).max())
                size = operator_norm(values[size > largest * (1 + 1e-12)])
            largest = size.max(initial=largest)
        return float(largest)

    def _largest_over_range(self, low: float, high: float, order: int) -> float:
        terms = [c * perm(j, order) for j, c in enumerate(self.coefficients.tolist())][order:]
        slopes = [j * c for j, c in enumerate(terms)][1:]
        is_parabola = len(slopes) == 2 and slopes[1] != 0
        turns = [-slopes[0] / slopes[1]] if is_parabola else np.roots(slopes[::-1]).real.tolist()
        low, high = ((end - self.centre[0]) / self.scale[0] for end in (low, high))
        points = [low, high, *(turn for turn in turns if low < turn < high)]
        largest = max(abs(sum(c * point**j for j, c in enumerate(terms))) for point in points)
        return float(largest / self.scale[0] ** order)

    def _derivative_tensor(self, order: int) -> Floats:
        """The coefficients of every partial derivative, with one axis per differentiation."""
        n_variables, tensor = len(self.centre), self.coefficients
        for degree in range(self.degree, self.degree - order, -1):
            terms = monomial_terms(n_variables, degree)
            lower = monomial_terms(n_variables, degree - 1)
            partials = []
            for j in range(n_variables):
                source = [terms.index(tuple(sorted((*term, j)))) for term in lower]
                power = np.array([term.count(j) + 1 for term in lower])
                partials.append(tensor[..., source] * power / self.scale[j])
            tensor = np.array(partials)
        return tensor


def operator_norm(matrices: Floats) -> Floats:
    """Of each symmetric matrix in a stack."""
    return np.abs(np.linalg.eigvalsh(matrices)).max(axis=-1)


def fit_polynomial(arm: Sample, degree: int) -> FittedPolynomial | None:
    """Weighted least squares; None if the points do not determine a polynomial of this degree."""
    low, high = (np.array([f(column) for column in arm.x.T]) for f in (np.min, np.max))
    if (low == high).any():
        return None
    centre, scale = (low + high) / 2, (high - low) / 2
    size = len(monomial_terms(len(centre), degree))
    gram, sums = np.zeros((size, size)), np.zeros(size)
    for start in range(0, len(arm.x), _BLOCK):
        rows = slice(start, start + _BLOCK)
        features = monomials((arm.x[rows] - centre) / scale, degree)
        weighted = features * arm.weight[rows]
        gram += weighted @ features.T
        sums += weighted @ (arm.y[rows] - arm.y[0])
    values = np.linalg.eigvalsh(gram)
    if values[0] > 1e-7 * values[-1]:
        return FittedPolynomial(np.linalg.solve(gram, sums), degree, centre, scale)
    return _fit_ill_conditioned(arm, degree)


def _fit_ill_conditioned(arm: Sample, degree: int) -> FittedPolynomial | None:
    """Normal equations square the condition number, which heavy tails cannot afford."""
    centre, scale = centre_and_scale(arm.x, arm.weight)
    size = len(monomial_terms(len(centre), degree))
    triangle: Floats = np.zeros((0, size + 1))
    for start in range(0, len(arm.x), _BLOCK):
        rows = slice(start, start + _BLOCK)
        features = monomials((arm.x[rows] - centre) / scale, degree)
        block = np.vstack([features, arm.y[rows] - arm.y[0]]) * np.sqrt(arm.weight[rows])
        triangle = triangular_factor(np.vstack([triangle, block.T]))
    norms = np.linalg.norm(triangle[:, :-1], axis=0)
    norms[norms == 0] = 1.0
    solution, _, rank, _ = np.linalg.lstsq(triangle[:, :-1] / norms, triangle[:, -1], rcond=1e-12)
    return FittedPolynomial(solution / norms, degree, centre, scale) if rank == size else None
