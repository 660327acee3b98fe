"""What the report says: a fit, then each check that applies to it. Findings, and no verdict."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any

import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.breakdown import find_breakdown
from sklearn_rdd.analysis.density import density_test
from sklearn_rdd.analysis.pipelines import pose_sweep
from sklearn_rdd.analysis.refits import donut, placebo_cutoffs
from sklearn_rdd.analysis.sweeps import bounds_around, placebo, sweep
from sklearn_rdd.estimators.fuzzy import FuzzyRD
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.plots import (
    ComparisonDisplay,
    DensityDisplay,
    RDDisplay,
    SensitivityDisplay,
    WeightsDisplay,
    style,
)
from sklearn_rdd.plots.comparison import spreads
from sklearn_rdd.reporting.page import Section
from sklearn_rdd.reporting.tables import number_format, show_p_value
from sklearn_rdd.results.ratio import outcome_part
from sklearn_rdd.results.record import Result
from sklearn_rdd.results.summary import Summary, show_level, show_set


@dataclass
class Sections:
    """Each public method fills one section, or raises a ValueError that says why it cannot."""

    fit: Any
    X: Data
    y: Data
    placebos: Data
    fit_params: dict[str, Data]

    @cached_property
    def _result(self) -> Result:
        return outcome_part(self.fit.result_)

    def summary(self, section: Section) -> None:
        _show_summary(section, self.fit.summary())
        section.table = self.fit.to_frame()

    def outcome(self, section: Section) -> None:
        section.about = "Binned means, with a curve in each arm that ends at the estimate."
        takeup = self.fit_params.get("takeup")
        size = (6.4, 4.4) if takeup is None else (10, 4.4)
        section.draw(
            lambda ax: RDDisplay.from_estimator(self.fit, self.X, self.y, takeup=takeup, ax=ax),
            size,
        )

    def weights(self, section: Section) -> None:
        section.about = "The estimate is the sum of these weights times the outcomes."
        section.draw(lambda ax: WeightsDisplay.from_estimator(self.fit, self.X, ax=ax), (6.4, 3.8))

    def sensitivity(self, section: Section) -> None:
        # The fit itself has said what there is to say about the data.
        with collecting():
            posed = pose_sweep("sensitivity", self.fit, self.X, self.y, self.fit_params)
            own, breakdown = self._result.bound.value, find_breakdown(*posed, 0.0)
        table = sweep(*posed, bounds_around(own), checks_noise=False)
        section.about = "The bound is an assumption. These are the results under other bounds."
        section.draw(SensitivityDisplay(table, self._result.outcome, own, breakdown).plot, (6.4, 5))
        _show_table(section, table.set_index("bound", drop=False), "Bound", has_bounds=False)
        holds_zero = any(low <= 0 <= high for low, high in self.fit.result_.conf_set())
        if holds_zero:
            change = f"Going down, it first excludes 0 at {breakdown:.3g}."
            change = change if breakdown else "So it does at every smaller bound tried."
        else:
            change = f"Going up, it first reaches 0 at {breakdown:.3g}."
            change = change if breakdown < inf else "So it does at every larger bound."
        verb = "contains" if holds_zero else "excludes"
        section.findings.append(
            f"At the fitted bound of {own:.3g}, the interval {verb} 0. {change}"
        )

    def density(self, section: Section) -> None:
        given = dict(self.fit_params)
        if "Sample weights" in dict(self._result.rows):
            section.about = "The sample weights are not counts, so each row counts once. "
            given.pop("sample_weight")
        test = density_test(self.fit, self.X, **given)
        section.about += "A test of whether units sorted across the cutoff."
        section.draw(lambda ax: DensityDisplay.from_test(test, ax=ax), (6.4, 3.8))
        _show_summary(section, test.summary())
        section.table = test.to_frame()

    def covariates(self, section: Section) -> None:
        if self.placebos is None:
            raise ValueError("No predetermined outcomes were given as placebos.")
        is_fuzzy = isinstance(self.fit, FuzzyRD)
        given = {name: values for name, values in self.fit_params.items() if name != "takeup"}
        table = placebo(
            self.fit.sharp_estimator() if is_fuzzy else self.fit, self.X, self.placebos, **given
        )
        section.about = "Outcomes that were fixed beforehand, on which there can be no effect."
        _show_checks(section, ComparisonDisplay(table, scale=spreads(self.placebos)), "Outcome")

    def false_cutoffs(self, section: Section) -> None:
        table = placebo_cutoffs(self.fit, self.X, self.y, **self.fit_params)
        section.about = "Fits at other cutoffs, each within one arm, where no treatment starts."
        _show_checks(section, ComparisonDisplay(table, self._result.outcome), "Cutoff")

    def donut(self, section: Section) -> None:
        table = donut(self.fit, self.X, self.y, **self.fit_params)
        section.about = "Fits without the rows nearest the cutoff, at the full fit's bound."
        _show_checks(section, ComparisonDisplay(table, self._result.outcome), "Radius", False)


def _show_summary(section: Section, summary: Summary) -> None:
    section.rows = [list(row) for row in summary.rows]
    section.findings += summary.notes


def _show_checks(
    section: Section, display: ComparisonDisplay, label: str, has_bounds: bool = True
) -> None:
    table = display.table
    section.draw(display.plot, (6.4, 1.3 + 0.28 * len(table)))
    _show_table(section, table, label, has_bounds)
    n_holding = sum(any(a <= 0 <= b for a, b in pieces) for pieces in style.confidence_sets(table))
    section.findings.append(f"{n_holding} of the {len(table)} intervals contain 0.")


def _show_table(section: Section, table: pd.DataFrame, label: str, has_bounds: bool) -> None:
    interval = f"{show_level(table['confidence_level'].iloc[0])} interval"
    section.table = table
    section.header = [label, "Estimate", interval, "p-value", *["Bound"] * has_bounds]
    for (key, row), pieces in zip(table.iterrows(), style.confidence_sets(table), strict=True):
        show = number_format(row["half_width"])
        cells = [show(row["estimate"]), show_set(pieces, show), show_p_value(row["p_value"])]
        section.rows.append([style.show_label(key), *cells, *[f"{row['bound']:.3g}"] * has_bounds])
