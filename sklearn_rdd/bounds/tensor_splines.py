"""Natural cubic splines in one or two variables: main effects and their products."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import null_space
from sklearn.preprocessing import SplineTransformer

from sklearn_rdd._typing import Floats


class TensorSplines:
    """The basis at some points, and the Hessians there of any combination of it."""

    def __init__(self, splines: list[BSpline], x: Floats) -> None:
        self._splines, self._x = splines, x

    def features(self) -> Floats:
        bases = [self._basis(j) for j in range(len(self._splines))]
        if len(bases) == 1:
            return bases[0][:, 1:]
        return (bases[0][:, :, None] * bases[1][:, None, :]).reshape(len(self._x), -1)[:, 1:]

    def hessians(self, coefficients: Floats) -> Floats:
        coefficients = np.append(0.0, coefficients)
        if len(self._splines) == 1:
            return (self._basis(0, 2) @ coefficients).reshape(-1, 1, 1)
        table = coefficients.reshape(1 + self._splines[0].c.shape[1], -1)
        xx, xy, yy = (
            ((self._basis(0, order) @ table) * self._basis(1, 2 - order)).sum(axis=1)
            for order in (2, 1, 0)
        )
        return np.column_stack([xx, xy, xy, yy]).reshape(-1, 2, 2)

    def _basis(self, variable: int, derivative: int = 0) -> Floats:
        """A constant, then the splines. Products with the constant are the main effects."""
        values = self._splines[variable](self._x[:, variable], nu=derivative)
        return np.column_stack([np.full(len(values), float(derivative == 0)), values])


def natural_splines(x: Floats, df: int) -> BSpline:
    """Cubic B-splines at quantile knots, restricted to a second derivative of 0 at both ends."""
    # Tied quantiles would allow kinks, whose curvature is infinite.
    knots = np.unique(np.quantile(x, np.linspace(0, 1, df + 1)))
    spline = SplineTransformer(knots=knots[:, None]).fit(knots[:, None]).bsplines_[0]
    at_ends = spline(knots[[0, -1]], nu=2)
    natural = null_space(at_ends / np.abs(at_ends).max(axis=1, keepdims=True))
    return BSpline(spline.t, spline.c @ natural, spline.k)
