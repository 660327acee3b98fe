"""A fit to a Parquet file, beside a plain GROUP BY of the same file.

    python engines.py [rows ...]
    python engines.py generated

Each engine runs in a process of its own, whose peak resident memory is reported. `generated` fits
a billion rows that DuckDB makes as it goes.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from sklearn_rdd import OptimizedRD

# About as many groups as a fit has cells.
GROUPS_PER_UNIT = 500
# Enough for a median that one slow round does not move.
N_ROUNDS = 5

duckdb.execute("SET enable_progress_bar = false")


def make_events(n):
    """Hashes stand in for random numbers, so that every scan sees the same rows."""
    return duckdb.sql(f"""
        SELECT x, (x >= 0)::INT + sin(2 * x) + (hash(-i - 1) % 1000003) / 250000 AS y
        FROM (SELECT range AS i, (hash(range) % 1000000007) / 5e8 - 1 AS x FROM range({n}))
    """)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(engine, path):
    if engine == "DuckDB":
        events = duckdb.read_parquet(path)
        key = f"floor({GROUPS_PER_UNIT} * x)"

        def group_by():
            return events.aggregate(f"{key}, count(*), avg(y), var_samp(y)", key).fetchall()
    else:
        events = pl.scan_parquet(path)
        groups = events.group_by((GROUPS_PER_UNIT * pl.col("x")).floor())

        def group_by():
            sums = groups.agg(pl.len(), mean=pl.mean("y"), variance=pl.var("y"))
            return sums.collect(engine="streaming")

    def fit():
        return OptimizedRD(running="x", outcome="y").fit(events)

    # The first round brings the file into the system's cache. Taking turns evens out the load.
    rounds = [(seconds(fit), seconds(group_by)) for _ in range(1 + N_ROUNDS)]
    ours, theirs = np.median(rounds[1:], axis=0)

    # Linux counts in kilobytes.
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return f"{ours:.2g} s, {ours / theirs:.1f} times a GROUP BY, {megabytes:.0f} MB"


def write_events(n, path):
    make_events(n).write_parquet(path)


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def parquet(n):
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "events.parquet")
        in_new_process(write_events, n, path)
        for engine in ("DuckDB", "Polars"):
            print(f"{n:,} rows, {engine}: {in_new_process(race, engine, path)}", flush=True)


def generated():
    rd = OptimizedRD(running="x", outcome="y")
    elapsed = seconds(lambda: rd.fit(make_events(10**9)))
    print(f"A billion rows: {elapsed:.0f} s, interval {rd.conf_int_} for an effect of 1")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in sys.argv[1:] or ("1e7", "1e8"):
        if case == "generated":
            generated()
        else:
            parquet(int(float(case)))
