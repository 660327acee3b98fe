"""A distance that the user states, such as a window or a radius, and the rows at its edge."""

from typing import Any

import numpy as np

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.checks import require_both_arms_in_window
from sklearn_rdd.data.durations import DAY, is_duration, to_timedelta
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_number

# No more than this share of a distance is put down to rounding. Whole numbers in the millions are
# exact in float32, though they are as far apart as its rounding errors are large.
_MAX_ROUNDING_SHARE = 0.1


def read_distance(value: Any, name: str, axes: tuple[Axis, ...], *, strict: bool = True) -> float:
    """A number or a duration, in the unit of the running variables. `strict` excludes 0."""
    if isinstance(value, np.float32):
        # As it was typed: float32(0.7) is a little short of 0.7.
        value = float(str(value))
    if not is_duration(value):
        return check_number(value, name, strict=strict)

    for axis in axes:
        if axis.unit != "days":
            raise ValueError(
                f"{name} must be a plain number in the unit of {axis.name}, which holds "
                f"{axis.unit or 'plain numbers'}; got the duration {value!r}."
            )
    return check_number(to_timedelta(value, name) / DAY, f"{name}, in days,", strict=strict)


def rounding_error(observations: Observations, distance: float | Floats) -> Any:
    """How far the storing of the values may have moved a row that was at this distance.

    A distance is between two values, each off by up to half the resolution times its size. The
    subtraction is in float64, and may round too.
    """
    errors = []
    for axis, x in zip(observations.axes, observations.x.T, strict=True):
        reach = distance if observations.estimand.is_at_cutoff else np.abs(x).max()
        errors.append(_rounding(axis, reach))
    return np.minimum(np.linalg.norm(np.array(errors), axis=0), _MAX_ROUNDING_SHARE * distance)


def rounding_of_distance(axis: Axis, distance: float) -> float:
    """The same, for the distance from the cutoff of one running variable."""
    return float(min(_rounding(axis, distance), _MAX_ROUNDING_SHARE * distance))


def _rounding(axis: Axis, reach: Any) -> Any:
    return (axis.resolution + np.finfo(float).eps) * (abs(axis.origin) + reach)


def is_in_window(observations: Observations, window: Any) -> Booleans:
    """A row on the window's edge stays in, however its value was rounded when stored."""
    window = read_distance(window, "window", observations.axes)
    is_inside = observations.distance <= window + rounding_error(observations, window)
    require_both_arms_in_window(observations, is_inside, window)
    return is_inside
