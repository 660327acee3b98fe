"""What is estimated: the jump at the cutoff, the kink there, or an average along the boundary.

An estimand says what the weights must reproduce, how far a row is from where it matters, and what
the result is called. The rest of the package asks it, and never asks which one it is.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sklearn_rdd._typing import Booleans, EstimandName, Floats
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.geometry import distance_to_cutoff, distance_to_other_arm
from sklearn_rdd.data.parameters import check_choice, check_integer


@dataclass(frozen=True)
class Estimand(ABC):
    """A linear function of the arms' means, which the weights must reproduce for polynomials."""

    # The estimator's parameters `estimand` and `derivative` that choose it.
    name: ClassVar[EstimandName]
    derivative: ClassVar[int] = 0

    # If not, the arms share one unknown function and the effect is a free constant beside it.
    is_at_cutoff: ClassVar[bool]
    # The derivative that the default smoothness class bounds.
    default_order: ClassVar[int] = 2

    # For plots and tables: a short name, what is compared, and where distances are measured to.
    noun: ClassVar[str] = "effect"
    comparison: ClassVar[str] = "jump"
    distance_origin: ClassVar[str]

    @abstractmethod
    def distance(self, x: Floats, treated: Booleans) -> Floats:
        """How far each row, in canonical order, is from where the effect is estimated."""

    @abstractmethod
    def surfaces(self, arms: tuple[slice, slice]) -> list[tuple[slice, float]]:
        """The rows of each unknown function, with the sign of its value in the estimand."""

    @abstractmethod
    def describe(self, axes: tuple[Axis, ...]) -> str:
        """The estimand in words, for the title of a summary."""

    def check_running_variables(self, n_variables: int) -> None:  # noqa: B027
        """Refuse a number of running variables for which it is not defined."""

    def mass(self, arm_weights: Floats) -> float:
        """The size of one arm's weights, against which its effective number of rows is counted."""
        return 1.0

    def describe_binary(self, outcome: str) -> str:
        """How to read the estimate when the outcome is an indicator."""
        return f"{outcome} is 0 or 1, so its jump is a difference in probability."


class Jump(Estimand):
    """The treated mean less the control mean at the cutoff: μ₁(0) − μ₀(0)."""

    name = "point"
    is_at_cutoff = True
    distance_origin = "cutoff"

    def distance(self, x: Floats, treated: Booleans) -> Floats:
        return distance_to_cutoff(x)

    def surfaces(self, arms: tuple[slice, slice]) -> list[tuple[slice, float]]:
        control, treated = arms
        return [(control, -1.0), (treated, 1.0)]

    def describe(self, axes: tuple[Axis, ...]) -> str:
        return f"effect at {show_point(axes, np.zeros(len(axes)))}"


class Kink(Jump):
    """The treated slope less the control slope at the cutoff: μ₁′(0) − μ₀′(0)."""

    derivative = 1
    default_order = 3
    noun = "kink"
    comparison = "change of slope"

    def describe(self, axes: tuple[Axis, ...]) -> str:
        return f"change of slope at {show_point(axes, np.zeros(len(axes)))}"

    def check_running_variables(self, n_variables: int) -> None:
        if n_variables > 1:
            raise _unsupported_kink(f"{n_variables} running variables")

    def mass(self, arm_weights: Floats) -> float:
        # A slope's weights add up to 0, so their total size stands in for the 1 of a mean's.
        return float(np.abs(arm_weights).sum())

    def describe_binary(self, outcome: str) -> str:
        return f"{outcome} is 0 or 1, so its kink is a change in the slope of a probability."


class BoundaryAverage(Estimand):
    """The treated rows' effects, averaged under their own weights: Σ γᵢ Wᵢ τ(xᵢ)."""

    name = "weighted"
    is_at_cutoff = False
    distance_origin = "other arm"

    def distance(self, x: Floats, treated: Booleans) -> Floats:
        return distance_to_other_arm(x, treated)

    def surfaces(self, arms: tuple[slice, slice]) -> list[tuple[slice, float]]:
        # The bias comes from the control mean alone, wherever the rows lie.
        every_row = slice(0, arms[1].stop)
        return [(every_row, 0.0)]

    def describe(self, axes: tuple[Axis, ...]) -> str:
        return "weighted effect along the boundary"


_BY_PARAMETERS: dict[tuple[str, int], Estimand] = {
    (kind.name, kind.derivative): kind() for kind in (Jump, Kink, BoundaryAverage)
}


def estimand_for(name: str, derivative: int) -> Estimand:
    """The estimand that an estimator's `estimand` and `derivative` ask for."""
    check_choice(name, "estimand", dict.fromkeys(name for name, _ in _BY_PARAMETERS))
    check_integer(derivative, "derivative", low=0, high=1)
    if (name, derivative) not in _BY_PARAMETERS:
        raise _unsupported_kink(f"estimand={name!r}")
    return _BY_PARAMETERS[name, derivative]


def show_point(axes: tuple[Axis, ...], offsets: Floats, digits: int | None = None) -> str:
    """A point, given by its offsets from the cutoff, in the user's own units."""
    coordinates = [
        f"{axis.name} = {axis.show(offset, digits)}"
        for axis, offset in zip(axes, offsets, strict=True)
    ]
    return ", ".join(coordinates)


def _unsupported_kink(found: str) -> ValueError:
    return ValueError(
        f'derivative=1 supports one running variable and estimand="point"; got {found}.'
    )
