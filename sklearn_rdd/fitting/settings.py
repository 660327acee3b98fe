"""An estimator's parameters, as the objects that a fit is composed of."""

from dataclasses import dataclass
from typing import Any

from sklearn_rdd.adjustments.cross_fitted import CrossFitted
from sklearn_rdd.data.parameters import check_choice, check_confidence_level
from sklearn_rdd.data.stated_design import StatedDesign
from sklearn_rdd.fitting.rules.base import WeightRule


@dataclass(frozen=True, eq=False)
class Settings:
    """What to read, how to judge its noise, and how to weight it."""

    design: StatedDesign
    weight_rule: WeightRule
    variance: Any = "auto"
    adjustment: CrossFitted | None = None

    def __post_init__(self) -> None:
        check_choice(self.variance, "variance", ("auto", "neighbors", "local", "ols"))
        check_confidence_level(self.weight_rule.confidence_level)
        if not isinstance(self.adjustment, CrossFitted | None):
            raise ValueError(
                f"adjustment must be None or CrossFitted(regressor); got {self.adjustment!r}."
            )
