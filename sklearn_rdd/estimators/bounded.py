"""The parameters and methods that `OptimizedRD` and `LocalLinearRD` share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Data, EstimandName
from sklearn_rdd.adjustments.cross_fitted import CrossFitted
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.data.table import Table
from sklearn_rdd.estimators.base import RDEstimator, settings_of
from sklearn_rdd.exceptions import warn
from sklearn_rdd.fitting.pose import pose
from sklearn_rdd.fitting.solve import solve
from sklearn_rdd.results.ratio import outcome_part
from sklearn_rdd.smoothness.base import SmoothnessClass


# As a dataclass it has class-level defaults, which stand in for what an older pickle lacks.
@dataclass(kw_only=True, repr=False, eq=False)
class BoundedRD(RDEstimator):
    """`OptimizedRD` documents the parameters."""

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("treatment", "sample_weight", "clusters", "noise_variance"), True
    )
    __metadata_request__score: ClassVar = __metadata_request__fit

    cutoff: Any = 0.0
    treated: str | Callable[[Any], Any] = ">="
    running: Any = None
    covariates: Any = None
    smoothness: SmoothnessClass | None = None
    bound: float | BoundSelector | None = None
    estimand: EstimandName = "point"
    criterion: str = "mse"
    window: float | None = None
    variance: str = "auto"
    confidence_level: float = 0.95
    tol: float | None = None
    missing: str = "raise"
    derivative: int = 0
    adjustment: CrossFitted | None = None

    def score(
        self,
        X: Data,
        y: Data,
        *,
        treatment: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        noise_variance: Data = None,
    ) -> float:
        """Minus the worst-case MSE of a refit on these rows, with `bound_` held fixed.

        This ranks methods at one bound. It cannot choose the bound or the class: the smallest
        always wins, whether or not it is true.
        """
        check_is_fitted(self)
        Table(X).require_columns(self.result_.columns, type(self).__name__)
        if treatment is None and "treatment" in self.result_.given:
            raise ValueError(
                "fit was given treatment, so score needs it too. In a search, turn on "
                "sklearn.set_config(enable_metadata_routing=True) to have it passed."
            )
        noise = {"clusters": clusters, "noise_variance": noise_variance}
        for name in (name for name in noise if name in self.result_.given and noise[name] is None):
            warn(f"fit was given {name} and score was not, so it judges another variance.")
        settings = replace(settings_of(self), bound=self.bound_)
        problem = pose(settings, X, y, treatment=treatment, sample_weight=sample_weight, **noise)
        refit = outcome_part(solve(problem, settings))
        return -(refit.max_bias**2 + refit.std_error**2)
