"""
The paper's Table 4
===================

Table 4 of Imbens and Wager: turnout across the border of a media market, and four placebos.

The paper's turnout column is not in the public file, and its bounds came from random folds, so
the layout is the paper's and the digits are not.
"""

import numpy as np
import pandas as pd

from sklearn_rdd import OptimizedRD, SplineRidgeBound, placebo
from sklearn_rdd.datasets import fetch_media_market

# As in the paper. For true kilometres, also multiply longitude by cos(latitude).
KM_PER_DEGREE = np.pi * 6371 / 180
OUTCOMES = ["e2008g", "age", "black", "dem", "female"]


def estimator(data, estimand):
    cutoff = np.multiply(data.cutoff, KM_PER_DEGREE)
    return OptimizedRD(cutoff=cutoff, estimand=estimand, bound=SplineRidgeBound(), variance="ols")


def main():
    data = fetch_media_market()
    X, outcomes = data.X * KM_PER_DEGREE, data.frame[OUTCOMES].rename(columns={"e2008g": "turnout"})
    tables = {
        estimand: placebo(estimator(data, estimand), X, outcomes, treatment=data.treatment)
        for estimand in ("point", "weighted")
    }
    table = pd.concat(tables, names=["estimand"])
    columns = ["estimate", "conf_low", "conf_high", "max_bias", "std_error", "bound"]
    print(table[[*columns, "optimality_gap"]].round(3).to_string())
    return table


if __name__ == "__main__":
    main()
