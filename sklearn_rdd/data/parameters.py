"""Checks of single parameters."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_number(
    value: Any, name: str, *, low: float = 0.0, high: float = math.inf, strict: bool = False
) -> float:
    """A finite number between two limits, which `strict` excludes."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        inside = low < number < high if strict else low <= number <= high
        if inside and math.isfinite(number):
            return number
    limits = []
    if math.isfinite(low):
        limits.append(f" above {low:g}" if strict else f" of at least {low:g}")
    if math.isfinite(high):
        limits.append(f" below {high:g}" if strict else f" at most {high:g}")
    raise ValueError(f"{name} must be a finite number{' and'.join(limits)}; got {value!r}.")


def check_integer(value: Any, name: str, *, low: int, high: float = math.inf) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    limits = f"from {low} to {high}" if math.isfinite(high) else f"of at least {low}"
    raise ValueError(f"{name} must be an integer {limits}; got {value!r}.")


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_level(value: Any) -> float:
    """A confidence level. Low ones are refused since they are nearly always a misplaced alpha."""
    return check_number(value, "confidence_level (0.95 for 95%)", low=0.4, high=1.0, strict=True)
