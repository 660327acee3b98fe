"""Whole fits beside their peers, as ratios of median times from one run.

    python speed.py [line] [scale] [plane] [boundary] [released] [space] [sweep] [page] [import]
                    [--without-numba]

Needs the extra `benchmarks`. Peak memory is what NumPy and Python allocate during a fit, over the
bytes of X and y. rdrobust is far quicker when it finds numba, which the extra installs.
"""

import contextlib
import importlib
import io
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from dataclasses import replace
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
from rd2d import rd2d
from rdrobust import rdrobust
from statspai.rd.optimized import rd_optimized

import sklearn_rdd
from sklearn_rdd import (
    GaussianProcessBound,
    OptimizedRD,
    Sample,
    datasets,
    effects_along_boundary,
    sensitivity,
)


def seconds(*calls):
    """Median times over 30 rounds or 10 seconds. Taking turns evens out the load."""
    rounds = []
    while len(rounds) < 31 and (np.sum(rounds) < 10 or len(rounds) < 4):
        rounds.append([])
        for call in calls:
            start = time.perf_counter()
            with contextlib.redirect_stdout(io.StringIO()):
                call()
            rounds[-1].append(time.perf_counter() - start)
    # The first round warms up caches and compilers.
    return np.median(rounds[1:], axis=0)


def memory(X, y, **parameters):
    tracemalloc.start()
    OptimizedRD(**parameters).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (X.nbytes + y.nbytes)


def report(case, ours, other_name, other, peak=None):
    ours, other = seconds(ours, other)
    ratio = (
        f"{other / ours:.1f} times faster than" if ours < other / 3 else f"{ours / other:.2f} times"
    )
    extra = "" if peak is None else f"; peak memory {peak:.1f}"
    print(f"{case}: {ratio} {other_name} ({ours:.3g} s, {other:.3g} s){extra}", flush=True)


def gaussian(n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    return x, (x >= 0) + np.sin(2 * x) + rng.normal(size=n)


def line():
    lee, schooling = rdhonest.load_lee08(), datasets.fetch_compulsory_schooling()
    cases = {
        "lee08": (lee["margin"].to_numpy(), lee["voteshare"].to_numpy()),
        "schooling": (schooling.X["x"].to_numpy() - 47.0, schooling.y.to_numpy()),
        "n = 100,000": gaussian(100_000),
    }
    for case, (x, y) in cases.items():
        # The peers that take a bound are handed ours, so they skip a step that we time.
        bound, frame = OptimizedRD().fit(x, y).bound_, pd.DataFrame({"x": x, "y": y})
        peers = {
            "rdhonest": partial(rdhonest.rd_honest, Y=y, X=x, M=bound),
            "rdrobust": partial(rdrobust, y, x),
            "statspai": partial(rd_optimized, frame, "y", "x", M=bound),
        }
        ours = partial(OptimizedRD().fit, x, y)
        for name, peer in peers.items():
            try:
                report(case, ours, name, peer, memory(x, y))
            except Exception as error:
                print(f"{case}: {name} raised {type(error).__name__}")


def scale():
    for n in (1_000_000, 10_000_000):
        x, y = gaussian(n)
        sort = partial(np.argsort, x)
        for kind, values in (("continuous", x), ("tied", np.floor(10 * x))):
            ours = partial(OptimizedRD().fit, values, y)
            report(f"n = {n:,}, {kind}", ours, "argsort", sort, memory(values, y))


def plane():
    def both(X, y, treatment, bound, case):
        peer = partial(rd2d, y, X, treatment.astype(int), np.zeros((1, 2)))
        fits = {}
        for estimand in ("point", "weighted"):
            estimator = OptimizedRD(cutoff=(0, 0), bound=bound, estimand=estimand)
            fits[estimand] = partial(estimator.fit, X, y, treatment=treatment)
            peak = memory(X, y, cutoff=(0, 0), bound=bound, estimand=estimand)
            report(f"{case}, {estimand}", fits[estimand], "rd2d", peer, peak)
        return fits

    summer = datasets.fetch_summer_school()
    both(summer.X.to_numpy() / 40, summer.y.to_numpy(), summer.treatment.to_numpy(), 0.5, "summer")
    previous = None
    for n in (25_000, 250_000, 1_000_000):
        data = datasets.make_two_scores(n, random_state=0)
        fits = both(data.X, data.y, data.treatment, data.bound, f"two scores, n = {n:,}")
        for estimand in fits if previous else ():
            report(f"  {estimand}", fits[estimand], "the size before", previous[estimand])
        previous = fits


def boundary():
    data = datasets.make_two_scores(25_000, random_state=0)
    steps, estimator = np.linspace(0, 0.8, 10), OptimizedRD(cutoff=(0, 0), bound=data.bound)
    points = np.array([*((0, step) for step in steps[::-1]), *((step + 0.08, 0) for step in steps)])
    ours = partial(
        effects_along_boundary, estimator, data.X, data.y, points, treatment=data.treatment
    )
    peer = partial(rd2d, data.y, data.X, data.treatment.astype(int), points)
    report("20 points, n = 25,000", ours, "rd2d", peer)


def released():
    """The default fit beside that of version 0.1.0, which is taken from git history."""
    lee, root = rdhonest.load_lee08(), Path(__file__).parents[2]
    with tempfile.TemporaryDirectory() as folder:
        archive = str(Path(folder) / "released.zip")
        subprocess.run(
            ["git", "archive", "-o", archive, "2a9bfe0", "sklearn_rdd"], cwd=root, check=True
        )
        today = {name: sys.modules.pop(name) for name in list(sys.modules) if "sklearn_rdd" in name}
        sys.path.insert(0, archive)
        old = importlib.import_module("sklearn_rdd")
        sys.path.remove(archive)
        sys.modules.update(today)
    cases = {
        "lee08": lee[["margin", "voteshare"]].to_numpy().T,
        "n = 1,000,000": gaussian(1_000_000),
    }
    for case, (x, y) in cases.items():
        order = np.argsort(x)
        sample = Sample(x[order, None], y[order], x[order] >= 0, np.broadcast_to(1.0, len(x)))
        sample = replace(sample, distance=np.abs(sample.x[:, 0]))
        before, bound = partial(old.OptimizedRD().fit, x, y), OptimizedRD().fit(x, y).bound_
        report(f"{case}, default", partial(OptimizedRD().fit, x, y), "0.1.0", before)
        given = (partial(kind(bound=bound).fit, x, y) for kind in (OptimizedRD, old.OptimizedRD))
        report(f"{case}, bound given", next(given), "0.1.0", next(given))
        rule = partial(GaussianProcessBound().select, sample, 2)
        report(f"{case}, the process alone", rule, "a default fit of 0.1.0", before)


def space():
    """Three running variables have no peer here, so these are single, traced fits."""
    for n in (20_000, 1_000_000):
        rng = np.random.default_rng(0)
        X, y = rng.uniform(-1, 1, (n, 3)), rng.normal(size=n)
        for estimand in ("point", "weighted"):
            rd = OptimizedRD(cutoff=(0, 0, 0), bound=3, estimand=estimand)
            tracemalloc.start()
            start = time.perf_counter()
            rd.fit(X, y, treatment=X[:, 0] >= 0)
            elapsed, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"cube, n = {n:,}, {estimand}: {elapsed:.0f} s, {peak / 2**20:.0f} MiB, "
                f"gap {rd.optimality_gap_:.2f}",
                flush=True,
            )


def sweep():
    x, y = gaussian(100_000)
    bounds = np.geomspace(1, 100, 20)
    report(
        "sensitivity over 20 bounds",
        partial(sensitivity, OptimizedRD(), x, y, bounds=bounds),
        "20 fits at those bounds",
        lambda: [OptimizedRD(bound=bound).fit(x, y) for bound in bounds],
    )


def page():
    """Apart from drawing."""
    data, estimator = datasets.fetch_senate(), OptimizedRD(missing="drop")
    placebos = data.frame[["presdemvoteshlag1", "population", "demvoteshlag1", "demvoteshlag2"]]
    ours = partial(sklearn_rdd.report, estimator, data.X, data.y, placebos=placebos)
    with mock.patch("sklearn_rdd.reporting.page.Section.draw"):
        report("report on the Senate", ours, "a plain fit", partial(estimator.fit, data.X, data.y))


def imports():
    ours, other = (
        partial(subprocess.run, [sys.executable, "-c", f"import {names}"], check=True)
        for names in ("sklearn_rdd", "sklearn.linear_model, pandas")
    )
    report("import", ours, "sklearn.linear_model and pandas", other)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    groups = {
        "line": line,
        "scale": scale,
        "plane": plane,
        "boundary": boundary,
        "released": released,
        "space": space,
        "sweep": sweep,
        "page": page,
        "import": imports,
    }
    for group in sys.argv[1:] or groups:
        groups[group]()
