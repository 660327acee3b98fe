"""The rows behind a fitted estimator. It does not keep them, so they are read again."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.analysis.pipelines import last_step
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.reading import read_study
from sklearn_rdd.data.table import Table
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.fitting.cross_fit import shared_bend
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.plots.style import plain
from sklearn_rdd.results.ratio import Ratio
from sklearn_rdd.results.record import Result


def result_and_input(estimator: Any, X: Data) -> tuple[Result | Ratio, Data]:
    """The fit's result, and X as the last step of a pipeline saw it."""
    check_is_fitted(final := last_step(estimator))
    has_head = isinstance(estimator, Pipeline) and len(estimator) > 1
    return final.result_, estimator[:-1].transform(X) if has_head else X


def reread(result: Result, X: Data, y: Data, **columns: Data) -> Observations:
    """As `fit` read them, whatever the parameters are now. Other data are refused."""
    table = Table(X, "drop")
    table.require_columns(result.columns, "the estimator")
    if table.n_rows != len(result.weights):
        raise ValueError(
            f"X has {table.n_rows} rows but the estimator was fitted to {len(result.weights)}. "
            "Pass the data of the fit."
        )
    table.is_missing[result.missing_rows] = True
    columns["treatment"] = result.treated if "treatment" in result.given else None
    # A fit of version 0.1.0 kept neither its sample weights nor its covariates' effects.
    if result.levels is not None:
        columns |= {"sample_weight": result.sample_weight, "uses_covariates": None}
    with collecting():
        observations = read_study(table, y, **result.reading | columns)
    assert result.treated is not None
    is_same = np.array_equal(observations.treated, result.treated[observations.input_rows])
    if not (is_same and _adds_up(observations.x, result.totals[0])):
        raise ValueError("These rows are not those of the fit. Pass the data of the fit.")
    if observations.y is not None:
        terms = np.append(result.weights[observations.input_rows] * observations.y, result.offset)
        if not (_adds_up(terms, result.estimate) and _adds_up(observations.y, result.totals[1])):
            raise ValueError(
                f"{observations.y_name} is not the outcome of the fit. Pass the data of the fit, or fit "
                "the estimator to this outcome."
            )
    return observations


def _adds_up(values: Floats, total: float) -> bool:
    return not abs(values.sum() - total) > 1e-9 * np.abs(values).sum()


def outcome_and_levels(
    result: Result, observations: Observations
) -> tuple[Floats, tuple[float, float], bool]:
    """The outcome less the covariates' effects, the arms' levels, and whether it was adjusted."""
    assert observations.y is not None
    if result.levels is not None:
        if result.adjustment is None:
            return observations.y, result.levels, False
        return observations.y - result.adjustment[observations.input_rows], result.levels, True
    weights, outcome = result.weights[observations.input_rows], observations.y
    total = WeightedSum(observations, np.flatnonzero(weights), weights[weights != 0], "local")
    if observations.covariates is not None and result.covariate_coef is not None:
        coefficients = result.covariate_coef.reindex(observations.covariates.names, fill_value=0.0)
        scaled = coefficients.to_numpy() * observations.covariates.scale
        outcome = outcome - total.centred(observations.covariates.matrix @ scaled)
    control = total.levels(
        outcome - shared_bend(total, outcome) if result.form == "shared" else outcome
    )[0]
    control -= result.offset / 2
    return outcome, (control, control + result.estimate), observations.covariates is not None


def axis_label(axis: Axis) -> str:
    return plain(f"{axis.name} ({axis.unit} from {axis.show(0.0)})" if axis.unit else axis.name)
