"""What a solver is given, and what it gives back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_rdd._typing import Booleans, EstimandName, Floats, Integers, Rows, Sparse
from sklearn_rdd.data.estimands import Estimand, estimand_for
from sklearn_rdd.data.geometry import arm_slices, place_starts

# An arm's profile keeps this many distances, so that choosing a bandwidth costs the same at any n.
_PROFILE_SIZE = 200


class DistanceProfile(NamedTuple):
    """Some increasing distances of an arm, first to last, and the total precision within each."""

    distance: Floats
    precision_within: Floats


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
    def precision_by_distance(self) -> list[DistanceProfile]:
        """For each arm, some increasing distances and the total precision within each."""
        return [self._distance_profile(arm) for arm in self.arms]

    def _distance_profile(self, arm: slice) -> DistanceProfile:
        distance = self.distance[arm]
        if self.x.shape[1] == 1:
            # The stable sort is linear on the runs that one running variable comes in.
            by_distance = np.argsort(distance, kind="stable")
        else:
            by_distance = np.argsort(distance)
        cumulative_precision = np.cumsum(self.precision[arm][by_distance])

        # The counts of points grow geometrically, so narrow bandwidths are resolved like wide ones.
        n_within = len(distance) ** np.linspace(0, 1, _PROFILE_SIZE)
        ranks = n_within.round().astype(int) - 1
        return DistanceProfile(distance[by_distance[ranks]], cumulative_precision[ranks])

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
            x=self.x[rows],
            treated=self.treated[rows],
            precision=self.precision[rows],
            distance=self.distance[rows],
            estimand=self.estimand,
            covariates=None if self.covariates is None else self.covariates[rows],
            weight=None if self.weight is None else self.weight[rows],
            derivative=self.derivative,
        )

    def spread(self, weights: Floats, rows: Integers) -> Floats:
        """The weights of some points, with zero for all others."""
        all_weights = np.zeros(len(self))
        all_weights[rows] = weights
        return all_weights

    def variance(self, weights: Floats) -> float:
        """The variance of the weighted sum of outcomes: the sum of weight² / precision."""
        rows = np.flatnonzero(weights != 0)
        variances = weights[rows] ** 2 / self.precision[rows]
        return float(variances.sum())

    def carrying(self, weights: Floats) -> tuple["Design", Floats]:
        """The points that carry weight, without covariates, and their weights."""
        rows = np.flatnonzero(weights != 0)
        bare_design = replace(self, covariates=None, weight=None)
        return bare_design.take(rows), weights[rows]

    def support(self, weights: Floats) -> tuple["Design", Floats]:
        """The distinct points that carry weight, and their total weights: all the bias sees."""
        points, gamma = self.carrying(weights)
        if self.covariates is None:
            return points, gamma

        # Points that only covariates told apart are one place, where their weights may cancel.
        starts = place_starts(points.x, points.treated)
        places = points.merge(starts)
        place_gamma = np.add.reduceat(gamma, starts)
        return places.carrying(place_gamma)

    def merge(self, starts: Integers) -> "Design":
        """One point for each run of tied points, with their precisions added."""
        if len(starts) == len(self):
            return self

        precision = np.add.reduceat(self.precision, starts)
        sample_weight = None
        if self.weight is not None:
            sample_weight = np.add.reduceat(self.weight, starts)

        first_points = replace(self, weight=None).take(starts)
        return replace(first_points, precision=precision, weight=sample_weight)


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
