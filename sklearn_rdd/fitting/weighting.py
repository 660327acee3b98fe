"""The weights that a rule chose, with all that holds for any outcome under them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.inference.clustering import Clustering
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.spread import Spread
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.results.summary import Line
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import Certified


@dataclass(frozen=True, eq=False)
class Weighting:
    # The outcome whose noise they were tuned to.
    tuned_to: Outcome
    # On the points of its design, with their bias under this class and bound.
    certified: Certified
    smoothness: SmoothnessClass
    bound: float
    # On the rows.
    weighted_sum: WeightedSum
    clustering: Clustering
    spread: Spread

    # What the rule adds: lines of the summary, fitted attributes, and the regression that the
    # weights come from, if there is one.
    lines: tuple[Line, ...] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)
    regression: LinearFit | None = None

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        certified: Certified,
        smoothness: SmoothnessClass,
        bound: float,
        weighted_sum: WeightedSum | None = None,
    ) -> "Weighting":
        """By default, tied rows share their point's weight by their precision."""
        certified = outcome.on_rows(smoothness, certified, bound)
        weighted_sum = weighted_sum or outcome.share_among_rows(certified.weights)
        clustering = outcome.clustering(weighted_sum)
        spread = outcome.spread(weighted_sum)
        return cls(outcome, certified, smoothness, bound, weighted_sum, clustering, spread)

    def at_bound(self, bound: float) -> "Weighting":
        """The same weights, with their bias under another bound."""
        if bound == self.bound:
            return self

        again = self.tuned_to.certify(self.smoothness, self.certified.weights, bound)
        certified = replace(self.certified, bias=again.bias, offset=again.offset)
        return replace(self, certified=certified, bound=bound)

    def for_first_look(self) -> "Weighting":
        return replace(self, clustering=self.clustering.first_look())

    def warn_if_concentrated(self) -> None:
        """A normal interval needs many rows, and many clusters, to share the variance."""
        self.spread.warn_if_concentrated(self.tuned_to.observations)
        self.clustering.warn_if_too_few(self.spread.row_variances)
