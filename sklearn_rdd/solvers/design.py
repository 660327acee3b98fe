"""What a solver is given, and what it gives back."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_rdd._typing import Booleans, EstimandName, Floats, Integers, Rows, Sparse
from sklearn_rdd.data.estimands import Estimand, estimand_for
from sklearn_rdd.data.geometry import arm_slices, place_starts


@dataclass(frozen=True, eq=False)
class Design:
    """The points to weight, without their outcomes.

    Control points come first, and each arm is sorted by its coordinates. The points of an
    arm are distinct, unless covariates tell them apart.

    Attributes
    ----------
    x : ndarray of shape (m, d)
        The running variables minus the cutoff.
    treated : ndarray of bool, shape (m,)
    precision : ndarray of shape (m,)
        One over the variance of each point's mean outcome.
    distance : ndarray of shape (m,)
        To the cutoff, or for the weighted estimand to the other arm.
    estimand : {"point", "weighted"}
    covariates : sparse array of shape (m, q), or None
        Columns whose weighted sums must be zero.
    weight : ndarray of shape (m,), or None
        Each point's total sample weight, for methods that do not follow the precision.
    derivative : {0, 1}
        Whether the jump or the change of slope is estimated. Only built-in classes are given 1.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rdd import Design
    >>> x = np.array([-2.0, -1.0, 1.0, 2.0])
    >>> Design(x[:, None], x > 0, np.ones(4), abs(x)).variance(np.array([1, -2, 2, -1]))
    10.0
    """

    x: Floats
    treated: Booleans
    precision: Floats
    distance: Floats
    estimand: EstimandName = "point"
    covariates: Sparse | None = None
    weight: Floats | None = None
    derivative: int = 0

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def target(self) -> Estimand:
        """What `estimand` and `derivative` ask for, as an object that answers for itself."""
        return estimand_for(self.estimand, self.derivative)

    @cached_property
    def arms(self) -> tuple[slice, slice]:
        """The control points and the treated points."""
        return arm_slices(self.treated)

    @cached_property
    def precision_by_distance(self) -> list[tuple[Floats, Floats]]:
        """For each arm, some increasing distances and the total precision within each."""
        profiles = []
        for arm in self.arms:
            # The stable sort is linear on the runs that one running variable comes in.
            order = np.argsort(self.distance[arm], kind="stable" if self.x.shape[1] == 1 else None)
            ranks = (len(order) ** np.linspace(0, 1, 200)).round().astype(int) - 1
            within = np.cumsum(self.precision[arm][order])[ranks]
            profiles.append((self.distance[arm][order[ranks]], within))
        return profiles

    @property
    def surfaces(self) -> list[tuple[slice, float]]:
        """The points of each unknown function, with the sign of its value in the estimand.

        The effect at a point is one arm's mean minus the other's. The bias of the weighted
        estimand comes from the control mean alone, wherever the points lie.
        """
        return self.target.surfaces(self.arms)

    def take(self, rows: Rows) -> "Design":
        """Some of the points, which must stay in order."""
        return Design(
            self.x[rows],
            self.treated[rows],
            self.precision[rows],
            self.distance[rows],
            self.estimand,
            None if self.covariates is None else self.covariates[rows],
            None if self.weight is None else self.weight[rows],
            self.derivative,
        )

    def spread(self, weights: Floats, rows: Integers) -> Floats:
        """The weights of some points, with zero for all others."""
        spread = np.zeros(len(self))
        spread[rows] = weights
        return spread

    def variance(self, weights: Floats) -> float:
        """The variance of the weighted sum of outcomes."""
        rows = np.flatnonzero(weights != 0)
        return float((weights[rows] ** 2 / self.precision[rows]).sum())

    def carrying(self, weights: Floats) -> tuple["Design", Floats]:
        """The points that carry weight, without covariates, and their weights."""
        rows = np.flatnonzero(weights != 0)
        return replace(self, covariates=None, weight=None).take(rows), weights[rows]

    def support(self, weights: Floats) -> tuple["Design", Floats]:
        """The distinct points that carry weight, and their total weights: all the bias sees."""
        carrying, weights = self.carrying(weights)
        if self.covariates is None:
            return carrying, weights
        starts = place_starts(carrying.x, carrying.treated)
        return carrying.merge(starts).carrying(np.add.reduceat(weights, starts))

    def merge(self, starts: Integers) -> "Design":
        """One point for each run of tied points, with their precisions added."""
        if len(starts) == len(self):
            return self
        weight = None if self.weight is None else np.add.reduceat(self.weight, starts)
        merged = replace(self, weight=None).take(starts)
        return replace(merged, precision=np.add.reduceat(self.precision, starts), weight=weight)


@dataclass(frozen=True, eq=False)
class Proposal:
    """Candidate weights.

    Attributes
    ----------
    weights : ndarray of shape (m,)
        One for each point of the design.
    lower_bound : float
        A worst-case mean squared error that no linear estimator beats; 0 if none is known.
    proven_bias : float or None
        A bound on the size of these weights' bias, for a solver whose dual solution proves one
        more cheaply than `bias_range` would. Leave it out otherwise.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rdd import Proposal
    >>> Proposal(np.array([1.0, -2.0, 2.0, -1.0])).lower_bound
    0.0
    """

    weights: Floats
    lower_bound: float = 0.0
    proven_bias: float | None = None
