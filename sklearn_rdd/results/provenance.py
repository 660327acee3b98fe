"""What was estimated, under which assumption, and from what."""

from dataclasses import dataclass, field
from math import nan

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.estimands import Estimand, Jump
from sklearn_rdd.data.stated_design import FitInput
from sklearn_rdd.results.summary import Wording
from sklearn_rdd.smoothness.base import SmoothnessClass


@dataclass(frozen=True, eq=False)
class Provenance:
    """A combination of fits has only the first three, and `combines_estimated_bounds`."""

    wording: Wording
    estimand: Estimand = field(default_factory=Jump)
    outcome: str = "y"

    smoothness: SmoothnessClass | None = None
    bound: Bound = field(default=Bound(nan))
    # The residuals behind the standard error, as the parameter `variance` names them.
    variance: str | None = None

    input: FitInput | None = None
    # For every row of the input: zero for those that took no part.
    sample_weight: Floats | None = None
    # The sums of the running variables and of the outcome, by which a plot notices other data.
    totals: tuple[float, float] = (nan, nan)

    # For a combination, which has no bound of its own: whether any of its fits estimated theirs.
    combines_estimated_bounds: bool = False

    @property
    def rests_on_estimated_bound(self) -> bool:
        return bool(self.bound.rule) or self.combines_estimated_bounds
