"""The worst-case bias of anybody's weights."""

from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from sklearn_rdd._typing import Data, Estimand
from sklearn_rdd.sample.columns import Table, to_floats
from sklearn_rdd.sample.parameters import check_number
from sklearn_rdd.sample.reading import read_study
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import certify, resolve_smoothness
from sklearn_rdd.solvers.design import Design


def worst_case_bias(
    X: Data,
    weights: Data,
    *,
    bound: float,
    cutoff: Any = 0.0,
    treatment: Data = None,
    smoothness: SmoothnessClass | None = None,
    estimand: Estimand = "point",
) -> float:
    """The largest bias of `weights @ y` over a smoothness class; inf if it has no limit.

    It has none unless the weights reproduce, to a relative 1e-9, the polynomials that the class
    leaves free. Every column of X is a running variable, and one cutoff may serve them all.
    Without `treatment`, rows at or above it are treated. With several running variables the
    result is a proven upper bound rather than the exact worst case.
    """
    smoothness, table = resolve_smoothness(smoothness), Table(X)
    cutoff = cutoff if is_list_like(cutoff) else [cutoff] * table.n_columns
    study = read_study(table, None, order=1, cutoff=cutoff, treatment=treatment, estimand=estimand)
    by_row = to_floats(table.beside(weights, "weights"), "weights")[study.input_rows]
    design = Design(study.x, study.treated, study.weight, study.distance, estimand)
    by_point = np.add.reduceat(by_row, study.starts)
    certified = certify(
        smoothness, design.merge(study.starts), by_point, check_number(bound, "bound")
    )
    return certified.bias + abs(certified.offset)
