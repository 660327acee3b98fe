"""The parameters of any estimator, as one plain value."""

from dataclasses import dataclass, field
from typing import Any

from sklearn_rdd._typing import EstimandName
from sklearn_rdd.adjustments.cross_fitted import CrossFitted
from sklearn_rdd.data.parameters import check_choice, check_level, check_number
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import resolve_smoothness


@dataclass(frozen=True, eq=False)
class Settings:
    # "optimized", "local linear" or "partially linear".
    method: str
    is_fuzzy: bool = False
    cutoff: Any = 0.0
    treated: Any = ">="
    running: Any = None
    covariates: Any = None
    smoothness: SmoothnessClass = field(default_factory=lambda: resolve_smoothness(None))
    bound: Any = None
    takeup_bound: Any = None
    estimand: EstimandName = "point"
    criterion: str = "mse"
    window: float | None = None
    variance: str = "auto"
    confidence_level: float = 0.95
    tol: float | None = None
    missing: str = "raise"
    derivative: int = 0
    adjustment: CrossFitted | None = None
    kernel: str = "triangular"
    bandwidth: float | None = None
    random_state: Any = 0

    def __post_init__(self) -> None:
        check_choice(self.criterion, "criterion", ("mse", "ci_length"))
        check_choice(self.variance, "variance", ("auto", "neighbors", "local", "ols"))
        check_level(self.confidence_level)
        if not isinstance(self.adjustment, CrossFitted | None):
            raise ValueError(
                f"adjustment must be None or CrossFitted(regressor); got {self.adjustment!r}."
            )

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `read_study`."""
        names = "cutoff", "treated", "running", "covariates", "estimand", "window", "derivative"
        uses = "balanced" if self.adjustment is None else "learned"
        own = {"order": self.smoothness.order, "uses_covariates": uses}
        return {name: getattr(self, name) for name in names} | own

    def tolerance(self, n_variables: int) -> float:
        if self.tol is None:
            return 0.001 if n_variables == 1 else 0.1
        return check_number(self.tol, "tol", strict=True)
