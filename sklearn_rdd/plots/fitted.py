"""The rows behind a fitted estimator."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Data
from sklearn_rdd.sample.axes import Axis
from sklearn_rdd.sample.reading import read_study
from sklearn_rdd.sample.study import Study
from sklearn_rdd.sample.table import Table


def reread(estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> tuple[Any, Study]:
    """Estimators do not keep their data, so it is read again as `fit` read it."""
    if isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    check_is_fitted(estimator)
    fit, table = getattr(estimator, "reduced_form_", estimator), Table(X, "drop")
    table.require_columns(fit.result_.columns, type(fit).__name__)
    if table.n_rows != len(fit.weights_):
        raise ValueError(
            f"X has {table.n_rows} rows but the estimator was fitted to {len(fit.weights_)}. "
            "Pass the data of the fit."
        )
    table.is_missing[fit.result_.missing_rows] = True
    treatment = fit.treated_ if "treatment" in fit.result_.given else None
    study = read_study(
        table, y, **fit.result_.reading, treatment=treatment, sample_weight=sample_weight
    )
    if (study.treated != fit.treated_[study.input_rows]).any():
        raise ValueError("These rows are not in the arms of the fit. Pass the data of the fit.")
    return fit, study


def axis_label(axis: Axis) -> str:
    return f"{axis.name} ({axis.unit} from {axis.show(0.0)})" if axis.unit else axis.name
