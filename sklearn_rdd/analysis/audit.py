"""The worst-case bias of anybody's weights."""

from dataclasses import replace
from typing import Any

from pandas.api.types import is_list_like
from scipy import sparse

from sklearn_rdd._typing import Data, EstimandName
from sklearn_rdd.data.columns import refuse_missing, to_floats
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.reading import read_study
from sklearn_rdd.data.table import Table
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
    estimand: EstimandName = "point",
    derivative: int = 0,
) -> float:
    """The largest bias of `weights @ y` over a smoothness class; inf if it has no limit.

    It has none unless the weights reproduce, to a relative 1e-9, the polynomials that the class
    leaves free. Every column of X is a running variable, and one cutoff may serve them all.
    Without `treatment`, rows at or above it are treated. With several running variables the
    result is a proven upper bound rather than the exact worst case. Rows without weight may have
    missing values. With `derivative=1` the weights estimate a kink, and the default class is of
    order 3.

    Examples
    --------
    >>> from sklearn_rdd import worst_case_bias
    >>> round(worst_case_bias([-2, -1, 1, 2], [1, -2, 2, -1], bound=1), 6)
    2.0
    """
    smoothness, table = resolve_smoothness(smoothness, derivative), Table(X, "drop")
    by_row = to_floats(Table(X).beside(weights, "weights"), "weights")
    cutoff = cutoff if is_list_like(cutoff) else [cutoff] * table.n_columns
    target: dict[str, Any] = {"estimand": estimand, "derivative": derivative}
    observations = read_study(table, None, order=1, cutoff=cutoff, treatment=treatment, **target)
    refuse_missing(table.is_missing & (by_row != 0), "Among the rows that carry weight, X")
    design = Design(
        observations.x,
        observations.treated,
        observations.sample_weight,
        observations.distance,
        **target,
    )
    if len(observations.starts) < len(design):
        # Tied rows stay apart, as under covariates: their weights may cancel to rounding error.
        design = replace(design, covariates=sparse.csr_array((len(design), 0)))
    certified = certify(
        smoothness, design, by_row[observations.input_rows], check_number(bound, "bound")
    )
    return certified.bias + abs(certified.offset)
