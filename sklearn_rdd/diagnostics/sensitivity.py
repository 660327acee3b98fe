"""The same data under many bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.data.parameters import as_list, check_number
from sklearn_rdd.exceptions import NotApplicableError, saying_once
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.refitting.workers import Task, run_tasks
from sklearn_rdd.results.result import AnyResult, Record, as_table

# The default bounds, as multiples of the estimator's own: 1/8 to 8, in steps of √2.
_MULTIPLES = 2.0 ** np.linspace(-3, 3, 13)


@saying_once()
def sensitivity(
    estimator: Any,
    X: Data,
    y: Data = None,
    *,
    bounds: Data = None,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> pd.DataFrame:
    """One row for each bound; by default 13, from 1/8 to 8 times the estimator's own.

    For `FuzzyRD` it is the outcome's bound that varies.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, sensitivity
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> sensitivity(OptimizedRD(), data.X, data.y, bounds=[5, 50])["half_width"].round(2).tolist()
    [0.06, 0.08]
    """
    sweep = Sweep.of(recall(estimator, X, y, fit_params), "sensitivity")
    if bounds is None:
        bounds = bounds_around(sweep.fitted_bound())
    return sweep.table(bounds, n_jobs)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A fit that is prepared once, and then solved at any bound."""

    outcome: Outcome
    rule: RuleAtBound
    is_lazy: bool = False

    @classmethod
    def of(cls, call: FitCall, tool: str) -> "Sweep":
        rule = call.settings.weight_rule.require_bound(tool)
        return cls(call.prepare(allows_cells=True), rule, call.is_lazy)

    def fitted_bound(self) -> float:
        """The estimator's own."""
        return self.rule.choose_bound(self.outcome).value

    def solve(self, bound: float, checks_noise: bool = False) -> AnyResult:
        return self.rule.with_bound(bound).solve(self.outcome, checks_noise)

    def table(
        self, bounds: Data, n_jobs: int | None = None, checks_noise: bool = True
    ) -> pd.DataFrame:
        values = [check_number(bound, "Each of bounds") for bound in as_list(bounds)]
        if not values:
            raise ValueError("bounds is empty; give at least one number.")

        # The noise is the same at every bound, and is checked at the middle one.
        middle = np.argsort(values)[len(values) // 2]
        tasks = [
            Task(f"At the bound {bound:.4g}", (self, bound, checks_noise and i == middle))
            for i, bound in enumerate(values)
        ]
        return as_table(run_tasks(_row_at, tasks, n_jobs), self.outcome.observations.estimand)


def bounds_around(fitted_bound: float) -> Floats:
    if fitted_bound == 0:
        raise NotApplicableError(
            "The estimator's own bound is 0, which sets no scale. Pass bounds."
        )
    return fitted_bound * _MULTIPLES


def _row_at(sweep: Sweep, bound: float, checks_noise: bool) -> Record:
    return sweep.solve(bound, checks_noise).row()
