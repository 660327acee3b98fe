"""Opens the fits that release 0.1.0 pickled, which had attributes and no `result_`."""

from dataclasses import replace
from typing import Any

from sklearn_rdd._compat.version2 import fuzzy_result_from, result_from
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.fitting.rules.split_sample import shared_bend
from sklearn_rdd.inference.weighted_sum import WeightedSum
from sklearn_rdd.results.result import Result

_READING = ("cutoff", "treated", "running", "covariates", "estimand", "window")


class Description:
    """Comes back with the attributes effect, level, bound, n_rows, rows and notes."""


def upgrade_estimator(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's state, with the `result_` that it would have today."""
    if "estimate_" not in state or "result_" in state:
        return state
    if "conf_set_" in state:
        stages = (state["reduced_form_"].result_, state["first_stage_"].result_)
        return state | {"result_": fuzzy_result_from(*stages, tuple(state["conf_set_"]))}

    fields = {name.removesuffix("_"): value for name, value in state.items() if name.endswith("_")}
    fields |= vars(state.pop("_description_"))
    fields["reading"] = {name: state[name] for name in _READING if name in state}
    fields["columns"] = state.get("feature_names_in_", range(state["n_features_in_"]))

    lines = dict(fields["rows"])
    was_given = {
        "treatment": state.pop("_has_treatment_"),
        "clusters": "Clusters" in lines,
        "noise_variance": lines["Variance"] == "known",
    }
    fields["given"] = [role for role, is_given in was_given.items() if is_given]
    return state | {"result_": result_from(fields)}


def is_version1(result: Result) -> bool:
    """Such a fit kept neither its arms' means, its sample weights nor its covariates' effects."""
    return result.inference.arm_means is None


def with_arm_means(result: Result, observations: Observations) -> Result:
    """Work out, from the data of the fit, what a plot needs and the fit did not keep."""
    assert observations.y is not None
    estimate = result.inference
    extras = result.diagnostics.extras
    gamma = estimate.weights[observations.input_rows]
    weighted_sum = WeightedSum.of_all_rows(observations, gamma, "local")

    outcome = observations.y
    diagnostics = result.diagnostics
    covariates = observations.covariates
    if covariates is not None and "covariate_coef" in extras:
        coefficients = extras["covariate_coef"].reindex(covariates.names, fill_value=0.0)
        scaled = coefficients.to_numpy() * covariates.scale
        effects = weighted_sum.centred(covariates.matrix @ scaled)
        outcome = outcome - effects
        diagnostics = replace(diagnostics, covariate_effects=observations.to_input_order(effects))
    if extras.get("form") == "shared":
        outcome = outcome - shared_bend(weighted_sum, outcome)

    control, _ = weighted_sum.arm_means(outcome)
    control -= estimate.offset / 2
    estimate = replace(estimate, arm_means=(control, control + estimate.value))
    return replace(result, inference=estimate, diagnostics=diagnostics)
