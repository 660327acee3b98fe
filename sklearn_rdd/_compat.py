"""Opens what version 0.1.0 pickled: the module paths that it names, and its fitted state."""

import sys
from typing import Any

import sklearn_rdd.data as data
from sklearn_rdd.data import axes, sample
from sklearn_rdd.results.ratio import Ratio
from sklearn_rdd.results.record import Result
from sklearn_rdd.results.summary import Summary  # noqa: F401

for _name in ("description", "summary"):
    sys.modules[f"sklearn_rdd.estimators.{_name}"] = sys.modules[__name__]
sys.modules["sklearn_rdd.sample"] = data
sys.modules["sklearn_rdd.sample.axes"] = axes
sys.modules["sklearn_rdd.sample.study"] = sample


class Description:
    """Comes back with the attributes effect, level, bound, n_rows, rows and notes."""


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's state, with the `result_` that it would have today."""
    if "estimate_" not in state or "result_" in state:
        return state
    if "conf_set_" in state:
        stages = state["reduced_form_"].result_, state["first_stage_"].result_
        return state | {"result_": Ratio(*stages, tuple(state["conf_set_"]))}
    names = "cutoff", "treated", "running", "covariates", "estimand", "window"
    reading = {name: state[name] for name in names if name in state}
    fields = {name[:-1]: value for name, value in state.items() if name.endswith("_")}
    fields |= vars(state.pop("_description_")) | {"scores": None}
    fields["reading"] = reading | {"order": state["smoothness_"].order}
    fields["columns"] = tuple(state.get("feature_names_in_", range(state["n_features_in_"])))
    fields["given"] = ("treatment",) * state.pop("_has_treatment_")
    known = {name: value for name, value in fields.items() if name in Result.__dataclass_fields__}
    return state | {"result_": Result(**known)}
