"""The paper's rule for geographic designs: the curvature of a ridge regression on splines."""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from sklearn.model_selection import RepeatedKFold

from sklearn_rdd._algebra import monomials
from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.polynomial import QuadraticBound
from sklearn_rdd.bounds.polynomial_fit import operator_norm
from sklearn_rdd.bounds.ridge_path import cross_validated_ridge
from sklearn_rdd.bounds.tensor_splines import TensorSplines, natural_splines
from sklearn_rdd.data.parameters import check_flag, check_integer, check_number
from sklearn_rdd.data.sample import ARM_NAMES, Sample

# With two running variables the basis has about df² columns, and each fold decomposes their Gram
# matrix. This limit keeps that affordable.
_MAX_DF = 20


class SplineRidgeBound(BoundSelector):
    """A high quantile of the Hessian norm of a smooth fit, in the more curved arm.

    Each arm is fitted by ridge regression on natural cubic splines and their products, with the
    penalty chosen by cross-validation and the one-standard-error rule. Ridge may return a
    constant, so the result is never below the curvature of a plain quadratic fit. For second
    derivatives, and one or two running variables.

    Parameters
    ----------
    df : int, default=7
        Degrees of freedom of each variable's spline.
    quantile : float, default=0.95
        Of the Hessian norm over the arm's rows.
    cv : int, default=10
        The number of folds.
    n_repeats : int, default=5
        The number of draws of the folds, over which the error curve is averaged.
    detrend : bool, default=True
        Remove a fitted plane first. Without this, as in the paper, shrinking a slope bends it.
    random_state : int, RandomState or None, default=0

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, SplineRidgeBound
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, design="ik", random_state=0)
    >>> rd = OptimizedRD(bound=SplineRidgeBound()).fit(data.X, data.y)
    >>> round(rd.bound_)
    14
    """

    def __init__(
        self,
        df: int = 7,
        quantile: float = 0.95,
        cv: int = 10,
        n_repeats: int = 5,
        detrend: bool = True,
        random_state: Any = 0,
    ) -> None:
        self.df = df
        self.quantile = quantile
        self.cv = cv
        self.n_repeats = n_repeats
        self.detrend = detrend
        self.random_state = random_state

    def select(self, sample: Sample, order: int) -> float:
        n_variables = sample.x.shape[1]
        if order != 2 or n_variables > 2:
            raise ValueError(
                "SplineRidgeBound supports order 2 and one or two running variables; got order "
                f"{order} and {n_variables}. Use PolynomialBound."
            )
        self._check_parameters()

        # Ridge may shrink the fit to a constant, which has no curvature at all.
        floor = QuadraticBound(multiplier=1.0).select(sample, order)

        # The arms share their knots. Those at one arm's own quantiles crowd together, and the fit
        # is far rougher for it.
        splines = [natural_splines(column, self.df) for column in sample.x.T]
        curvatures = [
            self._curvature(arm, arm_name, splines)
            for arm_name, arm in zip(ARM_NAMES, sample.arms(), strict=True)
        ]
        return max(floor, *curvatures)

    def _check_parameters(self) -> None:
        check_integer(self.df, "df", low=2, high=_MAX_DF)
        check_number(self.quantile, "quantile", high=1.0)
        check_integer(self.cv, "cv", low=2)
        check_integer(self.n_repeats, "n_repeats", low=1)
        check_flag(self.detrend, "detrend")

    def _curvature(self, arm: Sample, arm_name: str, splines: list[BSpline]) -> float:
        """The quantile, over one arm's rows, of the Hessian norm of its ridge fit."""
        if len(arm.y) < self.cv:
            raise ValueError(
                f"The {arm_name} arm has {len(arm.y)} rows, fewer than cv={self.cv} folds. "
                "Lower cv, or give bound as a number."
            )
        if np.ptp(arm.y) == 0:
            return 0.0

        # The folds must not depend on the order in which the rows came. So sort by the running
        # variables, then the outcome, then the weight; lexsort takes its keys last to first.
        sort_keys = [*arm.x.T, arm.y, arm.weight]
        arm = arm.take(np.lexsort(sort_keys[::-1]))
        splitter = RepeatedKFold(
            n_splits=self.cv, n_repeats=self.n_repeats, random_state=self.random_state
        )
        folds = [held_out for _, held_out in splitter.split(arm.y)]

        y = _residuals_from_plane(arm) if self.detrend else arm.y
        basis = TensorSplines(splines, arm.x)
        coefficients = cross_validated_ridge(basis.features(), y, arm.weight, folds, self.cv)

        norms = operator_norm(basis.hessians(coefficients))
        return float(np.quantile(norms, self.quantile, weights=arm.weight, method="inverted_cdf"))


def _residuals_from_plane(arm: Sample) -> Floats:
    """The outcome less its weighted least-squares plane, which leaves its curvature as it is."""
    standardised = (arm.x - arm.x.mean(axis=0)) / arm.x.std(axis=0)
    features = monomials(standardised, 1).T
    y = arm.y - arm.y[0]

    root_weight = np.sqrt(arm.weight)
    coefficients, *_ = np.linalg.lstsq(features * root_weight[:, None], y * root_weight)
    return y - features @ coefficients
