"""Refits on part of the rows: at false cutoffs, and with a hole around the real one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats, Integers
from sklearn_rdd.analysis.pipelines import pose_sweep, unwrap
from sklearn_rdd.analysis.tasks import run_tasks
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.reading import read_study
from sklearn_rdd.data.running import choose_columns, read_running
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.data.subsets import take_rows
from sklearn_rdd.data.table import Table
from sklearn_rdd.estimators.base import settings_of
from sklearn_rdd.exceptions import CertificationError, warn
from sklearn_rdd.fitting.pose import pose
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.fitting.solve import solve
from sklearn_rdd.results.ratio import Ratio, outcome_part
from sklearn_rdd.results.record import as_table

Refit = tuple[Any, Settings, Integers, dict[str, Any]]
_QUANTILES = np.linspace(0.2, 0.8, 5)
_SHARES_LEFT_OUT = np.array([0.02, 0.05, 0.1, 0.15, 0.2])
# Distances this close are equal, however they were rounded.
_SLACK = 1e-6


def placebo_cutoffs(
    estimator: Any,
    X: Data,
    y: Data,
    *,
    cutoffs: Data = None,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> pd.DataFrame:
    """One row for each false cutoff, where the interval should contain 0.

    Each is fitted within its own arm, so that the real jump cannot enter, and gets its own bound
    unless the estimator has a number. For `FuzzyRD` the rows are jumps in the outcome alone, since
    a false cutoff has no first stage. For one running variable.

    Parameters
    ----------
    cutoffs : array-like or None, default=None
        None is five quantiles, from 0.2 to 0.8, in each arm.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, placebo_cutoffs
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(5000, random_state=0)
    >>> placebo_cutoffs(OptimizedRD(), data.X, data.y, cutoffs=[-0.3, 0.2])["arm"].tolist()
    ['control', 'treated']
    """
    estimator, X, fit_params = unwrap(estimator, X, y, fit_params)
    settings = replace(settings_of(estimator), is_fuzzy=False)
    fit_params.pop("takeup", None)
    table, everywhere = Table(X, settings.missing), replace(settings, window=None)
    observations = read_study(table, y, **everywhere.reading, **fit_params)
    if observations.x.shape[1] > 1:
        raise ValueError(
            f"placebo_cutoffs supports one running variable; got {observations.x.shape[1]}."
        )
    running = choose_columns(table, settings.running, settings.covariates)[0]
    if is_default := cutoffs is None:
        cutoffs = table.column(running[0]).iloc[_at_quantiles(observations, settings.window)]
    if not (cutoffs := pd.Series(cutoffs).tolist()):
        raise ValueError("cutoffs is empty; give at least one.")
    # At a false cutoff the same side counts as treated as at the real one.
    rule = settings.treated
    if fit_params.pop("treatment", None) is not None or callable(rule):
        rule = (
            ">="
            if observations.x[observations.arms[1]].mean()
            > observations.x[observations.arms[0]].mean()
            else "<"
        )
    refits: list[Refit] = []
    for cutoff in cutoffs:
        x = read_running(table, running, cutoff, is_cutoff_used=True)[0][observations.input_rows, 0]
        side, rows = _stretch_around(observations, x, cutoff, is_default)
        own = replace(settings, cutoff=cutoff, treated=rule)
        refits.append(
            (cutoff, own, np.sort(observations.input_rows[rows]), {"arm": ARM_NAMES[side]})
        )
    return _refit("cutoff", refits, is_default, n_jobs, X, y, fit_params)


def _at_quantiles(observations: Observations, window: float | None) -> Integers:
    rows = []
    for arm in observations.arms:
        near = arm.start + np.flatnonzero(observations.distance[arm] <= (window or np.inf))
        rows += list(near[(_QUANTILES * len(near)).astype(int)] if len(near) else [])
    first = np.unique(observations.x[rows, 0], return_index=True)[1]
    return observations.input_rows[np.array(rows)[first]]


def _stretch_around(
    observations: Observations, x: Floats, cutoff: Any, is_default: bool
) -> tuple[int, Integers]:
    """The arm in which x changes sign, and its rows up to the other arm on either side."""
    side = int(observations.treated[np.abs(x).argmin()])
    other, is_own = x[observations.treated != side], observations.treated == side
    low, high = (
        other.max(where=other < 0, initial=-np.inf),
        other.min(where=other >= 0, initial=np.inf),
    )
    rows = np.flatnonzero(is_own & (low <= x) & (x <= high))
    if not is_default and not (len(rows) and x[rows].min() < 0 < x[rows].max()):
        raise ValueError(
            f"The false cutoff {cutoff!r} must lie inside one arm, with rows of that arm on both "
            "sides of it."
        )
    return side, rows


def donut(
    estimator: Any,
    X: Data,
    y: Data,
    *,
    radii: Data = None,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> pd.DataFrame:
    """One row for each radius, without the rows that are closer than that to the cutoff.

    The bound stays that of the full fit, so it is an assumption about the mean inside the hole too.
    For `FuzzyRD` both bounds stay, and both stages leave the rows out. For the weighted estimand
    the distance is to the other arm.

    Parameters
    ----------
    radii : array-like or None, default=None
        None is 0, which is the full fit, and five that leave out up to a fifth of the rows that
        carry weight, or the five nearest values of a coarse score.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, donut
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(5000, random_state=0)
    >>> table = donut(OptimizedRD(), data.X, data.y, radii=[0, 0.02, 0.05])
    >>> table["max_bias"].is_monotonic_increasing
    True
    """
    estimator, X, fit_params = unwrap(estimator, X, y, fit_params)
    problem, settings = pose_sweep("donut", estimator, X, y, fit_params)
    observations, full = problem.observations, solve(problem, settings)
    settings = replace(settings, bound=outcome_part(full).bound.value)
    if isinstance(full, Ratio):
        settings = replace(settings, takeup_bound=full.first_stage.bound.value)
    if is_default := radii is None:
        radii = _default_radii(observations.distance, outcome_part(full).weights)
    refits: list[Refit] = []
    for radius in (check_number(r, "Each of radii") for r in np.ravel(radii).tolist()):
        rows = np.sort(observations.input_rows[observations.distance >= radius * (1 - _SLACK)])
        refits.append((radius, settings, rows, {"n_left_out": len(observations.x) - len(rows)}))
    if not refits:
        raise ValueError("radii is empty; give at least one.")
    return _refit("radius", refits, is_default, n_jobs, X, y, fit_params)


def _default_radii(distance: Floats, weights: Floats) -> list[float]:
    distance = np.sort(distance)
    firsts = np.flatnonzero(np.diff(distance, prepend=-np.inf) > _SLACK * distance)
    n_carrying, steps = np.abs(weights).sum() ** 2 / (weights @ weights), np.arange(1, 6)
    ranks = np.searchsorted(firsts, _SHARES_LEFT_OUT * n_carrying)
    # Each radius leaves out at least one more value than the last.
    ranks = np.maximum.accumulate(np.maximum(ranks - steps, 0)) + steps
    return [0.0, *(float(f"{r:.7g}") for r in distance[firsts[ranks[ranks < len(firsts)]]])]


def _refit(
    name: str,
    refits: list[Refit],
    may_skip: bool,
    n_jobs: int | None,
    X: Data,
    y: Data,
    fit_params: dict[str, Data],
) -> pd.DataFrame:
    """Each refit is a label, its settings, its rows of the input, and further columns."""
    given, n_rows = {"X": X, "y": y, **fit_params}, Table(X).n_rows
    tasks = [(settings, rows, n_rows, given, may_skip) for _, settings, rows, _ in refits]
    shown = [f"{label:.6g}" if isinstance(label, float) else label for label, *_ in refits]
    found = run_tasks(_row, tasks, n_jobs, [f"At the {name} {label}" for label in shown])
    kept = [
        (label, row | more) for (label, *_, more), row in zip(refits, found, strict=True) if row
    ]
    if not kept:
        raise ValueError(f"No default {name} leaves enough values of the running variable to fit.")
    labels, rows = zip(*kept, strict=True)
    return as_table(rows, refits[0][1].derivative, pd.Index(labels, name=name))


def _row(
    settings: Settings, rows: Integers, n_rows: int, given: dict[str, Data], may_skip: bool
) -> dict[str, Any]:
    own = {name: take_rows(values, rows, n_rows, name) for name, values in given.items()}
    try:
        return solve(pose(settings, **own), settings).row()
    except (ValueError, CertificationError) as error:
        if not may_skip:
            raise
        warn(f"left out of the table. {error}")
        return {}
