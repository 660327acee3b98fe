"""Designs in which crossing the boundary only changes the chance of treatment."""

from typing import ClassVar, Self

from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Data
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.estimators.base import RDEstimator, fit
from sklearn_rdd.estimators.bounded import BoundedRD
from sklearn_rdd.estimators.optimized import OptimizedRD


class FuzzyRD(RDEstimator):
    """The effect of take-up on compliers: the jump in the outcome over the jump in take-up.

    A value c is in the confidence set when the sharp interval for `y - c * takeup`, at the
    bound `B_y + |c| * B_takeup`, contains 0 (Noack and Rothe 2024). This stays valid however
    weak the first stage is. The set is unbounded exactly when the first stage's interval
    contains 0.

    Parameters
    ----------
    estimator : OptimizedRD or LocalLinearRD, default=None
        Sets the design and the weights. Its bound is the outcome's, and its smoothness class
        applies to both means. None is `OptimizedRD()`.
    takeup_bound : float or BoundSelector, default=None
        None is the estimator's selector, or the default rule if it has a number.

    Attributes
    ----------
    estimate_ : float
        NaN if the jump in take-up is exactly zero.
    conf_set_ : list of (float, float)
        One interval, two rays, or the whole line. It is empty only if take-up has no jump, no
        noise and no bias, and the outcome jumps all the same.
    conf_int_ : (float, float)
        The hull of `conf_set_`.
    p_value_ : float
    levels_ : (float, float)
        Those of the outcome, as in `reduced_form_`.
    first_stage_, reduced_form_ : fitted estimators
        The jumps in take-up and in the outcome, under the same weights.

    Examples
    --------
    >>> from sklearn_rdd import FuzzyRD, OptimizedRD
    >>> from sklearn_rdd.datasets import make_fuzzy
    >>> data = make_fuzzy(5000, random_state=0)
    >>> rd = FuzzyRD(OptimizedRD(bound=1), takeup_bound=0.2)
    >>> [round(end, 1) for end in rd.fit(data.X, data.y, takeup=data.takeup).conf_int_]
    [0.3, 1.2]
    """

    method = "fuzzy"
    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("takeup", "treatment", "sample_weight", "clusters"), True
    )

    def __init__(
        self,
        estimator: BoundedRD | None = None,
        *,
        takeup_bound: float | BoundSelector | None = None,
    ) -> None:
        self.estimator = estimator
        self.takeup_bound = takeup_bound

    def fit(  # type: ignore[override]
        self,
        X: Data,
        y: Data,
        *,
        takeup: Data,
        treatment: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
    ) -> Self:
        """`takeup` is the treatment received, 0/1 or a dose. The rest is as in `OptimizedRD`."""
        columns = {"treatment": treatment, "sample_weight": sample_weight, "clusters": clusters}
        return fit(self, X, y, takeup=takeup, **columns)

    def conf_set(self, confidence_level: float | None = None) -> list[tuple[float, float]]:
        """The confidence set of the fitted weights, at any level. None is the level of the fit."""
        check_is_fitted(self)
        return self.result_.conf_set(confidence_level)

    def sharp_estimator(self) -> BoundedRD:
        """The estimator that sets the design: `estimator`, or its default."""
        if self.estimator is not None and not isinstance(self.estimator, BoundedRD):
            raise ValueError(
                f"estimator must be an OptimizedRD or a LocalLinearRD; got {self.estimator!r}."
            )
        return self.estimator or OptimizedRD()
