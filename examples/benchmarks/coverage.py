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
from typing import NamedTuple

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
REAL = "real false cutoffs"
# Where the false cutoffs lie within an arm, well inside so that both of their sides have rows.
FALSE_CUTOFF_QUANTILES = np.linspace(0.2, 0.8, 25)
# In percent. The picture's axis ends here, and anything lower is drawn on it.
LOWEST_COVERAGE_SHOWN = 70


class Simulation(NamedTuple):
    """The arguments of `make_sharp`. With `n_values`, the score is rounded to that many."""

    design: str
    n: int
    n_values: int | None = None

    @property
    def label(self):
        label = f"{self.design}, {self.n:,}"
        if self.n_values:
            label += ", rounded"
        return label


SIMULATIONS = [
    Simulation(design, n, n_values)
    for n_values in (None, 40)
    for n in (500, 5000)
    for design in STANDARD
]
SIMULATIONS.append(Simulation("tails", 5000))


def by_estimator(estimator):
    return lambda x, y: estimator.fit(x, y).conf_int_


def by_rdrobust(x, y):
    low, high = rdrobust(y, x).ci.loc["Robust"]
    return low, high


def by_rdhonest(x, y):
    coefficients = rdhonest.rd_honest(Y=y, X=x).coefficients
    low = np.ravel(coefficients["conf.low"])[0]
    high = np.ravel(coefficients["conf.high"])[0]
    return low, high


# A method maps x and y to an interval. The rules run on every draw, and the others on the first
# draws only.
RULES = {
    "quartic": by_estimator(rdd.OptimizedRD(bound=rdd.PolynomialBound())),
    "default": by_estimator(rdd.OptimizedRD()),
    "process": by_estimator(rdd.OptimizedRD(bound=rdd.GaussianProcessBound())),
}
OTHERS = {
    "quadratic": by_estimator(rdd.OptimizedRD(bound=rdd.QuadraticBound())),
    "partially linear": by_estimator(rdd.PartiallyLinearRD()),
    "rdrobust": by_rdrobust,
    "rdhonest": by_rdhonest,
}
METHODS = RULES | OTHERS


def interval_or_nan(method, x, y):
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        try:
            return method(x, y)
        except Exception:
            # Counted in the table, beside the draws that gave an interval.
            return np.nan, np.nan


def judge(label, x, y, effect, methods):
    """For each method on one data set: whether it covers, and its width over the quartic rule's."""
    intervals = {name: interval_or_nan(method, x, y) for name, method in methods.items()}
    widths = {name: high - low for name, (low, high) in intervals.items()}
    return [
        {
            "design": label,
            "method": name,
            "covers": low <= effect <= high,
            "log_width": np.log(widths[name] / widths["quartic"]),
        }
        for name, (low, high) in intervals.items()
    ]


def judge_draw(simulation, seed, has_others):
    data = datasets.make_sharp(
        simulation.n, design=simulation.design, n_values=simulation.n_values, random_state=seed
    )
    methods = METHODS if has_others else RULES
    return judge(simulation.label, data.X[:, 0], data.y, data.effect, methods)


def false_cutoff_tasks():
    """25 in each arm of four studies. Within one arm there is no effect to find."""
    studies = [
        rdhonest.load_lee08()[["margin", "voteshare"]],
        rdhonest.load_headst()[["povrate", "mortHS"]],
        datasets.fetch_senate().frame[["demmv", "demvoteshfor2"]],
        datasets.fetch_turkish_mayors().frame[["X", "Y"]],
    ]
    for study in studies:
        x, y = study.dropna().to_numpy().T
        for arm in (x < 0, x >= 0):
            for cutoff in np.quantile(x[arm], FALSE_CUTOFF_QUANTILES):
                yield delayed(judge)(REAL, x[arm] - cutoff, y[arm], effect=0, methods=METHODS)


def run_draws(n_draws, n_other_draws, n_jobs):
    """A table with a row for each method on each data set."""
    tasks = [
        delayed(judge_draw)(simulation, seed, has_others=seed < n_other_draws)
        for simulation in SIMULATIONS
        for seed in range(n_draws)
    ]
    tasks += false_cutoff_tasks()

    results = Parallel(n_jobs, return_as="generator")(tasks)
    records = []
    for judged in tqdm(results, total=len(tasks), disable=None):
        records += judged
    return pd.DataFrame(records)


def summarise(draws):
    """By design and method: coverage in percent, the relative width, and the number of failures."""
    # A draw that gave no width neither covers nor misses.
    has_width = draws["log_width"].notna()
    draws = draws.assign(covers=draws["covers"].astype(float).where(has_width))

    by_cell = draws.groupby(["design", "method"], sort=False)
    return pd.DataFrame(
        {
            "coverage": 100 * by_cell["covers"].mean(),
            "width": np.exp(by_cell["log_width"].mean()),
            "failed": by_cell.size() - by_cell["covers"].count(),
        }
    )


def cell_text(coverage, width, n_failed):
    text = f"{coverage:.1f} / {width:.2f}"
    if n_failed:
        text += f" ({n_failed:.0f} failed)"
    return text


def print_table(cells):
    header = ["design, n", *METHODS]
    print("| " + " | ".join(header) + " |")
    print("|---" * len(header) + "|")

    for design, by_method in cells.groupby("design", sort=False):
        texts = [
            cell_text(cell.coverage, cell.width, cell.failed) for cell in by_method.itertuples()
        ]
        print("| " + " | ".join([design, *texts]) + " |")


def draw_method(by_design, ax):
    """One method's coverage against its width, with a point for each design."""
    is_real = by_design.index == REAL
    has_long_tails = by_design.index.str.contains("tails")
    kinds = [
        ("standard designs", ~(is_real | has_long_tails), "oC0"),
        ("long tails", has_long_tails, "^C3"),
        (REAL, is_real, "Dk"),
    ]
    for label, is_of_kind, style in kinds:
        width = by_design["width"][is_of_kind]
        coverage = by_design["coverage"][is_of_kind].clip(lower=LOWEST_COVERAGE_SHOWN)
        ax.plot(width, coverage, style, ms=4.5, alpha=0.7, label=label, clip_on=False)

    ax.axhline(95, color="0.6", linewidth=0.8, zorder=0)
    ax.set(ylim=(LOWEST_COVERAGE_SHOWN, 101), yticks=[LOWEST_COVERAGE_SHOWN, 80, 90, 95, 100])
    ax.set_yticklabels([f"≤ {LOWEST_COVERAGE_SHOWN}", "80", "90", "95", "100"])
    ax.spines[["top", "right"]].set_visible(False)


def draw(cells, path):
    figure, axes = plt.subplots(
        2, 3, figsize=(9, 5), sharex=True, sharey=True, layout="constrained"
    )
    methods = [method for method in METHODS if method != "rdhonest"]
    for ax, method in zip(axes.flat, methods, strict=True):
        draw_method(cells.xs(method, level="method"), ax)
        ax.set_title(method)

    axes[0, 2].legend(frameon=False, loc="lower right")
    figure.supxlabel("width, relative to the quartic rule", size="medium")
    figure.supylabel("coverage, %", size="medium")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", nargs=2, type=int, default=[1000, 300], help="rules, others")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--picture", default="coverage.png")
    options = parser.parse_args()

    n_draws, n_other_draws = options.draws
    cells = summarise(run_draws(n_draws, n_other_draws, options.jobs))
    print_table(cells)
    draw(cells, options.picture)


if __name__ == "__main__":
    main()
