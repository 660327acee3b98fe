"""What a user of format version 2 can read off each kind of object."""

import copy
import tempfile
from pathlib import Path

import numpy as np
from maketables import ETable
from matplotlib.figure import Figure
from sklearn.base import clone

import sklearn_rdd as rdd
from sklearn_rdd import plots
from tests.released.common import (
    fitted_attributes,
    last_step,
    parameters_of,
    plain,
    read_estimator,
    read_summary,
)

RESULT_FIELDS = [
    "estimate",
    "max_bias",
    "std_error",
    "level",
    "weights",
    "offset",
    "scores",
    "effect",
    "rows",
    "notes",
    "score_clusters",
    "score_rows",
    "outcome",
    "bound",
    "levels",
    "n_rows",
    "effective_n",
    "max_leverage",
    "optimality_gap",
    "smoothness",
    "treated",
    "noise_variance",
    "centroid",
    "covariate_coef",
    "variance_removed",
    "bandwidth",
    "form",
    "curvature_p_value",
    "columns",
    "given",
    "sample_weight",
    "adjustment",
    "missing_rows",
]
RATIO_FIELDS = ["reduced_form", "first_stage", "pieces"]
# These served only to read the rows of a fit again.
INTERNAL_FIELDS = ["reading", "totals"]

SAMPLE_FIELDS = [
    "x",
    "y",
    "treated",
    "weight",
    "noise_variance",
    "clusters",
    "distance",
    "are_precisions",
    "derivative",
    "estimand",
]
DESIGN_FIELDS = [
    "x",
    "treated",
    "precision",
    "distance",
    "estimand",
    "covariates",
    "weight",
    "derivative",
]


def attributes(thing, names):
    return {name: plain(getattr(thing, name)) for name in names}


def read_result(result):
    """The `result_` of a sharp fit, a combination or a density test."""
    reading = attributes(result, [*RESULT_FIELDS, "half_width", "p_value", "derivative"])
    reading["bound"] = attributes(result.bound, ["value", "rule", "note"])
    reading["bound as text"] = str(result.bound)
    reading["row"] = plain(result.row())
    reading["conf_int"] = plain(result.conf_int())
    reading["one-sided"] = plain(result.conf_int(level=0.8, alternative="less"))
    reading["conf_set"] = plain(result.conf_set())
    return reading


def read_ratio(ratio):
    """The `result_` of a fuzzy fit."""
    reading = attributes(ratio, ["pieces", "estimate"])
    reading["reduced_form"] = read_result(ratio.reduced_form)
    reading["first_stage"] = read_result(ratio.first_stage)
    reading["row"] = plain(ratio.row())
    reading["conf_int"] = plain([ratio.conf_int(), ratio.conf_int(level=0.8)])
    reading["conf_set"] = plain([ratio.conf_set(), ratio.conf_set(level=0.8)])
    return reading


def read_fit(fit):
    """A fitted estimator, or a pipeline that ends in one."""
    reading = read_estimator(fit)
    reading["clone"] = plain(clone(fit))

    fit = last_step(fit)
    reading["table"] = plain(fit.to_frame())
    reading["conf_int"] = plain([fit.conf_int(), fit.conf_int(confidence_level=0.8)])
    if isinstance(fit, rdd.FuzzyRD):
        reading["conf_set"] = plain([fit.conf_set(), fit.conf_set(confidence_level=0.8)])
        reading["result_"] = read_ratio(fit.result_)
    else:
        reading["result_"] = read_result(fit.result_)
    return reading


def read_summary_and_its_parts(summary):
    return read_summary(summary) | attributes(summary, ["rows", "notes"])


def read_standalone(thing):
    """What a combination and a density test share."""
    reading = plain(fitted_attributes(thing))
    reading["table"] = plain(thing.to_frame())
    reading["summary"] = read_summary(thing.summary())
    reading["repr"] = repr(thing)
    reading["result_"] = read_result(thing.result_)
    return reading


def read_combination(combination):
    reading = read_standalone(combination)
    reading["one-sided"] = plain(combination.conf_int(0.8, "greater"))
    return reading


def read_fuzzy_effects(effects):
    """Fuzzy effects gave their table and their fits, and nothing that combines them."""
    return {
        "table": plain(effects.to_frame()),
        "repr": repr(effects),
        "points_": plain(effects.points_),
        "estimators_": {label: read_fit(fit) for label, fit in effects.estimators_.items()},
    }


def read_effects(effects):
    first, second, *_ = effects.estimators_
    return read_fuzzy_effects(effects) | {
        "band": plain(effects.to_frame(simultaneous=True)),
        "difference": read_combination(effects.combine({first: 1, second: -1})),
        "average": read_combination(effects.average()),
        # Its weights no longer follow each fit's own noise, which biased it.
        "precise average": effects.average("precision").summary().title,
        "weighted average": read_combination(effects.average({first: 3, second: 1})),
    }


def read_report(report):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        report.save(path)
        assert path.read_text(encoding="utf-8") == report.html
    assert "<iframe" in report._repr_html_()

    reading = attributes(report, ["title", "tables", "html"])
    # Old matplotlib warns of pyparsing's deprecations, depending on what it has cached.
    reading["warnings"] = [text for text in report.warnings if " deprecated" not in text]
    return reading | {"repr": repr(report)}


def read_sample(sample):
    parts = [sample, *sample.arms(), sample.take(np.arange(5))]
    return [attributes(part, SAMPLE_FIELDS) for part in parts]


def read_design(design):
    weights = np.where(design.treated, 1.0, -1.0)
    support, support_weights = design.support(weights)
    return attributes(design, [*DESIGN_FIELDS, "arms", "surfaces"]) | {
        "length": len(design),
        "variance": design.variance(weights),
        "some points": attributes(design.take(np.arange(5)), DESIGN_FIELDS),
        "support": [plain(support.x), plain(support_weights)],
    }


def read_proposal(proposal):
    return attributes(proposal, ["weights", "lower_bound", "proven_bias"])


def new_axes():
    """Outside pyplot, so that there is nothing to close."""
    return Figure().subplots()


def contents_of(display):
    """The arguments that build this Display again, without its axes."""
    names = [parameter.name for parameter in parameters_of(type(display))]
    return {name: getattr(display, name) for name in names}


def read_drawn(display):
    """A Display's contents, and the lines and labels on its axes."""
    ax = display.ax_
    assert display.figure_ is ax.figure
    return {
        "contents": plain(contents_of(display)),
        "labels": [ax.get_xlabel(), ax.get_ylabel()],
        "lines": [plain(line.get_xydata()) for line in ax.lines],
    }


def read_display(display):
    """It draws a copy, which leaves the Display without axes."""
    return read_drawn(copy.copy(display).plot(new_axes()))


def draw_fit(fit, analysis):
    pictures = {"weights": plots.WeightsDisplay.from_estimator(fit, analysis.X, ax=new_axes())}
    if analysis.y is not None:
        pictures["outcome"] = plots.RDDisplay.from_estimator(
            fit, analysis.X, analysis.y, ax=new_axes()
        )
    return {name: read_drawn(display) for name, display in pictures.items()}


def tabulate(fits):
    """The package's own table of some named fits, and that of maketables."""
    table = rdd.results_table(fits, stars=True, caption="Results")
    models = [last_step(fit) for fit in fits.values()]
    etable = ETable(models, coef_fmt="b:.4f* (se:.4f) [ci90l:.4f, ci90u:.4f]")
    return {"cells": plain(table.df), "tex": table.make(type="tex"), "ETable": plain(etable.df)}
