"""Coverage, width and RMSE of 95% intervals on the field's five designs, all on the same draws.

Needs the extra `benchmarks`. It prints one Markdown table for each n.
"""

import argparse
import contextlib
import io
import sys
import warnings
from pathlib import Path

# rdrobust's numba imports a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import numpy as np
import pandas as pd
import rdhonest
from joblib import Parallel, delayed
from rdrobust import rdrobust
from tqdm import tqdm

from sklearn_rdd import LocalLinearRD, OptimizedRD, PartiallyLinearRD, QuadraticBound
from sklearn_rdd.datasets import make_sharp

DESIGNS = [(d, v) for v in (None, 40) for d in ("cct1", "cct2", "cct3", "ik", "noise")]


def ours(estimator, data):
    estimator.fit(data.X, data.y)
    return estimator.estimate_, *estimator.conf_int_


def by_rdrobust(data):
    fit = rdrobust(data.y, data.X[:, 0])
    return fit.coef.iloc[0, 0], *fit.ci.loc["Robust"]


def by_rdhonest(data):
    row = rdhonest.rd_honest(Y=data.y, X=data.X[:, 0]).coefficients
    return tuple(np.ravel(row[name])[0] for name in ("estimate", "conf.low", "conf.high"))


METHODS = {
    "default": lambda data: ours(OptimizedRD(), data),
    "quadratic": lambda data: ours(OptimizedRD(bound=QuadraticBound()), data),
    "true B": lambda data: ours(OptimizedRD(bound=data.bound), data),
    "local linear": lambda data: ours(LocalLinearRD(), data),
    "partially linear": lambda data: ours(PartiallyLinearRD(), data),
    "rdrobust": by_rdrobust,
    "rdhonest": by_rdhonest,
}


def one_draw(n, design, n_values, seed):
    data, rows = make_sharp(n, design=design, n_values=n_values, random_state=seed), []
    for method, run in METHODS.items():
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            try:
                estimate, low, high = run(data)
            except Exception:
                # Counted in the table, beside the draws that gave an interval.
                estimate = low = high = np.nan
        label = design if n_values is None else f"{design}, {n_values} values"
        rows.append((label, method, estimate - data.effect, low <= data.effect <= high, high - low))
    return rows


def cell(draws):
    done = draws.dropna()
    if done.empty:
        return "all failed"
    coverage, rmse = done["covers"].mean(), np.sqrt((done["error"] ** 2).mean())
    error = np.sqrt(coverage * (1 - coverage) / len(done))
    failed = f" ({len(draws) - len(done)} failed)" if len(done) < len(draws) else ""
    return (
        f"{100 * coverage:.1f} ±{100 * error:.1f} / {done['width'].mean():.4f} / {rmse:.3f}{failed}"
    )


def study(n, n_draws, n_jobs):
    tasks = [delayed(one_draw)(n, *design, seed) for design in DESIGNS for seed in range(n_draws)]
    results = tqdm(Parallel(n_jobs, return_as="generator")(tasks), total=len(tasks), disable=None)
    columns = ["design", "method", "error", "covers", "width"]
    draws = pd.DataFrame([row for rows in results for row in rows], columns=columns)
    print(f"\nn = {n:,}, {n_draws:,} draws: coverage (%) ± its error / mean width / RMSE\n")
    print("| design | " + " | ".join(METHODS) + " |\n" + "|---" * (len(METHODS) + 1) + "|")
    for design, rows in draws.groupby("design", sort=False):
        cells = [cell(rows[rows["method"] == method]) for method in METHODS]
        print(f"| {design} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", nargs=2, type=int, default=[1000, 300], help="at each n")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for n, n_draws in zip((500, 5000), options.draws, strict=True):
        study(n, n_draws, options.jobs)
