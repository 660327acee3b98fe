"""Opens the results that release 0.2.0 pickled: one flat record, or a ratio of two.

Its estimators, effects, combinations and tests have the attributes that they have today.
"""

from dataclasses import replace
from math import isnan, nan
from typing import Any

import numpy as np

from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.estimands import estimand_for
from sklearn_rdd.data.header import Header
from sklearn_rdd.data.roles import Roles
from sklearn_rdd.data.stated_design import FitInput, StatedDesign
from sklearn_rdd.inference.clustering import ClusterCount
from sklearn_rdd.inference.scores import Scores
from sklearn_rdd.results import result as today
from sklearn_rdd.results.diagnostics import Diagnostics
from sklearn_rdd.results.estimates import InvertedSet, LinearEstimate
from sklearn_rdd.results.provenance import Provenance
from sklearn_rdd.results.summary import Wording

EXTRAS = (
    "centroid",
    "covariate_coef",
    "variance_removed",
    "bandwidth",
    "form",
    "curvature_p_value",
)
# A combination kept this fact only in these words.
_NOTE_ON_COMBINED_BOUNDS = "The bounds were estimated from the data, and coverage rests on them."


class Result:
    """Stands at the old path, and turns into today's class as it is unpickled."""

    def __setstate__(self, fields: dict[str, Any]) -> None:
        _become(self, result_from(fields))


class Ratio:
    """Likewise, for a fuzzy fit."""

    def __setstate__(self, fields: dict[str, Any]) -> None:
        _become(self, fuzzy_result_from(**fields))


def _become(stand_in: object, result: today.AnyResult) -> None:
    """In place, since other objects in the pickle may already refer to it."""
    vars(stand_in).update(vars(result))
    stand_in.__class__ = type(result)


def result_from(fields: dict[str, Any]) -> today.Result:
    """Fields that version 1 lacks may be absent."""
    estimate = LinearEstimate(
        value=fields["estimate"],
        max_bias=fields["max_bias"],
        std_error=fields["std_error"],
        confidence_level=fields["level"],
        weights=fields["weights"],
        offset=fields["offset"],
        scores=_scores(fields),
        arm_means=fields.get("levels"),
    )

    # Some facts were kept only in the summary's words.
    lines = dict(fields["rows"])
    diagnostics = Diagnostics(
        n_rows=fields["n_rows"],
        effective_n=fields["effective_n"],
        max_leverage=fields["max_leverage"],
        optimality_gap=fields["optimality_gap"],
        clusters=_cluster_counts(lines),
        weights_are_counts="Sample weights" not in lines,
        noise_variance=fields["noise_variance"],
        covariate_effects=fields.get("adjustment"),
        extras={name: fields[name] for name in EXTRAS if fields.get(name) is not None},
    )

    reading = fields["reading"]
    provenance = Provenance(
        wording=Wording(fields["effect"], fields["rows"], fields["notes"]),
        estimand=estimand_for(reading.get("estimand", "point"), reading.get("derivative", 0)),
        outcome=fields.get("outcome", "y"),
        smoothness=fields["smoothness"],
        bound=fields.get("bound", Bound(nan)),
        variance=lines.get("Variance"),
        sample_weight=fields.get("sample_weight"),
        totals=fields.get("totals", (nan, nan)),
        combines_estimated_bounds=_NOTE_ON_COMBINED_BOUNDS in fields["notes"],
    )
    if fields["treated"] is not None:
        provenance = replace(provenance, input=_fit_input(fields, provenance))
    return today.Result(estimate, diagnostics, provenance)


def fuzzy_result_from(
    reduced_form: today.Result, first_stage: today.Result, pieces: tuple[tuple[float, float], ...]
) -> today.FuzzyResult:
    fit_input = reduced_form.provenance.input
    assert fit_input is not None
    fit_input = replace(fit_input, array_roles=(*fit_input.array_roles, "takeup"))

    inference = InvertedSet(reduced_form.inference, first_stage.inference, pieces)
    provenance = replace(reduced_form.provenance, input=fit_input)
    return today.FuzzyResult(inference, reduced_form, first_stage, provenance)


def _scores(fields: dict[str, Any]) -> Scores | None:
    if fields.get("scores") is None:
        return None
    if fields["score_rows"] is None:
        return Scores(fields["scores"])
    return Scores(fields["scores"], fields["score_clusters"], fields["score_rows"])


def _cluster_counts(lines: dict[str, str]) -> tuple[ClusterCount, ...]:
    if "Clusters" not in lines:
        return ()
    n_clusters, _of, _which, n_effective, _ = lines["Clusters"].replace(",", "").split()
    return (ClusterCount(int(n_clusters), float(n_effective)),)


def _fit_input(fields: dict[str, Any], provenance: Provenance) -> FitInput:
    """It knows which arrays the fit had, so that a tool can ask for them, but it has none."""
    reading = fields["reading"]
    design = StatedDesign(
        roles=Roles(reading.get("running"), reading.get("covariates")),
        cutoff=reading["cutoff"],
        treated=reading["treated"],
        estimand=provenance.estimand,
        window=reading.get("window"),
    )

    array_roles = list(fields["given"])
    if provenance.sample_weight is not None:
        array_roles.append("sample_weight")
    if not isnan(fields["estimate"]):
        array_roles.append("y")

    return FitInput(
        design=design,
        header=Header(tuple(fields["columns"]), len(fields["weights"])),
        treated=fields["treated"],
        missing_rows=fields.get("missing_rows", np.zeros(0, dtype=np.intp)),
        array_roles=tuple(array_roles),
        signature=None,
    )
