"""A fuzzy fit: two results under the same weights, and the confidence set for their ratio."""

from dataclasses import dataclass
from math import inf, isfinite, nan
from typing import Any

import numpy as np

from sklearn_rdd.data.parameters import check_level
from sklearn_rdd.inference.ratio import Jump, ratio_set
from sklearn_rdd.results.record import Result
from sklearn_rdd.results.summary import Summary, show_interval, show_level


@dataclass(frozen=True, eq=False)
class Ratio:
    reduced_form: Result
    first_stage: Result
    pieces: tuple[tuple[float, float], ...]

    @property
    def estimate(self) -> float:
        return self.reduced_form.estimate / (self.first_stage.estimate or nan)

    def conf_set(self, level: Any = None) -> list[tuple[float, float]]:
        if level in (None, self.reduced_form.level):
            return list(self.pieces)
        return invert(self.reduced_form, self.first_stage, check_level(level))

    def conf_int(self, level: Any = None) -> tuple[float, float]:
        return min(ends := np.ravel(self.conf_set(level)).tolist() or [nan]), max(ends)

    def row(self) -> dict[str, Any]:
        low, high = self.conf_int()
        return self.reduced_form.row() | {
            "estimate": self.estimate,
            "std_error": nan,
            "max_bias": nan,
            "half_width": (high - low) / 2,
            "conf_low": low,
            "conf_high": high,
            "conf_set": self.conf_set(),
            "first_stage": self.first_stage.estimate,
            "reduced_form": self.reduced_form.estimate,
            "takeup_bound": self.first_stage.bound.value,
        }

    def summary(self, name: str) -> Summary:
        reduced, first = self.reduced_form, self.first_stage
        is_whole = self.pieces == ((-inf, inf),)
        shape = "the whole line," if is_whole else ("empty", "", "two rays,")[len(self.pieces)]
        pieces = " and ".join(show_interval(*piece) for piece in self.pieces)
        rows = [
            ("Estimate", f"{self.estimate:.4g}"),
            (f"{show_level(reduced.level)} set", f"{shape} {pieces}".strip()),
            ("p-value", f"{reduced.p_value:.2g}"),
        ]
        for label, stage in ("First stage", first), ("Reduced form", reduced):
            rows.append((label, f"{stage.estimate:.4g} {show_interval(*stage.conf_int())}"))
        rows += [*reduced.rows, ("Take-up bound", str(first.bound))]
        notes = list(dict.fromkeys(reduced.notes + first.notes))
        if not isfinite(self.conf_int()[1]):
            notes.append("The first stage's interval contains 0, so the effect cannot be bounded.")
        return Summary(f"{name}: {reduced.effect}, on compliers", tuple(rows), tuple(notes))


def invert(top: Result, bottom: Result, level: float) -> list[tuple[float, float]]:
    if top.scores is None or bottom.scores is None:
        raise ValueError("Version 0.1.0 stored this fit's set at one level only. Fit it again.")
    first = Jump(top.estimate, top.max_bias, top.scores)
    return ratio_set(first, Jump(bottom.estimate, bottom.max_bias, bottom.scores), level)


def outcome_part(result: Result | Ratio) -> Result:
    return result.reduced_form if isinstance(result, Ratio) else result
