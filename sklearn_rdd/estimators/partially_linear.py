"""Ghosh, Imbens and Wager's procedure, which needs no bound."""

from dataclasses import dataclass
from typing import Any, ClassVar

from sklearn_rdd.data.estimands import Jump
from sklearn_rdd.estimators.base import SharpRD
from sklearn_rdd.fitting.rules.split_sample import SplitSampleRule
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative


@dataclass(kw_only=True, repr=False, eq=False)
class PartiallyLinearRD(SharpRD):
    """Minimax weights for a bounded third derivative, with the bound found by cross-fitting.

    Unless a test rejects it, the arms share their curvature at the cutoff, which shortens the
    interval. The guarantee is asymptotic: a difference in curvature that the test misses can
    make it under-cover, as it does on standard designs with thousands of rows. Its cubics are
    global, so do not use it on a long-tailed score. It warns when the data bend more than its
    bound allows, and that is under half of `GaussianProcessBound`'s. For a sharp design with one
    running variable: `fit` refuses `sample_weight`, `clusters` and `noise_variance`.

    Parameters
    ----------
    cutoff, treated, running, outcome, treatment, window, confidence_level, tol, missing
        As in `OptimizedRD`.
    random_state : int, RandomState or None, default=0
        Splits the rows in halves.

    Attributes
    ----------
    form_ : {"shared", "separate"}
        Whether the arms have one curvature at the cutoff.
    curvature_p_value_ : float
        Of the test that chose the form.
    bound_ : float
        The mean of the halves' bounds on the third derivative, in the data's units.
        `max_bias_` is certified at it for the final weights.
    optimality_gap_ : float
        The larger of the halves' gaps.

    The other attributes are those of `OptimizedRD`.

    References
    ----------
    Ghosh, Imbens and Wager (2025), arXiv 2503.09907.

    Examples
    --------
    >>> from sklearn_rdd import PartiallyLinearRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = PartiallyLinearRD().fit(data.X, data.y)
    >>> rd.form_
    'separate'
    """

    __metadata_request__fit: ClassVar = {"treatment": True}

    random_state: Any = 0

    def to_settings(self) -> Settings:
        rule = SplitSampleRule(
            smoothness=BoundedDerivative(3),
            confidence_level=self.confidence_level,
            tol=self.tol,
            random_state=self.random_state,
        )
        return Settings(self._stated_design(Jump()), rule)
