"""Effects at several quantiles or thresholds, with their intervals and their band."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.parameters import as_list, check_flag, check_number
from sklearn_rdd.effects.distribution.fit import DistributionFit
from sklearn_rdd.results.summary import Summary, Wording, show_level, show_set

# The lower ends and the upper ends of some intervals.
Ends = tuple[Floats, Floats]

UNBOUNDED_REASON = "too few rows near the cutoff lie beyond this quantile"


@dataclass(frozen=True, eq=False, repr=False)
class EffectCurve:
    """What `quantile_effects` and `distribution_effects` return.

    Attributes
    ----------
    outcome_ : str
        The outcome's name.
    bound_ : float
        The estimate of R, in 1 / x².
    has_atoms_ : bool
        Whether some value of the outcome is shared by many rows near the cutoff.
    """

    outcome_: str
    bound_: float
    has_atoms_: bool

    _pointwise: pd.DataFrame
    _simultaneous: pd.DataFrame
    _wording: Wording

    @classmethod
    def of(
        cls,
        fit: DistributionFit,
        effect: str,
        index: pd.Index,
        levels: tuple[Floats, Floats],
        intervals: Ends,
        band: Ends,
    ) -> Self:
        """From the control and the treated level at each point. For the package's tools."""
        control, treated = levels

        tables = []
        for low, high in (intervals, band):
            columns = {
                "estimate": treated - control,
                "conf_low": low,
                "conf_high": high,
                "confidence_level": float(fit.confidence_level),
                "control_level": control,
                "treated_level": treated,
                "note": np.where(np.isinf(high - low), f"Unbounded: {UNBOUNDED_REASON}.", ""),
            }
            tables.append(pd.DataFrame(columns, index=index))

        pointwise, simultaneous = tables
        wording = replace(fit.wording, effect=f"{effect} {fit.wording.effect}")
        return cls(fit.outcome, fit.bound, fit.has_atoms, pointwise, simultaneous, wording)

    def to_frame(self, simultaneous: bool = False) -> pd.DataFrame:
        """One row for each quantile or threshold. `note` gives the reason for an infinite end.

        With `simultaneous`, all the intervals cover at once at the confidence level.
        """
        table = self._simultaneous if check_flag(simultaneous, "simultaneous") else self._pointwise
        return table.copy()

    def summary(self) -> Summary:
        """The results and what they rest on, for a terminal or a notebook."""
        table = self._pointwise
        band = self._simultaneous
        level = show_level(table["confidence_level"].iloc[0])

        lines = []
        for point, estimate in table["estimate"].items():
            label = f"{str(table.index.name).capitalize()} {point:g}"
            interval = _show_interval(table.loc[point])
            at_once = _show_interval(band.loc[point])
            lines.append((label, f"{estimate:.4g}, {level} interval {interval}, band {at_once}"))

        notes = ["The band covers at all of these points at once.", *self._wording.notes]
        unbounded = band.index[band["note"] != ""]
        if len(unbounded):
            notes.append(
                f"An end is infinite at {', '.join(f'{point:g}' for point in unbounded)}: "
                f"{UNBOUNDED_REASON}, given the allowance for noise and bias. Quantiles nearer "
                "the median need fewer rows, and distribution_effects is always finite."
            )
        return Summary(self._wording.effect, (*lines, *self._wording.lines), tuple(notes))

    def __repr__(self) -> str:
        columns = ["estimate", "conf_low", "conf_high"]
        if (self._pointwise["note"] != "").any():
            columns.append("note")
        return self._pointwise[columns].to_string()


def read_points(points: Any, name: str, low: float = -np.inf, high: float = np.inf) -> Floats:
    """One number or several, strictly between two limits. They come back distinct and in order."""
    numbers = [
        check_number(point, f"Each of {name}", low=low, high=high, strict=True)
        for point in as_list(points)
    ]
    if not numbers:
        raise ValueError(f"{name} must hold at least one number, or be None.")
    return np.unique(numbers)


def _show_interval(row: pd.Series) -> str:
    return show_set([(row["conf_low"], row["conf_high"])], "{:.4g}".format)
