"""What the programs of all releases share. It runs on each of them, and on today's code.

A *reading* is what a user can get from an object, as plain values in nested dictionaries. A
release takes a reading and pickles the object; today's code must then give the same reading.
"""

import inspect
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

import sklearn_rdd as rdd
from sklearn_rdd import datasets, plots

PUBLIC_MODULES = {"rdd": rdd, "datasets": datasets, "plots": plots}

# Today's solvers may round differently from a release's, and that is all.
ROUNDING = 1e-6
# For numbers near zero that are differences of larger ones, such as the optimality gap.
NEGLIGIBLE = 1e-9


class Analysis(NamedTuple):
    """An unfitted estimator with the arguments of its `fit`."""

    estimator: Any
    X: Any
    y: Any
    fit_params: dict = {}  # noqa: RUF012 (never written to)

    def fit(self, estimator=None):
        """Fit the given estimator to these data, or else a copy of the analysis's own."""
        if estimator is None:
            estimator = clone(self.estimator)
        return estimator.fit(self.X, self.y, **self.fit_params)


def last_step(fit):
    return fit[-1] if isinstance(fit, Pipeline) else fit


def plain(value):
    """The value in a form that opens without the package, and that `assert_same` compares."""
    if value is None or isinstance(value, str | Real | np.bool_):
        return value
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, tuple):
        return tuple(plain(item) for item in value)

    if isinstance(value, pd.DataFrame):
        columns = {name: plain(column.to_numpy()) for name, column in value.items()}
        return {"index": plain(value.index), "columns": columns, "attrs": plain(value.attrs)}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "values": plain(value.to_numpy())}
    if isinstance(value, pd.Index):
        return {"names": list(value.names), "labels": plain(value.tolist())}
    if hasattr(value, "__array__"):
        array = np.array(value)
        return array if array.dtype.kind in "biuf" else plain(array.tolist())

    if isinstance(value, BaseEstimator):
        return {"class": type(value).__name__, "parameters": plain(value.get_params(deep=False))}
    if inspect.isfunction(value):
        return value.__name__
    return repr(value)


def assert_same(today, released, rtol=0.0, where="reading"):
    """Compare two readings. Today's dictionaries may have more to say, and never less."""
    if isinstance(released, dict):
        assert isinstance(today, dict), f"{where} is {today!r}"
        for key, item in released.items():
            assert key in today, f"{where} has lost {key!r}"
            assert_same(today[key], item, rtol, f"{where}[{key!r}]")

    elif isinstance(released, list | tuple):
        assert type(today) is type(released), f"{where} is {today!r}, and was {released!r}"
        assert len(today) == len(released), f"{where} is {today!r}, and was {released!r}"
        for position, item in enumerate(released):
            assert_same(today[position], item, rtol, f"{where}[{position}]")

    elif isinstance(released, float | np.ndarray):
        assert_same_numbers(today, released, rtol, where)

    else:
        assert today == released, f"{where} is {today!r}, and was {released!r}"


def assert_same_numbers(today, released, rtol, where):
    """The tolerance is relative to the largest entry, since many weights are all but zero."""
    today, released = np.asarray(today), np.asarray(released)
    assert today.shape == released.shape, f"{where} has changed its shape"
    assert today.dtype.kind == released.dtype.kind, f"{where} has changed its type"
    if np.array_equal(today, released, equal_nan=True):
        return

    largest = np.abs(released[np.isfinite(released)]).max(initial=0)
    tolerance = rtol * largest + NEGLIGIBLE
    np.testing.assert_allclose(today, released, rtol=0, atol=tolerance, err_msg=where)


def fitted_attributes(thing):
    """The public attributes whose names end in an underscore, except `result_`."""
    names = [name for name in dir(thing) if name.endswith("_") and not name.startswith("_")]
    return {
        name: getattr(thing, name) for name in names if name != "result_" and hasattr(thing, name)
    }


def read_summary(summary):
    return {"title": summary.title, "text": str(summary), "html": summary._repr_html_()}


def read_estimator(fit):
    """What the fitted estimators of every release have."""
    fit = last_step(fit)
    reading = plain(fitted_attributes(fit))
    reading["row"] = plain(fit.to_frame().iloc[0].to_dict())
    reading["summary"] = read_summary(fit.summary())

    if isinstance(fit, rdd.FuzzyRD):
        reading["first_stage_"] = read_estimator(fit.first_stage_)
        reading["reduced_form_"] = read_estimator(fit.reduced_form_)
    else:
        reading["one-sided"] = plain(fit.conf_int(0.9, "greater"))
    return reading


class Parameter(NamedTuple):
    name: str
    kind: str
    # The default's repr, or None if there is none.
    default: str | None


def parameters_of(function):
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        parameters.append(Parameter(parameter.name, parameter.kind.name, default))
    return parameters


def method_signatures(cls):
    methods = inspect.getmembers(cls, callable)
    return {
        f"{cls.__name__}.{name}": parameters_of(method)
        for name, method in methods
        if not name.startswith("_")
    }


def signatures():
    """The parameters of every public function, class and method."""
    by_name = {}
    for module in PUBLIC_MODULES.values():
        for name in module.__all__:
            thing = getattr(module, name)
            if not inspect.isclass(thing):
                by_name[name] = parameters_of(thing)
            elif issubclass(thing, Exception):
                by_name[name] = []
            else:
                by_name[name] = parameters_of(thing)
                by_name |= method_signatures(thing)
    return by_name
