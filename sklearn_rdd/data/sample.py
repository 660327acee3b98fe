"""The rows as a rule for the bound sees them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_rdd._typing import Booleans, EstimandName, Floats, Integers, Rows
from sklearn_rdd.data.estimands import Estimand, estimand_for
from sklearn_rdd.data.geometry import arm_slices, has_controls_first

ARM_NAMES = ("control", "treated")


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a `BoundSelector` may use. Its arrays are read-only.

    Attributes
    ----------
    x : ndarray of shape (n, d)
        The running variables minus the cutoff.
    y : ndarray of shape (n,)
        The outcome, less the fitted effect of any covariates.
    treated : ndarray of bool, shape (n,)
    weight : ndarray of shape (n,)
        Positive sample weights; all one without `sample_weight`.
    noise_variance : ndarray of shape (n,), or None
        If it is known. A row's variance is this over its weight.
    clusters : ndarray of int, shape (n,), or None
    distance : ndarray of shape (n,), or None
        To the cutoff, or for the weighted estimand to the other arm.
    are_precisions : bool
        False for sampling weights, which say nothing of a row's variance.
    derivative : int
        0 if the jump is estimated, and 1 if the change of slope is.
    estimand : {"point", "weighted"}
    n_values : ndarray of shape (n,), or None
        For a lazy frame, each row is the mean of a cell with about this many distinct values.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rdd import Sample
    >>> x = np.linspace(-1, 1, 5)
    >>> control, treated = Sample(x[:, None], 4 * x, x >= 0, np.ones(5)).arms()
    >>> treated.y
    array([0., 2., 4.])
    """

    x: Floats
    y: Floats
    treated: Booleans
    weight: Floats
    noise_variance: Floats | None = None
    clusters: Integers | None = None
    distance: Floats | None = None
    are_precisions: bool = True
    derivative: int = 0
    estimand: EstimandName = "point"
    n_values: Floats | None = None

    def __post_init__(self) -> None:
        for name, values in self._per_row().items():
            view = np.asarray(values).view()
            view.flags.writeable = False
            object.__setattr__(self, name, view)

    @property
    def target(self) -> Estimand:
        """What `estimand` and `derivative` ask for, as an object that answers for itself."""
        return estimand_for(self.estimand, self.derivative)

    @property
    def is_weighted(self) -> bool:
        """False only if every weight is 1, which lets a rule skip the weighting."""
        # Unit weights come as one broadcast number, which spares a pass over the rows.
        is_broadcast = self.weight.strides == (0,)
        return not (is_broadcast and (self.weight[:1] == 1).all())

    def _per_row(self) -> dict[str, Any]:
        names = "x", "y", "treated", "weight", "noise_variance", "clusters", "distance", "n_values"
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def arms(self) -> tuple["Sample", "Sample"]:
        """The control rows and the treated rows."""
        if has_controls_first(self.treated):
            # Slices spare a copy.
            control, treated = arm_slices(self.treated)
            return self.take(control), self.take(treated)
        return self.take(~self.treated), self.take(self.treated)

    def take(self, rows: Rows) -> "Sample":
        """Some of the rows."""
        return replace(self, **{name: values[rows] for name, values in self._per_row().items()})
