"""Natural cubic splines in one or two variables: main effects and their products."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import null_space
from sklearn.preprocessing import SplineTransformer

from sklearn_rdd._typing import Floats


class TensorSplines:
    """The basis at some points, and the Hessians there of any combination of it.

    With two variables a combination is

        f(x) = Σ c[i, j] uᵢ(x₁) vⱼ(x₂),

    where u₀ = v₀ = 1 and the rest are each variable's splines. So the terms with i = 0 or j = 0
    are the main effects. The constant c[0, 0] is left to the regression's intercept.
    """

    def __init__(self, splines: list[BSpline], x: Floats) -> None:
        self._splines = splines
        self._x = x

    def features(self) -> Floats:
        """One row for each point, and one column for each term but the constant."""
        terms = self._basis(variable=0)
        if len(self._splines) == 2:
            # Shape (point, i, j).
            products = terms[:, :, None] * self._basis(variable=1)[:, None, :]
            terms = products.reshape(len(self._x), -1)
        return terms[:, 1:]

    def hessians(self, coefficients: Floats) -> Floats:
        """Of the combination of `features`, with the shape (point, variable, variable)."""
        with_constant = np.append(0.0, coefficients)
        if len(self._splines) == 1:
            second_derivatives = self._basis(variable=0, derivative=2) @ with_constant
            return second_derivatives.reshape(-1, 1, 1)

        n_first_splines = self._splines[0].c.shape[1]
        table = with_constant.reshape(1 + n_first_splines, -1)
        d11 = self._partial_derivative(table, 2, 0)
        d12 = self._partial_derivative(table, 1, 1)
        d22 = self._partial_derivative(table, 0, 2)
        return np.column_stack([d11, d12, d12, d22]).reshape(-1, 2, 2)

    def _partial_derivative(self, table: Floats, by_first: int, by_second: int) -> Floats:
        """f at each point, differentiated so many times by each variable. `table` is c[i, j]."""
        first = self._basis(variable=0, derivative=by_first)
        second = self._basis(variable=1, derivative=by_second)
        return ((first @ table) * second).sum(axis=1)

    def _basis(self, variable: int, derivative: int = 0) -> Floats:
        """The constant and then one variable's splines, or their derivatives, at each point."""
        values = self._splines[variable](self._x[:, variable], nu=derivative)
        constant = 1.0 if derivative == 0 else 0.0
        return np.column_stack([np.full(len(values), constant), values])


def natural_splines(x: Floats, df: int) -> BSpline:
    """Cubic B-splines at quantile knots, restricted to a second derivative of 0 at both ends."""
    # Tied quantiles would allow kinks, whose curvature is infinite.
    knots = np.unique(np.quantile(x, np.linspace(0, 1, df + 1)))
    transformer = SplineTransformer(knots=knots[:, None]).fit(knots[:, None])
    b_splines = transformer.bsplines_[0]

    # Each end sets one linear condition on the coefficients. Both are scaled to size 1, or the
    # one where the knots lie far apart could be taken for rounding error.
    end_curvatures = b_splines(knots[[0, -1]], nu=2)
    conditions = end_curvatures / np.abs(end_curvatures).max(axis=1, keepdims=True)
    natural_combinations = null_space(conditions)
    return BSpline(b_splines.t, b_splines.c @ natural_combinations, b_splines.k)
