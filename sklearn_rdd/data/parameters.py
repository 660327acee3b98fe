"""Checks of single parameters."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

# A confidence level this low or lower is nearly always a misplaced alpha.
_MIN_CONFIDENCE_LEVEL = 0.4


def is_number(value: Any) -> bool:
    """Python counts a boolean among the integers, and NumPy a duration."""
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def as_list(values: Any) -> list[Any]:
    """One value or several, of any container. NumPy would turn some durations into integers."""
    if isinstance(values, list | tuple):
        return [value for item in values for value in as_list(item)]
    array = np.ravel(values)
    return list(array) if array.dtype.kind == "m" else array.tolist()


def check_number(
    value: Any, name: str, *, low: float = 0.0, high: float = math.inf, strict: bool = False
) -> float:
    """A finite number between two limits, which `strict` excludes."""
    if is_number(value):
        number = float(value)
        is_inside = low < number < high if strict else low <= number <= high
        if is_inside and math.isfinite(number):
            return number

    limits = _describe_limits(low, high, strict)
    raise ValueError(f"{name} must be a finite number{limits}; got {value!r}.")


def _describe_limits(low: float, high: float, strict: bool) -> str:
    """The finite limits in words, such as " above 0 and below 1"."""
    if strict:
        phrases = [(low, "above"), (high, "below")]
    else:
        phrases = [(low, "of at least"), (high, "at most")]
    return " and".join(f" {phrase} {limit:g}" for limit, phrase in phrases if math.isfinite(limit))


def check_integer(value: Any, name: str, *, low: int, high: float = math.inf) -> int:
    """An integer between two limits, both included."""
    is_integer = is_number(value) and isinstance(value, Integral)
    if is_integer and low <= int(value) <= high:
        return int(value)

    limits = f"from {low} to {high}" if math.isfinite(high) else f"of at least {low}"
    raise ValueError(f"{name} must be an integer {limits}; got {value!r}.")


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_confidence_level(value: Any) -> float:
    """A confidence level, as a share."""
    name = "confidence_level (0.95 for 95%)"
    return check_number(value, name, low=_MIN_CONFIDENCE_LEVEL, high=1.0, strict=True)
