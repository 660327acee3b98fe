"""One fit for each of several points on a boundary."""

from dataclasses import replace
from typing import Any

import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.analysis.effects import Effects
from sklearn_rdd.analysis.pipelines import split, with_setting
from sklearn_rdd.analysis.tasks import run_tasks
from sklearn_rdd.data.running import assign_arms, choose_columns, read_running
from sklearn_rdd.data.table import Table
from sklearn_rdd.estimators.base import adopt, settings_of
from sklearn_rdd.exceptions import naming
from sklearn_rdd.fitting.pose import Problem, pose, pose_elsewhere
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.fitting.solve import solve
from sklearn_rdd.results.ratio import Ratio
from sklearn_rdd.results.record import Result


def effects_along_boundary(
    estimator: Any,
    X: Data,
    y: Data,
    points: Data,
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
    final, X, fit_params, wrap = split(estimator, X, y, fit_params)
    settings = settings_of(final)
    if settings.estimand != "point":
        raise ValueError(
            'effects_along_boundary needs estimand="point": one effect for each point.'
        )
    table = Table(X, settings.missing)
    running = choose_columns(table, settings.running, settings.covariates)[0]
    points = _read_points(
        points, [table.names[j] for j in running], list(map(table.label, running))
    )
    if fit_params.get("treatment") is None and not callable(settings.treated):
        x, _, stored = read_running(table, running, settings.cutoff, is_cutoff_used=True)
        fit_params["treatment"] = assign_arms(settings.treated, x, stored)
    cutoffs = [tuple(point) for point in points.itertuples(index=False)]
    subjects = [f"Point {label}" for label in points.index]
    shared = None
    if settings.window is None:
        with naming(subjects[0]):
            shared = pose(replace(settings, cutoff=cutoffs[0]), X, y, **fit_params)
    given = (X, y, fit_params) if shared is None else (X, None, {})
    tasks = [(shared, replace(settings, cutoff=c), i == 0, *given) for i, c in enumerate(cutoffs)]
    fits = {
        label: wrap(adopt(with_setting(final, cutoff=cutoffs[label]), result))
        for label, result in enumerate(run_tasks(_solve_at, tasks, n_jobs, subjects))
    }
    return Effects(fits, [None] * len(fits), table.n_rows, "point", points)


def _read_points(points: Data, names: list[Any], labels: list[str]) -> pd.DataFrame:
    frame = points.to_pandas() if hasattr(points, "to_pandas") else pd.DataFrame(points)
    if all(isinstance(name, str) for name in names) and set(names) <= set(frame.columns):
        frame = frame[names]
    if frame.shape[1] != len(names) or frame.empty:
        raise ValueError(
            f"points needs a row for each point and a column for each of {labels}; got the shape "
            f"{frame.shape}."
        )
    return frame.set_axis(labels, axis=1).reset_index(drop=True).rename_axis("point")


def _solve_at(
    shared: Problem | None, settings: Settings, is_first: bool, X: Data, y: Data, fit_params: Any
) -> Result | Ratio:
    """A window picks other rows at each point, and then there is nothing to share."""
    if shared is None:
        return solve(pose(settings, X, y, **fit_params), settings)
    return solve(shared if is_first else pose_elsewhere(shared, settings, X), settings)
