"""Coverage and width of 95% intervals, on simulated designs and at false cutoffs in real data.

Needs the extra `benchmarks`. It prints a Markdown table and saves a picture. Widths are geometric
means, relative to the quartic rule's on the same draws.
"""

import argparse
import contextlib
import io
import sys
import warnings
from pathlib import Path

# rdrobust's numba imports a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import rdhonest
from joblib import Parallel, delayed
from rdrobust import rdrobust
from tqdm import tqdm

import sklearn_rdd as rdd
from sklearn_rdd import datasets

STANDARD = ("cct1", "cct2", "cct3", "ik", "noise")
DESIGNS = [(name, n, values) for values in (None, 40) for n in (500, 5000) for name in STANDARD]
DESIGNS.append(("tails", 5000, None))
REAL = "real false cutoffs"


def ours(estimator):
    return lambda x, y: estimator.fit(x, y).conf_int_


def by_rdhonest(x, y):
    row = rdhonest.rd_honest(Y=y, X=x).coefficients
    return tuple(np.ravel(row[name])[0] for name in ("conf.low", "conf.high"))


RULES = {
    "quartic": ours(rdd.OptimizedRD(bound=rdd.PolynomialBound())),
    "default": ours(rdd.OptimizedRD()),
    "process": ours(rdd.OptimizedRD(bound=rdd.GaussianProcessBound())),
}
OTHERS = {
    "quadratic": ours(rdd.OptimizedRD(bound=rdd.QuadraticBound())),
    "partially linear": ours(rdd.PartiallyLinearRD()),
    "rdrobust": lambda x, y: tuple(rdrobust(y, x).ci.loc["Robust"]),
    "rdhonest": by_rdhonest,
}


def intervals(label, x, y, effect, methods):
    rows = []
    for method, run in methods.items():
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            try:
                low, high = run(x, y)
            except Exception:
                # Counted in the table, beside the draws that gave an interval.
                low = high = np.nan
        rows.append([label, method, low <= effect <= high, high - low])
    return [[*row[:3], np.log(row[3] / rows[0][3])] for row in rows]


def simulated(name, n, n_values, seed, has_others):
    data = datasets.make_sharp(n, design=name, n_values=n_values, random_state=seed)
    label = f"{name}, {n:,}" + (", rounded" if n_values else "")
    return intervals(
        label, data.X[:, 0], data.y, data.effect, RULES | (OTHERS if has_others else {})
    )


def false_cutoffs():
    """25 in each arm of four studies. Within one arm there is no effect to find."""
    studies = [
        rdhonest.load_lee08()[["margin", "voteshare"]],
        rdhonest.load_headst()[["povrate", "mortHS"]],
        datasets.fetch_senate().frame[["demmv", "demvoteshfor2"]],
        datasets.fetch_turkish_mayors().frame[["X", "Y"]],
    ]
    for x, y in (study.dropna().to_numpy().T for study in studies):
        for arm in (x < 0, x >= 0):
            for cutoff in np.quantile(x[arm], np.linspace(0.2, 0.8, 25)):
                yield delayed(intervals)(REAL, x[arm] - cutoff, y[arm], 0, RULES | OTHERS)


def study(n_draws, n_other_draws, n_jobs):
    tasks = [
        delayed(simulated)(*design, seed, seed < n_other_draws)
        for design in DESIGNS
        for seed in range(n_draws)
    ]
    tasks += false_cutoffs()
    results = tqdm(Parallel(n_jobs, return_as="generator")(tasks), total=len(tasks), disable=None)
    columns = ["design", "method", "covers", "log_width"]
    draws = pd.DataFrame([row for rows in results for row in rows], columns=columns)
    draws["covers"] = draws["covers"].astype(float).where(draws["log_width"].notna())
    by_cell = draws.groupby(["design", "method"], sort=False)
    return pd.DataFrame(
        {
            "coverage": 100 * by_cell["covers"].mean(),
            "width": np.exp(by_cell["log_width"].mean()),
            "failed": by_cell.size() - by_cell["covers"].count(),
        }
    )


def show(cells):
    print("| design, n | " + " | ".join(RULES | OTHERS) + " |\n" + "|---" * 8 + "|")
    for design, row in cells.groupby("design", sort=False):
        texts = [
            f"{coverage:.1f} / {width:.2f}" + (f" ({failed:.0f} failed)" if failed else "")
            for coverage, width, failed in row.to_numpy()
        ]
        print(f"| {design} | " + " | ".join(texts) + " |")


def draw(cells, path):
    methods = [*RULES, *OTHERS]
    methods.remove("rdhonest")
    figure, axes = plt.subplots(
        2, 3, figsize=(9, 5), sharex=True, sharey=True, layout="constrained"
    )
    for ax, method in zip(axes.flat, methods, strict=True):
        own = cells.xs(method, level="method")
        kinds = {"standard designs": ~own.index.str.contains("tails|real")}
        kinds |= {"long tails": own.index.str.contains("tails"), REAL: own.index == REAL}
        for (kind, rows), style in zip(kinds.items(), ("oC0", "^C3", "Dk"), strict=True):
            # Anything below the axis is drawn on it.
            coverage = own["coverage"][rows].clip(lower=70)
            ax.plot(
                own["width"][rows], coverage, style, ms=4.5, alpha=0.7, label=kind, clip_on=False
            )
        ax.axhline(95, color="0.6", linewidth=0.8, zorder=0)
        ax.set(title=method, ylim=(70, 101), yticks=[70, 80, 90, 95, 100])
        ax.set_yticklabels(["≤ 70", "80", "90", "95", "100"])
        ax.spines[["top", "right"]].set_visible(False)
    axes[0, 2].legend(frameon=False, loc="lower right")
    figure.supxlabel("width, relative to the quartic rule", size="medium")
    figure.supylabel("coverage, %", size="medium")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", nargs=2, type=int, default=[1000, 300], help="rules, others")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--picture", default="coverage.png")
    options = parser.parse_args()
    cells = study(*options.draws, options.jobs)
    show(cells)
    draw(cells, options.picture)
