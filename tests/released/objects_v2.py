"""What the program for format version 2 stores, apart from its fits."""

import pickle
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import sklearn_rdd as rdd
from sklearn_rdd import plots
from tests.released import readings_v2 as readings
from tests.released.common import plain
from tests.released.fits_v2 import (
    CLUSTERS,
    DF,
    FIXED,
    GAPPY,
    PLANE,
    POINTS,
    SELECT_X,
    TAKEUP,
    X,
    Y,
    fitted,
)
from tests.released.readings_v2 import new_axes


def by_region(estimator=FIXED, **fit_params):
    return rdd.effects_by_group(estimator, X, Y, DF["region"], **fit_params)


def by_site():
    """Two sites with cutoffs of their own, and some rows that lack a site or a value."""
    site = pd.Series(DF.index % 2, name="site").mask(DF.index % 90 == 7)
    score = GAPPY["x"] + site.fillna(0)
    estimator = rdd.OptimizedRD(missing="drop")
    return rdd.effects_by_group(estimator, score, GAPPY["y"], site, cutoffs={0: 0, 1: 1})


def along_boundary():
    estimator = rdd.OptimizedRD(cutoff=(0, 0), bound=1)
    return rdd.effects_along_boundary(estimator, PLANE.X, PLANE.y, POINTS)


def dates_density():
    return rdd.density_test(fitted("dates"), DF["day"], **CLUSTERS)


def make_sample():
    x = X.to_numpy()
    return rdd.Sample(x, Y.to_numpy(), x[:, 0] >= 0, DF["count"].to_numpy(dtype=float))


def make_design():
    x = np.linspace(-1, 1, 20)
    return rdd.Design(x[:, None], x >= 0, np.full(len(x), 50.0), np.abs(x))


def without_axes(display):
    return type(display)(**readings.contents_of(display))


def outcome_display():
    drawn = plots.RDDisplay.from_estimator(
        fitted("dates"), DF["day"], Y, n_bins=8, spacing="even", intervals=True, ax=new_axes()
    )
    return without_axes(drawn)


def weights_display():
    drawn = plots.WeightsDisplay.from_estimator(fitted("periods"), DF[["month"]], ax=new_axes())
    return without_axes(drawn)


def sensitivity_display():
    table = rdd.sensitivity(FIXED, X, Y, bounds=[1, 4])
    return plots.SensitivityDisplay(table, "y", fitted_bound=2.0)


def comparison_display():
    return plots.ComparisonDisplay(rdd.donut(FIXED, X, Y, radii=[0, 0.05]), "y")


def density_display():
    test = dates_density()
    return plots.DensityDisplay(test.cells_, test.density_, test.p_value_, test.axis_)


def effects_display():
    effects = by_region()
    return plots.EffectsDisplay(effects.to_frame(), effects.to_frame(simultaneous=True))


def read_unfitted(estimator):
    """Its parameters, and what it gives once it is fitted."""
    copy = pickle.loads(pickle.dumps(estimator))
    fit_params = TAKEUP if isinstance(estimator, rdd.FuzzyRD) else {}
    fit = copy.fit(X, Y, **fit_params)
    return {"parameters": plain(estimator), "repr": repr(estimator), "fit": readings.read_fit(fit)}


def read_strategies(strategies):
    return [[plain(strategy), repr(strategy)] for strategy in strategies]


def make_strategies():
    return [
        rdd.BoundedDerivative(order=4),
        rdd.Concave(),
        rdd.Monotone(increasing=False),
        rdd.SplineRidgeBound(df=5),
        rdd.CrossFitted(Ridge(alpha=2), n_repeats=2),
    ]


class Stored(NamedTuple):
    """How an object is made, and how it is read."""

    make: Callable
    read: Callable


OBJECTS = {
    "unfitted": Stored(lambda: rdd.OptimizedRD(bound=3, window=0.9), read_unfitted),
    "unfitted local": Stored(lambda: rdd.LocalLinearRD(bound=3, kernel="uniform"), read_unfitted),
    "unfitted fuzzy": Stored(lambda: rdd.FuzzyRD(FIXED, takeup_bound=1), read_unfitted),
    "unfitted partially linear": Stored(rdd.PartiallyLinearRD, read_unfitted),
    "unfitted pipeline": Stored(lambda: make_pipeline(SELECT_X, FIXED), read_unfitted),
    "strategies": Stored(make_strategies, read_strategies),
    "result": Stored(lambda: fitted("missing").result_, readings.read_result),
    "kink result": Stored(lambda: fitted("kink").result_, readings.read_result),
    "fuzzy result": Stored(lambda: fitted("fuzzy with clusters").result_, readings.read_ratio),
    "summary": Stored(lambda: fitted("default").summary(), readings.read_summary_and_its_parts),
    "fuzzy summary": Stored(lambda: fitted("fuzzy").summary(), readings.read_summary_and_its_parts),
    "groups": Stored(by_region, readings.read_effects),
    "groups with clusters": Stored(lambda: by_region(**CLUSTERS), readings.read_effects),
    "groups with cutoffs": Stored(by_site, readings.read_effects),
    "fuzzy groups": Stored(
        lambda: by_region(rdd.FuzzyRD(FIXED, takeup_bound=1), **TAKEUP), readings.read_fuzzy_effects
    ),
    "boundary": Stored(along_boundary, readings.read_effects),
    "combination": Stored(
        lambda: by_region(**CLUSTERS).combine({"east": 1, "west": -1}), readings.read_combination
    ),
    "density test": Stored(lambda: rdd.density_test(FIXED, X), readings.read_standalone),
    "density test of dates": Stored(dates_density, readings.read_standalone),
    "report": Stored(lambda: rdd.report(FIXED, X, Y, placebos=DF[["z"]]), readings.read_report),
    "sample": Stored(make_sample, readings.read_sample),
    "design": Stored(make_design, readings.read_design),
    "proposal": Stored(lambda: rdd.Proposal(np.ones(3), 0.1, 0.2), readings.read_proposal),
    "outcome display": Stored(outcome_display, readings.read_display),
    "weights display": Stored(weights_display, readings.read_display),
    "sensitivity display": Stored(sensitivity_display, readings.read_display),
    "comparison display": Stored(comparison_display, readings.read_display),
    "density display": Stored(density_display, readings.read_display),
    "effects display": Stored(effects_display, readings.read_display),
}
