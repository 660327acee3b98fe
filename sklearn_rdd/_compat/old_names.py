"""The import paths and the fields of `result_` that earlier releases had."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from sklearn_rdd._compat.version2 import EXTRAS
from sklearn_rdd.results.result import FuzzyResult, Result

# For each old module, where its classes are now. Pickles name them, and so did the manual.
_MOVED: dict[str, dict[str, str]] = {
    "analysis": {},
    "analysis.density": {"DensityTest": "diagnostics.density.sorting"},
    "analysis.effects": {"Effects": "effects.effects"},
    "estimators.description": {"Description": "_compat.version1"},
    "estimators.summary": {"Summary": "results.summary"},
    "results.ratio": {"Ratio": "_compat.version2"},
    "results.record": {"Result": "_compat.version2"},
    "sample": {},
    "sample.axes": {"Axis": "data.axes"},
    "sample.study": {"Sample": "data.sample"},
}

# For each field or method of the flat record, its path in today's.
_SHARED_FIELDS = {
    "estimate": "inference.value",
    "conf_int": "inference.conf_int",
    "conf_set": "inference.conf_set",
}
_FUZZY_FIELDS = {"pieces": "inference.pieces"}
_SHARP_FIELDS = {
    "max_bias": "inference.max_bias",
    "std_error": "inference.std_error",
    "half_width": "inference.half_width",
    "p_value": "inference.p_value",
    "level": "inference.confidence_level",
    "levels": "inference.arm_means",
    "weights": "inference.weights",
    "offset": "inference.offset",
    "scores": "inference.scores.values",
    "n_rows": "diagnostics.n_rows",
    "effective_n": "diagnostics.effective_n",
    "max_leverage": "diagnostics.max_leverage",
    "optimality_gap": "diagnostics.optimality_gap",
    "noise_variance": "diagnostics.noise_variance",
    "adjustment": "diagnostics.covariate_effects",
    "effect": "provenance.wording.effect",
    "rows": "provenance.wording.lines",
    "notes": "provenance.wording.notes",
    "outcome": "provenance.outcome",
    "bound": "provenance.bound",
    "smoothness": "provenance.smoothness",
    "derivative": "provenance.estimand.derivative",
    "sample_weight": "provenance.sample_weight",
    "totals": "provenance.totals",
    "treated": "provenance.input.treated",
}
# These belong to a single fit, and have the value given here for a combination or a test.
_FIELDS_OF_A_FIT: dict[str, tuple[str, Any]] = {
    "score_clusters": ("inference.scores.clusters", None),
    "score_rows": ("inference.scores.rows", None),
    "columns": ("provenance.input.header.names", ()),
    "missing_rows": ("provenance.input.missing_rows", np.zeros(0, dtype=np.intp)),
}


def install() -> None:
    """Called once, when all of the package has been imported."""
    for old_module, classes in _MOVED.items():
        _add_module(f"sklearn_rdd.{old_module}", classes)

    for name, path in (_SHARED_FIELDS | _FUZZY_FIELDS).items():
        setattr(FuzzyResult, name, property(_reader(path)))
    for name, path in (_SHARED_FIELDS | _SHARP_FIELDS).items():
        setattr(Result, name, property(_reader(path)))

    readers = {name: _reader_of_fit(*field) for name, field in _FIELDS_OF_A_FIT.items()}
    readers |= {name: _reader_of_extra(name) for name in EXTRAS}
    for name, read in (readers | {"given": _given}).items():
        setattr(Result, name, property(read))


def _add_module(name: str, classes: dict[str, str]) -> None:
    module = ModuleType(name)
    for class_name, home in classes.items():
        setattr(module, class_name, getattr(import_module(f"sklearn_rdd.{home}"), class_name))

    parent, _, child = name.rpartition(".")
    sys.modules[name] = module
    setattr(sys.modules[parent], child, module)


def _reader(path: str) -> Callable[[Any], Any]:
    """None if any part of the path is, or if two-way scores lack it."""

    def read(result: Any) -> Any:
        for name in path.split("."):
            result = None if result is None else getattr(result, name, None)
        return result

    return read


def _reader_of_fit(path: str, otherwise: Any) -> Callable[[Any], Any]:
    read = _reader(path)
    return lambda result: otherwise if result.provenance.input is None else read(result)


def _reader_of_extra(name: str) -> Callable[[Any], Any]:
    return lambda result: result.diagnostics.extras.get(name)


def _given(result: Any) -> tuple[str, ...]:
    fit_input = result.provenance.input
    roles = () if fit_input is None else (*fit_input.array_roles, *fit_input.design.roles.names)
    return tuple(role for role in ("treatment", "clusters", "noise_variance") if role in roles)
