"""The rows behind a fitted estimator. It does not keep X, so they are read again."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._compat.version1 import is_version1
from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.data.header import Header
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.reading import read_observations
from sklearn_rdd.data.roles import Roles
from sklearn_rdd.data.source import Source
from sklearn_rdd.data.stated_design import FitInput
from sklearn_rdd.exceptions import collecting, refuse_lazy
from sklearn_rdd.plots.cells import cells_as_observations
from sklearn_rdd.refitting.pipelines import as_last_step_saw, last_step
from sklearn_rdd.results.result import AnyResult, Result

# Two sums of the same terms differ by no more than this share of the terms' sizes.
_ROUNDING = 1e-9
_OTHER_ROWS = "These rows are not those of the fit. Pass the data of the fit."


def result_and_input(estimator: Any, X: Data) -> tuple[AnyResult, Data]:
    """The fit's result, and X as the last step of a pipeline saw it."""
    final = last_step(estimator)
    check_is_fitted(final)
    return final.result_, as_last_step_saw(estimator, X)


def reread(result: Result, X: Data, wanted: dict[str, Data]) -> Observations:
    """As `fit` read them, whatever the parameters are now. Other data are refused.

    `wanted` holds the roles that the picture needs, each with an array or None for the fit's own.
    """
    fit_input = result.provenance.input
    assert fit_input is not None and result.provenance.smoothness is not None

    cells = cells_as_observations(result)
    if cells is not None:
        if any(values is not None for values in wanted.values()):
            raise ValueError("A fit to a lazy frame is drawn from its own cells. Pass no arrays.")
        if "clusters" in wanted:
            refuse_lazy("An interval for each bin")
        return cells

    source = Source(X, missing="drop")
    roles = _roles_in(source.header, fit_input)
    if source.n_rows != fit_input.header.n_rows:
        raise ValueError(
            f"X has {source.n_rows} rows but the estimator was fitted to "
            f"{fit_input.header.n_rows}. Pass the data of the fit."
        )
    source.is_missing[fit_input.missing_rows] = True

    with collecting():
        roles = _roles_to_read(result, source, roles, wanted)
        design = replace(fit_input.design, roles=roles)
        observations = read_observations(source, design, result.provenance.smoothness.order)
    _require_data_of_fit(result, fit_input, observations)
    return observations


def _roles_in(header: Header, fit_input: FitInput) -> Roles:
    """The fit's roles. If it took its columns by name, X may have gained or lost others."""
    with collecting():
        pinned = fit_input.design.roles.pinned(fit_input.header)
        keys = [*pinned.running, *pinned.names.values()]
        if all(isinstance(key, str | tuple) and header.has(key) for key in keys):
            return pinned

        header.require_same_columns(fit_input.header, "the estimator")
        return fit_input.design.roles.pinned(header)


def _roles_to_read(result: Result, source: Source, roles: Roles, wanted: dict[str, Data]) -> Roles:
    fit_input = result.provenance.input
    assert fit_input is not None

    # The result has the covariates' effects and the sample weights, unless it is of version 0.1.0.
    covariates = roles.covariates
    arrays = dict(wanted)
    if not is_version1(result):
        covariates = None
        arrays["sample_weight"] = result.provenance.sample_weight
    if "treatment" in roles or "treatment" in fit_input.array_roles:
        arrays["treatment"] = fit_input.treated

    names = {}
    for role in wanted.keys() - {"sample_weight"}:
        if role in roles.names:
            names[role] = roles.names[role]
        elif role in roles.arrays and wanted[role] is None:
            _require_same_order(fit_input, source, roles, wanted.get("y"), role)
            arrays[role] = roles.arrays[role]
    return Roles(roles.running, covariates, names).with_arrays(arrays)


def _require_same_order(
    fit_input: FitInput, source: Source, roles: Roles, y: Data, role: str
) -> None:
    """An array that the fit kept is matched to X by position."""
    running = source.header.positions(roles.running, "running")
    if fit_input.signature is None or not fit_input.signature.matches(source, running, y, [role]):
        raise ValueError(_OTHER_ROWS)


def _require_data_of_fit(result: Result, fit_input: FitInput, observations: Observations) -> None:
    rows = observations.input_rows
    running_total, outcome_total = result.provenance.totals

    has_same_arms = np.array_equal(observations.treated, fit_input.treated[rows])
    if not has_same_arms or not _adds_up(observations.x, running_total):
        raise ValueError(_OTHER_ROWS)
    if observations.y is None:
        return

    estimate = result.inference
    terms = np.append(estimate.weights[rows] * observations.y, estimate.offset)
    if not _adds_up(terms, estimate.value) or not _adds_up(observations.y, outcome_total):
        raise ValueError(
            f"{observations.y_name} is not the outcome of the fit. Pass the data of the fit, or "
            "fit the estimator to this outcome."
        )


def _adds_up(values: Floats, total: float) -> bool:
    """A total of NaN, which was not recorded, agrees with anything."""
    return not abs(values.sum() - total) > _ROUNDING * np.abs(values).sum()
