"""
Repeated rows and clusters
==========================

The quickstart's design, with and without allowing for rows that repeat one election.

The first fit draws a warning, as it should. The file's `id` only numbers the rows.

Data from Lee, Moretti and Butler (2004), through the package causaldata. The picture is saved in
figures/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from causaldata import close_elections_lmb

from sklearn_rdd import OptimizedRD
from sklearn_rdd.plots import RDDisplay, WeightsDisplay


def draw(fit, X, y):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    RDDisplay.from_estimator(fit, X, y, ax=left)
    WeightsDisplay.from_estimator(fit, X, ax=right)
    return figure


def main(folder=Path("figures")):
    df = close_elections_lmb.load_pandas().data.dropna(subset="lagdemvoteshare")
    X = df["lagdemvoteshare"]
    y = df["score"]
    district = df.groupby(["state", "district"]).ngroup()
    is_first_copy = ~df.duplicated(["state", "district", "year", "lagdemvoteshare", "score"])

    independent = OptimizedRD(cutoff=0.5).fit(X, y)
    clustered = OptimizedRD(cutoff=0.5).fit(X, y, clusters=district)
    without_copies = OptimizedRD(cutoff=0.5).fit(
        X[is_first_copy], y[is_first_copy], clusters=district[is_first_copy]
    )

    rows = {
        "independent rows": independent.to_frame(),
        "clustered": clustered.to_frame(),
        "clustered, no copies": without_copies.to_frame(),
    }
    table = pd.concat(rows).droplevel(-1)
    print(clustered.summary(), end="\n\n")
    print(table[["estimate", "std_error", "conf_low", "conf_high"]].round(2))

    folder.mkdir(exist_ok=True)
    draw(clustered, X, y).savefig(folder / "close_elections.png")
    return table


if __name__ == "__main__":
    main()
