"""The plug-ins, the data and the fits of the program for format version 2."""

from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import sklearn_rdd as rdd
from sklearn_rdd import datasets
from tests.released.common import Analysis

# The user's own plug-ins.


class Lipschitz(rdd.ConstrainedSmoothness):
    order = 1

    def constraints(self, f, x, bound):
        return [cp.abs(cp.diff(f)) <= bound * np.diff(x)]


class Cone(rdd.SmoothnessClass):
    """Each arm's mean is within the bound times the distance of its value at the cutoff."""

    order = 1

    def propose(self, design, bound):
        assert isinstance(design, rdd.Design)
        assert (design.estimand, design.derivative) == ("point", 0)
        for bandwidth in (0.1, 0.3, 1):
            weights = design.precision * (design.distance <= bandwidth)
            for points, sign in design.surfaces:
                weights[points] *= sign / weights[points].sum()
            yield rdd.Proposal(weights, lower_bound=1 / design.precision.sum())

    def bias_range(self, design, weights, bound):
        if not np.allclose([weights[arm].sum() for arm in design.arms], [-1, 1]):
            return -np.inf, np.inf
        bias = bound * np.abs(weights) @ design.distance
        return -bias, bias

    def bias_note(self):
        return "The class is a cone."


class Unprovable(Cone):
    def bias_range(self, design, weights, bound):
        return -np.inf, np.inf


class ControlOnly(rdd.BoundSelector):
    def __init__(self, multiplier=3.0):
        self.multiplier = multiplier

    def select(self, sample, order):
        assert isinstance(sample, rdd.Sample)
        assert (sample.estimand, sample.derivative) == ("point", 0)
        control, _ = sample.arms()
        polynomial = np.polynomial.Polynomial.fit(
            control.x[:, 0], control.y, order, w=np.sqrt(control.weight)
        )
        return self.multiplier * abs(polynomial.deriv(order)(0))


def is_eligible(scores):
    return scores[:, 0] >= 0


# The data.


def make_frame(n=600):
    rng = np.random.default_rng(1)
    df = pd.DataFrame({"x": rng.uniform(-1, 1, n), "z": rng.uniform(-1, 1, n)})
    is_above = df["x"] >= 0

    df["day"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.floor(50 * df["x"]), unit="D")
    df["month"] = [pd.Period("2020-03") + int(months) for months in np.floor(24 * df["x"])]
    df["region"] = rng.choice(["east", "north", "west"], n)
    df["school"] = [f"school {number}" for number in rng.integers(0, 200, n)]
    df["count"] = rng.integers(1, 30, n)
    df["survey_weight"] = rng.lognormal(0, 0.7, n)
    df["takeup"] = rng.random(n) < 0.1 + 0.8 * is_above
    df["weak_takeup"] = rng.random(n) < 0.5

    df["y"] = df["takeup"] + df["x"] ** 2 + 0.3 * df["z"] + 0.3 * rng.normal(size=n)
    df["mean"] = is_above + rng.normal(size=n) / np.sqrt(df["count"])
    df["bent"] = 2 * df["x"].clip(lower=0) + 0.1 * rng.normal(size=n)
    return df


DF = make_frame()
X = DF[["x"]]
Y = DF["y"]
CLUSTERS = {"clusters": DF["school"]}
TAKEUP = {"takeup": DF["takeup"]}

GAPPY = DF.assign(x=DF["x"].mask(DF.index % 50 == 3), y=Y.mask(DF.index % 70 == 5))
# Fits with two running variables are slow, so they get few rows.
PLANE = datasets.make_two_scores(120, noise=0.3, random_state=0)
POINTS = [(0, 0.5), (0.5, 0)]

FIXED = rdd.OptimizedRD(bound=2)
SELECT_X = make_column_transformer(("passthrough", ["x"]))

# The fits.

ANALYSES = {
    "default": Analysis(rdd.OptimizedRD(), X, Y),
    "options": Analysis(
        rdd.OptimizedRD(
            cutoff=0.01,
            treated="<",
            smoothness=rdd.BoundedSecondDerivative(),
            bound=rdd.GaussianProcessBound(level=0.9),
            criterion="ci_length",
            window=0.8,
            variance="ols",
            confidence_level=0.9,
        ),
        X.to_numpy(),
        Y.to_numpy(),
    ),
    "kink": Analysis(rdd.OptimizedRD(derivative=1), X, DF["bent"]),
    "dates": Analysis(rdd.OptimizedRD(cutoff="2020-03-01"), DF["day"], Y),
    "periods": Analysis(rdd.OptimizedRD(cutoff=pd.Period("2020-03")), DF[["month"]], Y),
    "covariates": Analysis(rdd.OptimizedRD(running="x", covariates=["z", "region"]), DF, Y),
    "learned adjustment": Analysis(
        rdd.OptimizedRD(covariates=["z"], adjustment=rdd.CrossFitted(Ridge(), cv=2), bound=2),
        DF[["x", "z"]],
        Y,
    ),
    "missing": Analysis(rdd.OptimizedRD(missing="drop"), GAPPY[["x"]], GAPPY["y"], CLUSTERS),
    "clusters": Analysis(FIXED, X, Y, CLUSTERS),
    "cell means": Analysis(FIXED, X, DF["mean"], {"sample_weight": DF["count"]}),
    "sampling weights": Analysis(FIXED, X, Y, {"sample_weight": DF["survey_weight"]}),
    "known noise": Analysis(FIXED, X, DF["mean"], {"noise_variance": 1 / DF["count"]}),
    "planning": Analysis(FIXED, X, None, {"noise_variance": 1.0}),
    "treatment": Analysis(FIXED, X, Y, {"treatment": DF["x"] < 0}),
    "callable": Analysis(rdd.OptimizedRD(treated=is_eligible, bound=2), X, Y),
    "two scores": Analysis(rdd.OptimizedRD(cutoff=(0, 0), bound=1), PLANE.X, PLANE.y),
    "weighted estimand": Analysis(
        rdd.OptimizedRD(estimand="weighted", bound=1),
        PLANE.X,
        PLANE.y,
        {"treatment": PLANE.treatment},
    ),
    "convex": Analysis(rdd.OptimizedRD(smoothness=rdd.Convex(), bound=rdd.QuadraticBound()), X, Y),
    "taylor": Analysis(
        rdd.OptimizedRD(smoothness=rdd.TaylorRemainder(), bound=rdd.PolynomialBound(multiplier=2)),
        X,
        Y,
    ),
    "stated class": Analysis(
        rdd.OptimizedRD(cutoff="2020-03-01", smoothness=Lipschitz(), bound=0.04), DF["day"], Y
    ),
    "own class": Analysis(rdd.OptimizedRD(smoothness=Cone(), bound=1, tol=100), X, Y),
    "own rule": Analysis(rdd.OptimizedRD(bound=ControlOnly(10)), X, Y),
    "local linear": Analysis(rdd.LocalLinearRD(kernel="epanechnikov"), X, Y),
    "partially linear": Analysis(rdd.PartiallyLinearRD(), X, DF["mean"]),
    "fuzzy": Analysis(rdd.FuzzyRD(), X, Y, TAKEUP),
    "fuzzy with clusters": Analysis(
        rdd.FuzzyRD(rdd.LocalLinearRD(bound=2, bandwidth=0.5), takeup_bound=0.5),
        X,
        Y,
        TAKEUP | CLUSTERS,
    ),
    "weak first stage": Analysis(rdd.FuzzyRD(FIXED), X, Y, {"takeup": DF["weak_takeup"]}),
    "pipeline": Analysis(make_pipeline(SELECT_X, rdd.OptimizedRD()), DF, Y),
}


@cache
def fitted(name):
    return ANALYSES[name].fit()
