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

EARTH_RADIUS_KM = 6371
# As in the paper. For true kilometres, also multiply longitude by cos(latitude).
KM_PER_DEGREE = np.pi * EARTH_RADIUS_KM / 180

PLACEBOS = ["age", "black", "dem", "female"]
COLUMNS = ["estimate", "conf_low", "conf_high", "max_bias", "std_error", "bound", "optimality_gap"]


def main():
    data = fetch_media_market()
    X = data.X * KM_PER_DEGREE
    cutoff = np.multiply(data.cutoff, KM_PER_DEGREE)
    outcomes = data.frame[["e2008g", *PLACEBOS]].rename(columns={"e2008g": "turnout"})

    tables = {}
    for estimand in ("point", "weighted"):
        rd = OptimizedRD(cutoff=cutoff, estimand=estimand, bound=SplineRidgeBound(), variance="ols")
        # It fits each column with a bound of its own, which suits the real outcome too.
        tables[estimand] = placebo(rd, X, outcomes, treatment=data.treatment)

    table = pd.concat(tables, names=["estimand"])
    print(table[COLUMNS].round(3).to_string())
    return table


if __name__ == "__main__":
    main()
