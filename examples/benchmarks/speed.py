"""Whole fits beside their peers, as ratios of median times from one run.

    python speed.py [line] [scale] [plane] [boundary] [space] [sweep] [page] [import]
                    [--without-numba]

Needs the extra `benchmarks`. Peak memory is what NumPy and Python allocate during a fit, over the
bytes of X and y. rdrobust is far quicker when it finds numba, which the extra installs.
"""

import contextlib
import io
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

# rdrobust's numba imports a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]
if "--without-numba" in sys.argv:
    sys.argv.remove("--without-numba")
    sys.modules["numba"] = None

import numpy as np
import pandas as pd
import rdhonest
import rdrobust_rust
from rd2d import rd2d
from rdrobust import rdrobust
from statspai.rd.optimized import rd_optimized

from sklearn_rdd import (
    OptimizedRD,
    datasets,
    effects_along_boundary,
    report,
    sensitivity,
)

# Timing stops after this many rounds, or after this many seconds once there are enough rounds
# for a median. The counts include the first round, which only warms up caches and compilers.
MAX_ROUNDS = 31
MIN_ROUNDS = 4
TIME_BUDGET = 10
# From this ratio on, "n times faster" reads better than a small fraction.
MUCH_FASTER = 3

ESTIMANDS = ("point", "weighted")


def time_once(call):
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        call()
    return time.perf_counter() - start


def median_seconds(*calls):
    """The median time of each call. Taking turns evens out the load."""
    rounds = []
    while len(rounds) < MAX_ROUNDS:
        rounds.append([time_once(call) for call in calls])
        if len(rounds) >= MIN_ROUNDS and np.sum(rounds) >= TIME_BUDGET:
            break
    return np.median(rounds[1:], axis=0)


def peak_memory(X, y, **parameters):
    """What a fit allocates at its peak, over the bytes of X and y."""
    tracemalloc.start()
    OptimizedRD(**parameters).fit(X, y)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / (X.nbytes + y.nbytes)


def race(case, our_call, peer_name, peer_call, memory=None):
    """Time two calls, and print how they compare."""
    ours, theirs = median_seconds(our_call, peer_call)
    if ours < theirs / MUCH_FASTER:
        ratio = f"{theirs / ours:.1f} times faster than"
    else:
        ratio = f"{ours / theirs:.2f} times"

    text = f"{case}: {ratio} {peer_name} ({ours:.3g} s, {theirs:.3g} s)"
    if memory is not None:
        text += f"; peak memory {memory:.1f}"
    print(text, flush=True)


def gaussian_data(n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    y = (x >= 0) + np.sin(2 * x) + rng.normal(size=n)
    return x, y


def line():
    """A default fit with one running variable, beside four other packages."""
    lee = rdhonest.load_lee08()
    schooling = datasets.fetch_compulsory_schooling()
    cases = {
        "lee08": (lee["margin"].to_numpy(), lee["voteshare"].to_numpy()),
        "schooling": (schooling.X["x"].to_numpy() - 47.0, schooling.y.to_numpy()),
        "n = 100,000": gaussian_data(100_000),
    }

    for case, (x, y) in cases.items():
        # The peers that take a bound are handed ours, so they skip a step that we time.
        bound = OptimizedRD().fit(x, y).bound_
        frame = pd.DataFrame({"x": x, "y": y})
        peers = {
            "rdhonest": partial(rdhonest.rd_honest, Y=y, X=x, M=bound),
            "rdrobust": partial(rdrobust, y, x),
            "rdrobust-rust": partial(rdrobust_rust.rdrobust, y, x),
            "statspai": partial(rd_optimized, frame, "y", "x", M=bound),
        }

        ours = partial(OptimizedRD().fit, x, y)
        for name, peer in peers.items():
            try:
                race(case, ours, name, peer, peak_memory(x, y))
            except Exception as error:
                print(f"{case}: {name} raised {type(error).__name__}")


def scale():
    """A default fit on millions of rows, beside the time that it takes to sort them."""
    for n in (1_000_000, 10_000_000):
        x, y = gaussian_data(n)
        sort = partial(np.argsort, x)
        for kind, scores in {"continuous": x, "tied": np.floor(10 * x)}.items():
            ours = partial(OptimizedRD().fit, scores, y)
            race(f"n = {n:,}, {kind}", ours, "argsort", sort, peak_memory(scores, y))

    x, y = gaussian_data(1_000_000)
    peer = partial(rdrobust_rust.rdrobust, y, x)
    race("n = 1,000,000", partial(OptimizedRD().fit, x, y), "rdrobust-rust", peer)


def race_rd2d(case, X, y, treatment, bound):
    """Time both estimands beside rd2d at the origin. Return our calls, by estimand."""
    origin = np.zeros((1, 2))
    peer = partial(rd2d, y, X, treatment.astype(int), origin)

    calls = {}
    for estimand in ESTIMANDS:
        parameters = {"cutoff": (0, 0), "bound": bound, "estimand": estimand}
        calls[estimand] = partial(OptimizedRD(**parameters).fit, X, y, treatment=treatment)
        race(f"{case}, {estimand}", calls[estimand], "rd2d", peer, peak_memory(X, y, **parameters))
    return calls


def plane():
    """Two running variables, beside rd2d and beside our own fit to fewer rows."""
    summer = datasets.fetch_summer_school()
    # The paper's bounds are for scores scaled to [-1, 1].
    scores = summer.X.to_numpy() / 40
    race_rd2d("summer", scores, summer.y.to_numpy(), summer.treatment.to_numpy(), bound=0.5)

    smaller_calls = {}
    for n in (25_000, 250_000, 1_000_000):
        data = datasets.make_two_scores(n, random_state=0)
        calls = race_rd2d(f"two scores, n = {n:,}", data.X, data.y, data.treatment, data.bound)
        for estimand, smaller_call in smaller_calls.items():
            race(f"  {estimand}", calls[estimand], "the size before", smaller_call)
        smaller_calls = calls


def boundary():
    """Twenty points along the L-shaped boundary of two scores, beside rd2d."""
    data = datasets.make_two_scores(25_000, random_state=0)

    # Down one leg to the corner, and out along the other without taking the corner again.
    steps = np.linspace(0, 0.8, 10)
    vertical_leg = [(0, step) for step in steps[::-1]]
    horizontal_leg = [(step + 0.08, 0) for step in steps]
    points = np.array(vertical_leg + horizontal_leg)

    rd = OptimizedRD(cutoff=(0, 0), bound=data.bound)
    ours = partial(effects_along_boundary, rd, data.X, data.y, points, treatment=data.treatment)
    peer = partial(rd2d, data.y, data.X, data.treatment.astype(int), points)
    race("20 points, n = 25,000", ours, "rd2d", peer)


def space():
    """Three running variables have no peer here, so these are single, traced fits."""
    for n in (20_000, 1_000_000):
        rng = np.random.default_rng(0)
        X = rng.uniform(-1, 1, (n, 3))
        y = rng.normal(size=n)

        for estimand in ESTIMANDS:
            rd = OptimizedRD(cutoff=(0, 0, 0), bound=3, estimand=estimand)
            tracemalloc.start()
            seconds = time_once(partial(rd.fit, X, y, treatment=X[:, 0] >= 0))
            _, peak_bytes = tracemalloc.get_traced_memory()
            tracemalloc.stop()

            print(
                f"cube, n = {n:,}, {estimand}: {seconds:.0f} s, {peak_bytes / 2**20:.0f} MiB, "
                f"gap {rd.optimality_gap_:.2f}",
                flush=True,
            )


def sweep():
    """What `sensitivity` saves over a separate fit at each bound."""
    x, y = gaussian_data(100_000)
    bounds = np.geomspace(1, 100, 20)

    def fit_each():
        return [OptimizedRD(bound=bound).fit(x, y) for bound in bounds]

    ours = partial(sensitivity, OptimizedRD(), x, y, bounds=bounds)
    race("sensitivity over 20 bounds", ours, "20 fits at those bounds", fit_each)


def page():
    """A whole report, apart from drawing, beside one fit."""
    data = datasets.fetch_senate()
    placebos = data.frame[["presdemvoteshlag1", "population", "demvoteshlag1", "demvoteshlag2"]]

    rd = OptimizedRD(missing="drop")
    whole_report = partial(report, rd, data.X, data.y, placebos=placebos)
    plain_fit = partial(rd.fit, data.X, data.y)
    with mock.patch("sklearn_rdd.reporting.page.Section.draw"):
        race("report on the Senate", whole_report, "a plain fit", plain_fit)


def imports():
    """Importing the package in a new interpreter, beside importing what it builds on."""

    def run(statement):
        subprocess.run([sys.executable, "-c", statement], check=True)

    ours = partial(run, "import sklearn_rdd")
    peer = partial(run, "import sklearn.linear_model, pandas")
    race("import", ours, "sklearn.linear_model and pandas", peer)


BENCHMARKS = {
    "line": line,
    "scale": scale,
    "plane": plane,
    "boundary": boundary,
    "space": space,
    "sweep": sweep,
    "page": page,
    "import": imports,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
