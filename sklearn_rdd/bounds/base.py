"""The contract of a bound selector."""

from abc import ABC, abstractmethod

from sklearn.base import BaseEstimator

from sklearn_rdd.data.sample import Sample


class BoundSelector(BaseEstimator, ABC):
    """A rule that chooses the bound B from the data.

    No rule can be right for every function, so coverage rests on the rule's own assumption.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rdd import BoundSelector, Sample
    >>> class Range(BoundSelector):
    ...     def select(self, sample, order):
    ...         return float(np.ptp(sample.y) / np.ptp(sample.x) ** order)
    >>> x = np.linspace(-1, 1, 5)
    >>> Range().select(Sample(x[:, None], 4 * x, x >= 0, np.ones(5)), order=2)
    2.0
    """

    @abstractmethod
    def select(self, sample: Sample, order: int) -> float:
        """A bound on the derivative of this order, in the units of the sample."""
