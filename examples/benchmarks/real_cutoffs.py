"""
The length of intervals at the real cutoffs of published studies, against rdrobust's.

Every method gets the same complete rows, with no covariates or clusters. A fuzzy study gives its
reduced form. The true effects are unknown, so this says nothing about coverage.
"""

import contextlib
import io
import sys
import warnings
from pathlib import Path

# rdrobust's numba imports a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import causaldata
import numpy as np
import pandas as pd
import rdhonest
from rdrobust import rdrobust

import sklearn_rdd as rdd
from sklearn_rdd import datasets

BOUNDS = {"default": {}, "process": {"bound": rdd.GaussianProcessBound()}}


def studies():
    """Each study with one running variable, once: its name, a frame of x and y, and its cutoff."""
    yield "Turkish mayors", datasets.fetch_turkish_mayors().frame[["X", "Y"]], 0
    yield "US Senate", datasets.fetch_senate().frame[["demmv", "demvoteshfor2"]], 0
    yield "compulsory schooling", datasets.fetch_compulsory_schooling().frame[["x", "learn"]], 47

    subsidy = datasets.fetch_college_subsidy().frame
    subsidy["above_cutoff"] = subsidy["sisben_score"] - subsidy["cutoff"]
    yield "college subsidy", subsidy[["above_cutoff", "spadies_any"]], 0

    roll_calls = causaldata.close_elections_lmb.load_pandas().data
    yield "House, voting record", roll_calls[["lagdemvoteshare", "score"]], 0.5
    transfers = causaldata.gov_transfers.load_pandas().data
    yield "government transfers", transfers[["Income_Centered", "Support"]], 0
    mortgages = causaldata.mortgages.load_pandas().data
    yield "mortgages", mortgages[["qob_minus_kw", "home_ownership"]], 0

    yield "House, incumbency", rdhonest.load_lee08()[["margin", "voteshare"]], 0
    yield "Head Start", rdhonest.load_headst()[["povrate", "mortHS"]], 0
    yield "retirement", rdhonest.load_rcp()[["elig_year", "cn"]], 0

    benefits = rdhonest.load_rebp()
    in_force = benefits["period"].astype(bool)
    yield "unemployment benefits", benefits.loc[in_force, ["age", "duration"]], 50


def relative_lengths(frame, cutoff):
    """The length of each of our intervals, over that of rdrobust's robust interval."""
    x, y = frame.dropna().to_numpy(dtype=float).T
    row = {"rows": len(x), "values": len(np.unique(x))}

    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        their_length = np.ptp(rdrobust(y, x, c=cutoff).ci.loc["Robust"])
    for name, parameters in BOUNDS.items():
        fit = rdd.OptimizedRD(cutoff=cutoff, **parameters).fit(x, y)
        row[name] = np.ptp(fit.conf_int_) / their_length
    return row


def main():
    rows = {name: relative_lengths(frame, cutoff) for name, frame, cutoff in studies()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(2).to_string())

    ratios = table[list(BOUNDS)]
    summary = {"median": ratios.median().round(2), "longer in": (ratios > 1).sum()}
    print(pd.DataFrame(summary).to_string())


if __name__ == "__main__":
    main()
