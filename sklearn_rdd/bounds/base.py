"""The contract of a bound selector."""

from abc import ABC, abstractmethod

from sklearn.base import BaseEstimator

from sklearn_rdd.sample.study import Sample


class BoundSelector(BaseEstimator, ABC):
    """A rule that chooses the bound B from the data.

    No rule can be right for every function, so coverage rests on the rule's own assumption.
    """

    @abstractmethod
    def select(self, sample: Sample, order: int) -> float:
        """A bound on the derivative of this order, in the units of the sample."""
