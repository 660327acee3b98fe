"""One fit for each of several points on a boundary."""

from typing import Any

import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.containers import as_table, column_of
from sklearn_rdd.data.header import Header
from sklearn_rdd.data.running import Region, read_running
from sklearn_rdd.effects.effects import Effects
from sklearn_rdd.estimators.base import RDEstimator
from sklearn_rdd.exceptions import naming, saying_once
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.prepare import prepare_elsewhere
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.refitting.workers import Task, run_tasks


@saying_once()
def effects_along_boundary(
    estimator: Any,
    X: Data,
    y: Data = None,
    points: Data = None,
    *,
    n_jobs: int | None = None,
    **fit_params: Data,
) -> Effects:
    """Fit a copy of an estimator or pipeline at each point, labelled 0, 1, and so on.

    The arms stay those of `treatment`, or of the estimator's own cutoff.

    Parameters
    ----------
    points : array-like or data frame of shape (m, d)
        In the units of the estimator's `cutoff`. A frame whose columns are named as the running
        variables is matched by name.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, effects_along_boundary
    >>> from sklearn_rdd.datasets import make_two_scores
    >>> data = make_two_scores(400, random_state=0)
    >>> rd = OptimizedRD(cutoff=(0, 0), bound=1)
    >>> effects = effects_along_boundary(rd, data.X, data.y, [(0, 0.5), (0.5, 0)])
    >>> low, high = effects.average().conf_int_
    >>> low < data.effect < high
    True
    """
    if points is None:
        raise ValueError("effects_along_boundary needs points, as in points=[(0, 0.5), (0.5, 0)].")

    call = recall(estimator, X, y, fit_params).inside_own_fit()
    design = call.settings.design
    if not design.estimand.is_at_cutoff:
        raise ValueError(
            'effects_along_boundary needs estimand="point": one effect for each point.'
        )

    source = call.source()
    running = design.roles.locate(source.header).running
    points = _read_points(points, source.header, running)
    if not design.has_own_region:
        # Each fit has its point as its cutoff, which must not move the arms.
        axes = read_running(source, running, design.cutoff).axes
        call = call.with_parameters(treated=Region.of(design.treated, axes))
    calls = [call.with_parameters(cutoff=tuple(point)) for point in points.itertuples(index=False)]

    # A window picks other rows at each point. Without one, they are read and ordered only once.
    shared = None
    if design.window is None:
        with naming("Point 0"):
            shared = calls[0].prepare()

    tasks = [Task(f"Point {i}", (at_point, shared, i == 0)) for i, at_point in enumerate(calls)]
    fits = dict(enumerate(map(call.as_given, run_tasks(_fit_at_point, tasks, n_jobs))))
    return Effects(fits, [None] * len(fits), source.n_rows, "point", points)


def _read_points(points: Data, header: Header, running: list[int]) -> pd.DataFrame:
    """A row for each point, and a column for each running variable."""
    if hasattr(points, "columns"):
        table = as_table(points)
        columns = [column_of(table, j) for j in range(table.shape[1])]
        frame = pd.concat(columns, axis=1).set_axis(list(table.columns), axis=1)
    else:
        frame = pd.DataFrame(points)

    names = [header.names[position] for position in running]
    if all(isinstance(name, str | tuple) and name in frame.columns for name in names):
        frame = frame[names]

    labels = [header.label(position) for position in running]
    if frame.shape[1] != len(running) or frame.empty:
        raise ValueError(
            f"points needs a row for each point and a column for each of {labels}; got the shape "
            f"{frame.shape}."
        )
    return frame.set_axis(labels, axis=1).reset_index(drop=True).rename_axis("point")


def _fit_at_point(call: FitCall, shared: Outcome | None, is_first: bool) -> RDEstimator:
    if shared is None:
        return call.fit()

    settings = call.settings
    outcome = shared
    if not is_first:
        outcome = prepare_elsewhere(shared, settings, call.X, settings.design.cutoff)
    return call.estimator.copy_with().set_result(settings.weight_rule.solve(outcome))
