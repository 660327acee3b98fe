"""Seeded, awkward but legitimate problems, each verified independently.

    python -m tests.awkward 5000

A case ends in a verified interval or in an error that the package raised on purpose. Anything
else is a fault.
"""

import sys
import traceback
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning

import sklearn_rdd as rdd
from tests import independent
from tests.designs import KINDS, draw_x, natural_bound

CURVATURE_LIMITS = {rdd.Concave: (-1, 0), rdd.Convex: (0, 1)}


def make_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    n_variables = pick(*[1] * 12, 2, 2, 2, 3)
    n = pick(30, 100, 400, 3000) if n_variables == 1 else pick(40, 120, 400)
    kinds = [pick(*KINDS) for _ in range(n_variables)]
    x = np.column_stack([rng.permutation(draw_x(kind, n, rng)) for kind in kinds])
    first = x[:, 0]
    band = (first >= 0) & (first <= np.quantile(first[first >= 0], 0.7))
    treated = pick(first >= 0, first > 0, first < 0, band, (x >= 0).all(axis=1))

    smoothness = pick(rdd.BoundedSecondDerivative(), rdd.TaylorRemainder(pick(1, 2, 3)))
    if n_variables == 1:
        others = [rdd.BoundedDerivative(k) for k in (1, 2, 3, 4)] + [rdd.TaylorRemainder(4)]
        smoothness = pick(
            smoothness, smoothness, rdd.Concave(), rdd.Convex(), rdd.Monotone(), *others
        )
    order, is_taylor = smoothness.order, isinstance(smoothness, rdd.TaylorRemainder)
    x_scale, y_scale = 10.0 ** rng.uniform(-8, 8, 2)
    # A power of 2, so that taking the cutoff off again is exact and can be checked.
    cutoff = pick(0, 0, 2.0 ** np.ceil(np.log2(1000 * x_scale)))
    noise = pick(rng.normal(size=n), rng.standard_t(2, n), rng.uniform(size=n) < 0.1, np.zeros(n))
    y = (
        treated + np.tanh(first) * pick(0, 1) + noise * pick(1, 1, treated) + pick(0, 1e6)
    ) * y_scale
    natural = y_scale * natural_bound(x * x_scale, order)
    bound = pick(None, 0.0, *natural * 10.0 ** rng.uniform(-6, 6, 4))

    X = pd.DataFrame(x * x_scale + cutoff, columns=list("uvw")[:n_variables])
    parameters = {
        "running": list(X),
        "cutoff": [cutoff] * n_variables,
        "smoothness": smoothness,
        "bound": bound,
        "estimand": "point" if is_taylor else pick("point", "weighted"),
        "criterion": pick("mse", "mse", "mse", "ci_length"),
        "variance": pick("auto", "neighbors", "local", "ols"),
        "window": pick(None, None, None, x_scale * np.quantile(np.abs(x).sum(axis=1), 0.8)),
    }
    if rng.uniform() < 0.3:
        X["age"] = pick(1e-6, 1e6) * (rng.normal(size=n) + pick(0, 1) * np.abs(first) ** 0.5)
        X["group"] = rng.choice(list("abcde"), n, p=[0.6, 0.2, 0.1, 0.09, 0.01])
        parameters["covariates"] = pick(["age"], ["group"], "remainder")
    columns = {"treatment": treated}
    if rng.uniform() < 0.3:
        columns["sample_weight"] = pick(rng.poisson(3, n), np.exp(rng.normal(0, 3, n)))
    if rng.uniform() < 0.25:
        columns["clusters"] = pick(rng.integers(0, n // 4, n), first.argsort().argsort() // 5)
    elif rng.uniform() < 0.2:
        columns["noise_variance"] = y_scale**2 * pick(1, 0, rng.exponential(size=n))
    is_local = n_variables == 1 and order <= 2 and rng.uniform() < 0.15
    estimator = (rdd.LocalLinearRD if is_local else rdd.OptimizedRD)(**parameters)
    if "noise_variance" not in columns and rng.uniform() < 0.15:
        columns["takeup"] = rng.uniform(size=n) < pick(0, 0.2) + pick(0.1, 0.8) * treated
        estimator = rdd.FuzzyRD(estimator)
    return estimator, X, y, columns


def verify(fit, X, y):
    x, weights, order = X[fit.running].to_numpy() - fit.cutoff, fit.weights_, fit.smoothness_.order
    assert np.isfinite([*fit.conf_int_, fit.std_error_, fit.p_value_, *fit.effective_n_]).all()
    assert fit.half_width_ >= max(fit.max_bias_, 1.95 * fit.std_error_)
    rounding = 1e-9 * (np.abs(weights) @ np.abs(y) + abs(fit.offset_))
    assert abs(weights @ y + fit.offset_ - fit.estimate_) <= rounding
    assert independent.moment_error(x, fit.treated_, weights, order, fit.estimand) < 1e-9
    if fit.covariates:
        names = ["age", "group"] if fit.covariates == "remainder" else fit.covariates
        balanced = pd.get_dummies(X[names], dtype=float).to_numpy()
        scale = np.abs(weights).sum() * np.abs(balanced).max(axis=0)
        assert (np.abs(weights @ balanced) <= 1e-9 * scale).all()

    if isinstance(fit.smoothness_, rdd.TaylorRemainder):
        attained = independent.taylor_bias(x, fit.treated_, weights, order)
    elif x.shape[1] > 1:
        attained = independent.explicit_bias(x, fit.treated_, weights, fit.estimand)
    else:
        low, high = CURVATURE_LIMITS.get(type(fit.smoothness_), (-1, 1))
        attained = independent.attained_bias(x[:, 0], fit.treated_, weights, order, fit.estimand)
        attained *= (high - low) / 2
        assert fit.max_bias_ <= 1.01 * fit.bound_ * attained
        centred = x[:, 0] - (x[np.abs(weights).argmax(), 0] if fit.estimand == "weighted" else 0)
        parabola = fit.bound_ * (low + high) / 4 * centred**2
        assert abs(weights @ parabola + fit.offset_) <= 1e-9 * np.abs(weights) @ np.abs(parabola)
    assert fit.bound_ * attained <= fit.max_bias_


def run_case(seed):
    """How the case ended; a fault raises."""
    estimator, X, y, columns = make_case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            fit = estimator.fit(X, y, **columns)
        except (ValueError, rdd.CertificationError) as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if "sklearn_rdd" not in last.filename or not last.line.startswith("raise"):
                raise
            return f"refused by {last.name}"
    if isinstance(fit, rdd.FuzzyRD):
        verify(fit.reduced_form_, X, y)
        verify(fit.first_stage_, X, columns["takeup"].astype(float))
        assert not np.isnan(fit.conf_set_).any()
        if np.isfinite(fit.estimate_):
            slack = 1e-9 * (abs(fit.estimate_) + np.ptp(y))
            assert any(a - slack <= fit.estimate_ <= b + slack for a, b in fit.conf_set_)
    else:
        verify(fit, X, y)
    is_short = any(warning.category is ConvergenceWarning for warning in caught)
    return "verified, with a gap above tol" if is_short else "verified"


def outcome(seed):
    try:
        return run_case(seed)
    except Exception as fault:
        last = traceback.extract_tb(fault.__traceback__)[-1]
        print(f"seed {seed}: {fault!r} in {last.name}: {last.line}", flush=True)
        return "FAULT"


if __name__ == "__main__":
    ends = Counter(Parallel(-1)(delayed(outcome)(seed) for seed in range(int(sys.argv[1]))))
    for end, count in ends.most_common():
        print(f"{count:6,} {end}")
    sys.exit("FAULT" in ends)
