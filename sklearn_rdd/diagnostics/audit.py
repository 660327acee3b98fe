"""The worst-case bias of anybody's weights."""

from dataclasses import replace
from typing import Any

from pandas.api.types import is_list_like
from scipy import sparse

from sklearn_rdd._typing import Data, EstimandName
from sklearn_rdd.data.columns import refuse_missing, to_floats
from sklearn_rdd.data.estimands import estimand_for
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.reading import read_observations
from sklearn_rdd.data.source import Source
from sklearn_rdd.data.stated_design import StatedDesign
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
    smoothness = resolve_smoothness(smoothness, derivative)
    gamma = to_floats(Source(X).beside(weights, "weights"), "weights")

    source = Source(X, missing="drop")
    if not is_list_like(cutoff):
        cutoff = [cutoff] * len(source.header)
    stated = StatedDesign(cutoff=cutoff, estimand=estimand_for(estimand, derivative))
    # Too few values for the class are no error here: the bias is then infinite.
    observations = read_observations(source, stated.with_arrays({"treatment": treatment}), order=1)
    refuse_missing(source.is_missing & (gamma != 0), "Among the rows that carry weight, X")

    design = Design(
        x=observations.x,
        treated=observations.treated,
        precision=observations.sample_weight,
        distance=observations.distance,
        estimand=estimand,
        derivative=derivative,
    )
    if len(observations.starts) < len(design):
        # Tied rows stay apart, as under covariates: their weights may cancel to rounding error.
        design = replace(design, covariates=sparse.csr_array((len(design), 0)))

    bound = check_number(bound, "bound")
    certified = certify(smoothness, design, gamma[observations.input_rows], bound)
    return certified.bias + abs(certified.offset)
