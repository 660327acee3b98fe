"""Local linear regression, with the same certified bias as the optimized estimator."""

from dataclasses import dataclass

from sklearn_rdd.data.estimands import Estimand
from sklearn_rdd.estimators.bounded import BoundedRD
from sklearn_rdd.fitting.rules.kernel import KernelRule
from sklearn_rdd.smoothness.bounded_derivative import BoundedSecondDerivative


@dataclass(kw_only=True, repr=False, eq=False)
class LocalLinearRD(BoundedRD):
    """Local linear regression with a bias-aware interval (Armstrong and Kolesár).

    It is weighted least squares, under the kernel times `sample_weight`.
    For one running variable and a smoothness class of order 1 or 2. The other parameters and
    the results are those of `OptimizedRD`, and `optimality_gap_` says how much larger the
    worst-case MSE is than that of the optimal weights, to within `tol`.

    Parameters
    ----------
    kernel : {"triangular", "uniform", "epanechnikov"}, default="triangular"
    bandwidth : float or duration, default=None
        None is the one that is best by `criterion`.

    Attributes
    ----------
    bandwidth_ : float

    Examples
    --------
    >>> from sklearn_rdd import LocalLinearRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = LocalLinearRD(bound=15).fit(data.X, data.y)
    >>> round(rd.bandwidth_, 2)
    0.11
    """

    kernel: str = "triangular"
    bandwidth: float | None = None

    def _weight_rule(self, estimand: Estimand) -> KernelRule:
        # A line leaves the second derivative to the bound, for a kink as for a jump.
        smoothness = BoundedSecondDerivative() if self.smoothness is None else self.smoothness
        parameters = self._rule_parameters(estimand, smoothness)
        return KernelRule(**parameters, kernel=self.kernel, bandwidth=self.bandwidth)
