"""A user's program, written against format version 1. It must keep working as it stands."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_rdd as rdd
from sklearn_rdd import plots
from tests.released.common import Analysis, last_step, read_estimator, signatures


class Lipschitz(rdd.ConstrainedSmoothness):
    order = 1

    def constraints(self, f, x, bound):
        return [cp.abs(cp.diff(f)) <= bound * np.diff(x)]


class Cone(rdd.SmoothnessClass):
    order = 1

    def propose(self, design, bound):
        for bandwidth in (0.1, 0.3, 1):
            weights = design.precision * (design.distance <= bandwidth)
            for arm, sign in zip(design.arms, (-1, 1), strict=True):
                weights[arm] *= sign / weights[arm].sum()
            yield rdd.Proposal(weights, lower_bound=1 / design.precision.sum())

    def bias_range(self, design, weights, bound):
        if not np.allclose([weights[arm].sum() for arm in design.arms], [-1, 1]):
            return -np.inf, np.inf
        bias = bound * np.abs(weights) @ design.distance
        return -bias, bias


class ControlOnly(rdd.BoundSelector):
    def __init__(self, multiplier=3.0):
        self.multiplier = multiplier

    def select(self, sample, order):
        control = rdd.Sample(sample.x, sample.y, sample.treated, sample.weight).arms()[0]
        fit = np.polynomial.Polynomial.fit(control.x[:, 0], control.y, order)
        return self.multiplier * abs(fit.deriv(order)(0))


def make_frame(n=800):
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.uniform(-1, 1, n), "z": rng.uniform(-1, 1, n)})
    df["day"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.floor(50 * df["x"]), unit="D")
    df["region"] = rng.choice(list("abc"), n)
    df["school"] = rng.integers(0, 200, n)
    df["takeup"] = rng.random(n) < 0.1 + 0.8 * (df["x"] >= 0)
    df["count"] = rng.integers(1, 30, n)
    df["y"] = df["takeup"] + df["x"] ** 2 + 0.3 * df["z"] + 0.3 * rng.normal(size=n)
    df["mean"] = (df["x"] >= 0) + rng.normal(size=n) / np.sqrt(df["count"])
    return df


DF = make_frame()
X = DF[["x"]]
Y = DF["y"]
ANALYSES = {
    "default": Analysis(rdd.OptimizedRD(), X, Y),
    "arrays": Analysis(rdd.OptimizedRD(treated="<", window=0.8), X.to_numpy(), Y.to_numpy()),
    "dates": Analysis(rdd.OptimizedRD(cutoff="2020-03-01"), DF["day"], Y),
    "covariates": Analysis(rdd.OptimizedRD(running="x", covariates=["z", "region"]), DF, Y),
    "clusters": Analysis(rdd.OptimizedRD(bound=2), X, Y, {"clusters": DF["school"]}),
    "cell means": Analysis(rdd.OptimizedRD(bound=2), X, DF["mean"], {"sample_weight": DF["count"]}),
    "planning": Analysis(rdd.OptimizedRD(bound=2), X, None, {"noise_variance": 1.0}),
    "two scores": Analysis(
        rdd.OptimizedRD(estimand="weighted", bound=2),
        DF[["x", "z"]][:200],
        Y[:200],
        {"treatment": DF["x"][:200] >= 0},
    ),
    "concave": Analysis(
        rdd.OptimizedRD(smoothness=rdd.Concave(), bound=rdd.QuadraticBound()), X, Y
    ),
    "taylor": Analysis(
        rdd.OptimizedRD(smoothness=rdd.TaylorRemainder(), bound=rdd.SplineRidgeBound()), X, Y
    ),
    "order 3": Analysis(
        rdd.OptimizedRD(smoothness=rdd.BoundedDerivative(), bound=rdd.PolynomialBound()), X, Y
    ),
    "stated class": Analysis(rdd.OptimizedRD(smoothness=Lipschitz(), bound=2), X, Y),
    "own class": Analysis(rdd.OptimizedRD(smoothness=Cone(), bound=1, tol=100), X, Y),
    "own rule": Analysis(rdd.OptimizedRD(bound=ControlOnly()), X, Y),
    "local linear": Analysis(rdd.LocalLinearRD(kernel="uniform"), X, Y),
    "partially linear": Analysis(rdd.PartiallyLinearRD(), X, DF["mean"]),
    "fuzzy": Analysis(rdd.FuzzyRD(), X, Y, {"takeup": DF["takeup"]}),
    "fuzzy local": Analysis(
        rdd.FuzzyRD(rdd.LocalLinearRD(bound=2)), X, Y, {"takeup": DF["takeup"]}
    ),
    "pipeline": Analysis(make_pipeline(FunctionTransformer(), rdd.OptimizedRD()), X, Y),
}


def analyse():
    rd = rdd.OptimizedRD(bound=2).fit(X, Y)
    rdd.check_smoothness_class(rdd.Convex())
    rdd.check_bound_selector(ControlOnly())
    return {
        "compare": rdd.compare({"a": rd, "b": rdd.LocalLinearRD()}, X, Y),
        "sensitivity": rdd.sensitivity(rd, X, Y, bounds=[1, 4]),
        "placebo": rdd.placebo(rdd.OptimizedRD(), X, DF[["z"]]),
        "breakdown": rdd.breakdown_bound(rd, X, Y, null=0.3),
        "curvature": rdd.curvature_lower_bound(rd, X, Y),
        "audit": rdd.worst_case_bias(X, rd.weights_, bound=3),
        "score": rd.score(X, Y),
    }


def draw():
    table = rdd.sensitivity(rdd.OptimizedRD(), X, Y, bounds=[1, 4])
    fit = rdd.OptimizedRD().fit(X, Y)
    return [
        plots.RDDisplay.from_estimator(fit, X, Y, n_bins=10),
        plots.WeightsDisplay.from_estimator(fit, X, color="k"),
        plots.SensitivityDisplay(table, "y").plot(),
        plots.ComparisonDisplay(table, "y").plot(),
    ]


def record():
    """What the release leaves for today's code to open and to compare with."""
    fits = {name: analysis.fit() for name, analysis in ANALYSES.items()}
    return {
        "fits": {name: pickle.dumps(fit) for name, fit in fits.items()},
        "summaries": {name: pickle.dumps(last_step(fit).summary()) for name, fit in fits.items()},
        "fit readings": {name: read_estimator(fit) for name, fit in fits.items()},
        "analysis": analyse(),
        "signatures": signatures(),
    }
