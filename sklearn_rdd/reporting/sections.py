"""What the report says: a fit, then each check that applies to it. Findings, and no verdict."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd.diagnostics.breakdown import find_breakdown
from sklearn_rdd.diagnostics.density.sorting import DensityTest, density_of, has_whole_weights
from sklearn_rdd.diagnostics.donut import donut_table
from sklearn_rdd.diagnostics.false_cutoffs import false_cutoff_table
from sklearn_rdd.diagnostics.manipulation import DEFAULT_SHARES, manipulation_table
from sklearn_rdd.diagnostics.placebos import Placebos, without_covariates
from sklearn_rdd.diagnostics.sensitivity import Sweep, bounds_around
from sklearn_rdd.estimators.base import RDEstimator
from sklearn_rdd.estimators.memory import has_own_fit
from sklearn_rdd.exceptions import NotApplicableError, collecting
from sklearn_rdd.plots import (
    ComparisonDisplay,
    DensityDisplay,
    RDDisplay,
    SensitivityDisplay,
    WeightsDisplay,
    style,
)
from sklearn_rdd.refitting.call import FitCall
from sklearn_rdd.reporting.page import Section
from sklearn_rdd.reporting.tables import show_p_value
from sklearn_rdd.results.result import contains
from sklearn_rdd.results.summary import Summary, number_format, show_level, show_set

# The pictures' widths and heights, in inches.
_WIDTH = 6.4
_ONE_PANEL = (_WIDTH, 4.4)
_TWO_PANELS = (10, 4.4)
_LOW = (_WIDTH, 3.8)
_TALL = (_WIDTH, 5)
# A forest plot has a margin, and grows with its lines.
_FOREST_MARGIN = 1.3
_FOREST_LINE = 0.28
# The share of sorted units that the densities suggest is rough, so it is given in whole percent.
_SHARE_DECIMALS = 2


@dataclass
class Sections:
    """Each public method fills one section, or says by a NotApplicableError why it cannot."""

    fit: RDEstimator
    call: FitCall
    placebos: Placebos | None
    # Once its section has been filled.
    density_test: DensityTest | None = None

    def summary(self, section: Section) -> None:
        _show_summary(section, self.fit.summary())
        section.table = self.fit.to_frame()

    def outcome(self, section: Section) -> None:
        section.about = "Binned means, with a curve in each arm that ends at the estimate."
        y = self.call.arrays.get("y")
        takeup = self.call.arrays.get("takeup")

        def draw(ax: Any) -> None:
            RDDisplay.from_estimator(self.fit, self.call.X, y, takeup=takeup, ax=ax)

        self._draw_rows(section, draw, _TWO_PANELS if "takeup" in self.call.roles else _ONE_PANEL)

    def weights(self, section: Section) -> None:
        section.about = "The estimate is the sum of these weights times the outcomes."
        self._draw_rows(
            section, lambda ax: WeightsDisplay.from_estimator(self.fit, self.call.X, ax=ax), _LOW
        )

    def sensitivity(self, section: Section) -> None:
        # The fit itself has said what there is to say about the data.
        with collecting():
            sweep = Sweep.of(self.call, "sensitivity")
            breakdown = find_breakdown(sweep, 0.0)
        fitted_bound = self.fit.result_.provenance.bound.value
        table = sweep.table(bounds_around(fitted_bound), checks_noise=False)

        section.about = "The bound is an assumption. These are the results under other bounds."
        display = SensitivityDisplay(table, self._outcome_name, fitted_bound, breakdown)
        section.draw(display.plot, _TALL)
        _show_table(section, table.set_index("bound", drop=False), "Bound", has_bounds=False)

        contains_zero = contains(self.fit.result_, 0)
        section.findings.append(_describe_breakdown(fitted_bound, contains_zero, breakdown))

    def density(self, section: Section) -> None:
        call = self.call
        if not has_whole_weights(call):
            section.about = "The sample weights are not whole, so each row counts once. "
            call = call.without("sample_weight")
        test = density_of(call)

        section.about += "A test of whether units sorted across the cutoff."
        section.draw(lambda ax: DensityDisplay.from_test(test, ax=ax), _LOW)
        _show_summary(section, test.summary())
        section.table = test.to_frame()
        self.density_test = test

    def sorting(self, section: Section) -> None:
        """It stays empty, and so off the page, unless the density test has rejected."""
        test = self.density_test
        confidence_level = self.fit.result_.inference.confidence_level
        if test is None or test.p_value_ >= 1 - confidence_level:
            return

        call = self.call.inside_own_fit()
        had_covariates = call.roles.covariates is not None
        if had_covariates:
            call = without_covariates(call)

        # Those who sorted may lack outcomes more or less often than the others, and one arm more
        # often than the other. The data cannot tell which, so each count suggests a share.
        toward = "treated" if test.estimate_ > 0 else "control"
        suggested = [_suggested_share(test, toward)]
        complete = _density_of_complete_rows(call)
        if complete is not None:
            suggested.append(_suggested_share(complete, toward))
        shares = sorted({*DEFAULT_SHARES, *(share for share in suggested if share < 1)})

        section.about = (
            "The density test rejects. These are bounds on the effect for units that did not sort, "
            f"if a given share of the {toward} units at the cutoff did."
        )
        if had_covariates:
            section.about += " They are without the covariates."

        _show_bounds(section, manipulation_table(call, shares, toward), confidence_level)
        section.findings.append(
            f"The two densities suggest a share of {suggested[0]:.0%}. That is an estimate, "
            "and the intervals do not allow for its error."
        )
        if complete is not None:
            section.findings.append(
                "Densities that leave out incomplete rows, as the bounds do, suggest "
                f"{suggested[1]:.0%}. Which share applies depends on who lacks an outcome, so go "
                "by the larger."
            )

    def covariates(self, section: Section) -> None:
        if self.placebos is None:
            raise NotApplicableError("No predetermined outcomes were given as placebos.")
        table = self.placebos.table(self.call.reduced_form())

        section.about = "Outcomes that were fixed beforehand, on which there can be no effect."
        if self.call.roles.covariates is not None:
            section.about += " A covariate among them is tested without balancing it."
        display = ComparisonDisplay(table, scale=self.placebos.standard_deviations())
        _show_checks(section, display, "Outcome")

        joint_p_value = show_p_value(table["adjusted_p_value"].min())
        section.findings.append(
            f"The joint test that none of them jumps has a p-value of {joint_p_value}, by Holm's "
            "rule."
        )

    def false_cutoffs(self, section: Section) -> None:
        display = ComparisonDisplay(false_cutoff_table(self.call), self._outcome_name)
        section.about = "Fits at other cutoffs, each within one arm, where no treatment starts."
        _show_checks(section, display, "Cutoff")

    def donut(self, section: Section) -> None:
        display = ComparisonDisplay(donut_table(self.call), self._outcome_name)
        section.about = "Fits without the rows nearest the cutoff, at the full fit's bound."
        _show_checks(section, display, "Radius", has_bounds=False)

    def _draw_rows(
        self, section: Section, on_axes: Callable[[Any], Any], size: tuple[float, float]
    ) -> None:
        """A picture of the fit's data, which a subclass's own `fit` may have changed on the way."""
        try:
            section.draw(on_axes, size)
        except ValueError as error:
            if has_own_fit(self.fit):
                raise NotApplicableError(f"The estimator has a fit of its own. {error}") from error
            raise

    @property
    def _outcome_name(self) -> str:
        return self.fit.result_.provenance.outcome


def _describe_breakdown(fitted_bound: float, contains_zero: bool, breakdown: float) -> str:
    start = f"At the fitted bound of {fitted_bound:.3g}, the interval"
    if contains_zero and breakdown > 0:
        return f"{start} contains 0. Going down, it first excludes 0 at {breakdown:.3g}."
    if contains_zero:
        return f"{start} contains 0. So it does at every smaller bound tried."
    if breakdown < inf:
        return f"{start} excludes 0. Going up, it first reaches 0 at {breakdown:.3g}."
    return f"{start} excludes 0. So it does at every larger bound."


def _show_summary(section: Section, summary: Summary) -> None:
    section.rows = [list(line) for line in summary.rows]
    section.findings += summary.notes


def _show_checks(
    section: Section, display: ComparisonDisplay, label: str, has_bounds: bool = True
) -> None:
    table = display.table
    section.draw(display.plot, (_WIDTH, _FOREST_MARGIN + _FOREST_LINE * len(table)))
    _show_table(section, table, label, has_bounds)

    contain_zero = [
        any(low <= 0 <= high for low, high in pieces) for pieces in style.confidence_sets(table)
    ]
    section.findings.append(f"{sum(contain_zero)} of the {len(table)} intervals contain 0.")


def _suggested_share(test: DensityTest, toward: str) -> float:
    """One less the other arm's density over that of the arm that units sorted into."""
    control, treated = test.density_
    into, other = (treated, control) if toward == "treated" else (control, treated)
    if into <= other:
        return 0.0
    return round(min(1 - other / into, 1.0), _SHARE_DECIMALS)


def _density_of_complete_rows(call: FitCall) -> DensityTest | None:
    """None if no row is incomplete."""
    with collecting():
        fit_input = call.read().input
        if len(fit_input.missing_rows) == 0:
            return None

        complete = np.delete(np.arange(fit_input.header.n_rows), fit_input.missing_rows)
        return density_of(call.take(complete).without("sample_weight"))


def _show_bounds(section: Section, table: pd.DataFrame, confidence_level: float) -> None:
    section.table = table
    section.header = ["Share", "Lower", "Upper", f"{show_level(confidence_level)} interval"]

    show = number_format((table["conf_high"] - table["conf_low"]).min() / 2)
    for share, lower, upper, low, high in table.itertuples():
        interval = show_set([(low, high)], show)
        section.rows.append([f"{share:.0%}", show(lower), show(upper), interval])


def _show_table(section: Section, table: pd.DataFrame, label: str, has_bounds: bool) -> None:
    interval = f"{show_level(table['confidence_level'].iloc[0])} interval"
    section.table = table
    section.header = [label, "Estimate", interval, "p-value"]
    if has_bounds:
        section.header.append("Bound")

    for (key, record), pieces in zip(table.iterrows(), style.confidence_sets(table), strict=True):
        show = number_format(record["half_width"])
        cells = [
            style.show_label(key),
            show(record["estimate"]),
            show_set(pieces, show),
            show_p_value(record["p_value"]),
        ]
        if has_bounds:
            cells.append(f"{record['bound']:.3g}")
        section.rows.append(cells)
