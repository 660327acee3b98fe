"""The density test beside rddensity, kinks beside rdrobust, and learned covariate adjustment.

    python checks.py [density] [kinks] [learning]

Needs the extra `benchmarks`. Each prints a Markdown table.
"""

import contextlib
import io
import sys
import warnings
from pathlib import Path

# rdrobust's numba imports a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import numpy as np
from causaldata import gov_transfers_density
from joblib import Parallel, delayed
from rddensity import rddensity
from rdrobust import rdrobust
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.neighbors import KNeighborsRegressor

from sklearn_rdd import CrossFitted, OptimizedRD, datasets, density_test


def quietly(work, *given):
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        return work(*given)


def simulate(work, n_draws, *given):
    tasks = (delayed(quietly)(work, np.random.default_rng(seed), *given) for seed in range(n_draws))
    return np.array(Parallel(-1)(tasks), dtype=float)


def show(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def sorted_across(rng, n, share, reach):
    """Some of the units just below the cutoff move as far above it."""
    x = rng.normal(size=n)
    return np.where((-reach < x) & (x < 0) & (rng.random(n) < share), -x, x)


def heaped(rng):
    x = rng.normal(3, 20, 5000)
    return np.where(rng.random(len(x)) < 0.1, 5 * np.round(x / 5), x)


SCORES = {
    "normal, 500": lambda rng: rng.normal(size=500),
    "normal off centre, 5,000": lambda rng: rng.normal(1, 1, 5000),
    "uniform, 2,000": lambda rng: rng.uniform(-1, 1, 2000),
    "beta, 2,000": lambda rng: 2 * rng.beta(2, 4, 2000) - 1,
    "lognormal, 5,000": lambda rng: rng.lognormal(size=5000) - 1,
    "exponential, 2,000": lambda rng: rng.exponential(size=2000) - 0.5,
    "Student's t, 5,000": lambda rng: rng.standard_t(2, 5000) - 0.5,
    "two modes, 5,000": lambda rng: rng.normal(size=5000) + rng.choice([-1.2, 2], 5000),
    "coarse lattice, 10,000": lambda rng: np.floor(rng.normal(2, 6, 10_000)),
    "heaped, 5,000": heaped,
    "whole numbers, heaped, 5,000": lambda rng: np.rint(heaped(rng)),
    "sorting: 20% within 0.2, 5,000": lambda rng: sorted_across(rng, 5000, 0.2, 0.2),
    "sorting: 30% within 0.5, 2,000": lambda rng: sorted_across(rng, 2000, 0.3, 0.5),
    "sorting: 50% within 0.1, 2,000": lambda rng: sorted_across(rng, 2000, 0.5, 0.1),
    "sorting: 15% of all, 5,000": lambda rng: sorted_across(rng, 5000, 0.15, np.inf),
}


def p_values(x):
    return density_test(OptimizedRD(), x).p_value_, rddensity(x).test["p_jk"]


def density():
    show("score, n", "rejected at 5%", "by rddensity")
    for name, draw in SCORES.items():
        found = simulate(lambda rng, draw: p_values(draw(rng)), 400, draw)
        show(name, *(f"{100 * rate:.1f}" for rate in np.mean(found < 0.05, axis=0)))
    real = {
        "Senate": datasets.fetch_senate().X["demmv"],
        "mayors": datasets.fetch_turkish_mayors().X["X"],
        "government transfers": gov_transfers_density.load_pandas().data["Income_Centered"],
    }
    for name, x in real.items():
        show(f"{name}: p-value", *(f"{p:.2g}" for p in quietly(p_values, x.to_numpy(float))))


def one_kink(rng, design, n):
    data = datasets.make_sharp(n, design=design, random_state=rng)
    ours = OptimizedRD(derivative=1).fit(data.X, data.y).conf_int_
    peer = rdrobust(data.y, data.X[:, 0], deriv=1).ci.loc["Robust"]
    return [(low <= data.kink <= high, high - low) for low, high in (ours, peer)]


def kinks():
    show("design, n", "coverage / width", "rdrobust")
    for n in (1000, 10_000):
        for design in ("cct1", "cct2", "cct3", "ik", "noise"):
            found = simulate(one_kink, 500, design, n).mean(axis=0)
            show(f"{design}, {n:,}", *(f"{100 * c:.1f} / {width:.3g}" for c, width in found))


def one_adjustment(rng, adjustment):
    x, Z = rng.normal(size=2000), rng.uniform(-1, 1, (2000, 3))
    y = 0.1 * x**2 + (x >= 0) * (1 - 0.5 * x**2) + (Z + 2 * Z**2 + 3 * Z**3 + 4 * Z**4).sum(axis=1)
    rd = OptimizedRD(running=0, covariates="remainder", bound=0.8, adjustment=adjustment)
    rd.fit(np.column_stack([x, Z]), y + rng.normal(0, 0.2, 2000))
    return abs(rd.estimate_ - 1) <= rd.half_width_, 2 * rd.half_width_


def learning():
    show("adjustment", "coverage", "mean width")
    for name, adjustment in {
        "linear balance": None,
        "boosting": CrossFitted(HistGradientBoostingRegressor()),
        "one nearest neighbour, which memorises": CrossFitted(KNeighborsRegressor(1)),
    }.items():
        coverage, width = simulate(one_adjustment, 300, adjustment).mean(axis=0)
        show(name, f"{100 * coverage:.1f}", f"{width:.3f}")


if __name__ == "__main__":
    groups = {"density": density, "kinks": kinks, "learning": learning}
    for group in sys.argv[1:] or groups:
        groups[group]()
