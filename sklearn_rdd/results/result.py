"""The result of a fit: sharp, or fuzzy. Both answer the same questions."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isfinite, isnan
from typing import Any, TypeAlias

import pandas as pd

from sklearn_rdd.data.estimands import Estimand
from sklearn_rdd.results.diagnostics import Diagnostics
from sklearn_rdd.results.estimates import InvertedSet, LinearEstimate
from sklearn_rdd.results.provenance import Provenance
from sklearn_rdd.results.summary import Summary

Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Result:
    """One weighted sum of outcomes with a certified bias."""

    inference: LinearEstimate
    diagnostics: Diagnostics
    provenance: Provenance

    @property
    def reduced_form(self) -> "Result":
        """The jump in the outcome, which in a sharp design is the effect itself."""
        return self

    def bounds(self) -> dict[str, float]:
        """The parameters that would hold a refit at this fit's assumption."""
        return {"bound": self.provenance.bound.value}

    def row(self) -> Record:
        bound = {"bound": self.provenance.bound.value}
        return self.inference.record() | bound | self.diagnostics.record()

    def summary(self, name: str) -> Summary:
        wording = self.provenance.wording
        lines = [*self.inference.summary_lines(), *wording.lines]
        if not isnan(self.diagnostics.optimality_gap):
            lines.append(("Optimality gap", f"{self.diagnostics.optimality_gap:.2%}"))
        return Summary(f"{name}: {wording.effect}", tuple(lines), wording.notes)


@dataclass(frozen=True, eq=False)
class FuzzyResult:
    """The jumps in the outcome and in take-up under the same weights, and their ratio."""

    inference: InvertedSet
    reduced_form: Result
    first_stage: Result
    provenance: Provenance

    @property
    def diagnostics(self) -> Diagnostics:
        return self.reduced_form.diagnostics

    def bounds(self) -> dict[str, float]:
        return self.reduced_form.bounds() | {"takeup_bound": self._takeup_bound}

    def row(self) -> Record:
        stages = {
            "conf_set": self.inference.conf_set(),
            "first_stage": self.first_stage.inference.value,
            "reduced_form": self.reduced_form.inference.value,
            "takeup_bound": self._takeup_bound,
        }
        return self.reduced_form.row() | self.inference.record() | stages

    def summary(self, name: str) -> Summary:
        wording = self.provenance.wording
        first_stage = self.first_stage.provenance
        lines = (*self.inference.summary_lines(), *wording.lines)
        if not isnan(self._takeup_bound):
            # A pool of fits has no one bound.
            lines += (("Take-up bound", str(first_stage.bound)),)

        notes = list(dict.fromkeys(wording.notes + first_stage.wording.notes))
        if not isfinite(self.inference.conf_int()[1]):
            notes.append("The first stage's interval contains 0, so the effect cannot be bounded.")
        return Summary(f"{name}: {wording.effect}, on compliers", lines, tuple(notes))

    @property
    def _takeup_bound(self) -> float:
        return self.first_stage.provenance.bound.value


AnyResult: TypeAlias = Result | FuzzyResult


def contains(result: AnyResult, value: float) -> bool:
    """Whether the value is in the confidence set."""
    return any(low <= value <= high for low, high in result.inference.conf_set())


def as_table(records: Iterable[Record], estimand: Estimand, index: Any = None) -> pd.DataFrame:
    """A table of kinks is marked as such, for the labels of its plots."""
    table = pd.DataFrame(list(records), index=index)
    if estimand.derivative:
        table.attrs = {"derivative": estimand.derivative}
    return table
