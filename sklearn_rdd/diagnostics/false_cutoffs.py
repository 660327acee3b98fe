"""Fits at other cutoffs, where no treatment starts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats, Integers
from sklearn_rdd.data.containers import single_column
from sklearn_rdd.data.distances import is_in_window
from sklearn_rdd.data.engine.reading import CellObservations
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.roles import TAKEUP_ROLES
from sklearn_rdd.data.running import read_running
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.diagnostics.subsets import Subset, fit_subsets
from sklearn_rdd.exceptions import NotApplicableError, saying_once
from sklearn_rdd.refitting.call import FitCall, recall

# Of each arm. They leave a fifth of it on either side, for the fit.
_QUANTILES = np.linspace(0.2, 0.8, 5)


@saying_once()
def placebo_cutoffs(
    estimator: Any,
    X: Data,
    y: Data = None,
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
    call = recall(estimator, X, y, fit_params, unused=TAKEUP_ROLES)
    return false_cutoff_table(call, cutoffs, n_jobs)


def false_cutoff_table(
    call: FitCall, cutoffs: Data = None, n_jobs: int | None = None
) -> pd.DataFrame:
    call = call.reduced_form()
    design = call.settings.design

    # The window moves with the cutoff, so each false one may need any of the rows.
    observations = call.with_parameters(window=None).read(allows_cells=True)
    if len(observations.axes) > 1:
        raise NotApplicableError(
            f"placebo_cutoffs supports one running variable; got {len(observations.axes)}."
        )

    if isinstance(observations, CellObservations):
        subsets = _subsets_in_engine(call, observations, cutoffs)
        return fit_subsets(call, subsets, "cutoff", cutoffs is None, n_jobs)

    source = call.source()
    running = design.roles.locate(source.header).running
    are_defaults = cutoffs is None
    if are_defaults:
        cutoffs = source.column(running[0]).iloc[_rows_at_quantiles(observations, design.window)]
    cutoffs = _listed(cutoffs)

    # At a false cutoff the same side counts as treated as at the real one.
    if design.has_own_region:
        control_mean, treated_mean = (observations.x[arm].mean() for arm in observations.arms)
        comparison = ">=" if treated_mean > control_mean else "<"
        call = call.without("treatment").resolved().with_parameters(treated=comparison)

    subsets = []
    for cutoff in cutoffs:
        from_cutoff = read_running(source, running, cutoff)
        x = from_cutoff.x[observations.input_rows, 0]
        arm, rows = _stretch_around(observations, x)
        has_both_sides = len(rows) > 0 and x[rows].min() < 0 < x[rows].max()
        if not has_both_sides and not are_defaults:
            raise _outside_an_arm(cutoff)

        # Durations of every library and unit get one kind of label.
        (axis,) = from_cutoff.axes
        label = axis.cutoff if isinstance(axis.cutoff, pd.Timedelta) else cutoff

        input_rows = np.sort(observations.input_rows[rows])
        moved = call.with_parameters(cutoff=cutoff)
        subsets.append(Subset(label, moved, input_rows, {"arm": ARM_NAMES[arm]}))
    return fit_subsets(call, subsets, "cutoff", are_defaults, n_jobs)


def _subsets_in_engine(call: FitCall, cells: CellObservations, cutoffs: Data) -> list[Subset]:
    """The arms are the two sides of the real cutoff, and their cells say how far each reaches."""
    rows = cells.rows
    if cutoffs is None:
        cutoffs = list(
            map(rows.axis.value, _offsets_at_quantiles(cells, call.settings.design.window))
        )

    subsets = []
    for cutoff in _listed(cutoffs):
        offset = rows.offset_of(cutoff)
        arm = int(rows.is_treated(offset))
        in_arm = cells.sums.take(cells.arms[arm])
        if not in_arm.low.min() < offset < in_arm.high.max():
            raise _outside_an_arm(cutoff)

        is_treated = rows.is_treated(rows.x)
        own_arm = rows.source.where(is_treated if arm else ~is_treated)
        moved = call.with_parameters(cutoff=cutoff)
        subsets.append(Subset(cutoff, moved, own_arm, {"arm": ARM_NAMES[arm]}))
    return subsets


def _offsets_at_quantiles(cells: CellObservations, window: Any) -> Floats:
    """The least value of the cell that holds each quantile, unless that ends the arm."""
    is_inside = np.ones(len(cells), dtype=bool) if window is None else is_in_window(cells, window)

    offsets = []
    for arm in cells.arms:
        inside = cells.sums.take(arm.start + np.flatnonzero(is_inside[arm]))
        n_up_to = np.cumsum(inside.n_rows)
        lows = inside.low[np.searchsorted(n_up_to, _QUANTILES * n_up_to[-1], "right")]
        offsets.append(lows[(inside.low[0] < lows) & (lows < inside.high[-1])])
    if not any(map(len, offsets)):
        raise NotApplicableError("No default cutoff has values of its arm on both sides.")
    return np.unique(np.concatenate(offsets))


def _outside_an_arm(cutoff: Any) -> ValueError:
    return ValueError(
        f"The false cutoff {cutoff!r} must lie inside one arm, with rows of that arm on both sides "
        "of it."
    )


def _listed(cutoffs: Data) -> list[Any]:
    listed = _as_given(cutoffs)
    if not listed:
        raise ValueError("cutoffs is empty; give at least one.")
    return listed


def _as_given(cutoffs: Data) -> list[Any]:
    """Each as it was given: beside a duration, NumPy and pandas would make a number one too."""
    if isinstance(cutoffs, Mapping):
        cutoffs = cutoffs.values()
    if hasattr(cutoffs, "__array__") and np.ndim(cutoffs):
        return single_column(cutoffs, "cutoffs").tolist()
    return list(cutoffs) if pd.api.types.is_list_like(cutoffs) else [cutoffs]


def _rows_at_quantiles(observations: Observations, window: Any) -> Integers:
    """Input rows with distinct values, at the quantiles of each arm's rows inside the window."""
    if window is not None:
        observations = observations.take(is_in_window(observations, window))

    rows: list[int] = []
    for arm in observations.arms:
        rows.extend(arm.start + (_QUANTILES * (arm.stop - arm.start)).astype(int))

    _, distinct = np.unique(observations.x[rows, 0], return_index=True)
    return observations.input_rows[np.array(rows)[distinct]]


def _stretch_around(observations: Observations, x: Floats) -> tuple[int, Integers]:
    """The arm in which x changes sign, and its rows up to the other arm on either side."""
    arm = int(observations.treated[np.abs(x).argmin()])
    is_in_arm = observations.treated == arm

    other_arm = x[~is_in_arm]
    low = other_arm.max(where=other_arm < 0, initial=-np.inf)
    high = other_arm.min(where=other_arm >= 0, initial=np.inf)
    return arm, np.flatnonzero(is_in_arm & (low <= x) & (x <= high))
