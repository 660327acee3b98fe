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


def main(folder=Path("figures")):
    df = close_elections_lmb.load_pandas().data.dropna(subset="lagdemvoteshare")
    X, y = df["lagdemvoteshare"], df["score"]
    district = df.groupby(["state", "district"]).ngroup()
    once = ~df.duplicated(["state", "district", "year", "lagdemvoteshare", "score"])
    fits = {
        "independent rows": OptimizedRD(cutoff=0.5).fit(X, y),
        "clustered": OptimizedRD(cutoff=0.5).fit(X, y, clusters=district),
        "clustered, no copies": OptimizedRD(cutoff=0.5).fit(
            X[once], y[once], clusters=district[once]
        ),
    }
    table = pd.concat({name: fit.to_frame() for name, fit in fits.items()}).droplevel(-1)
    print(fits["clustered"].summary(), end="\n\n")
    print(table[["estimate", "std_error", "conf_low", "conf_high"]].round(2))

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    RDDisplay.from_estimator(fits["clustered"], X, y, ax=axes[0])
    WeightsDisplay.from_estimator(fits["clustered"], X, ax=axes[1])
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "close_elections.png")
    return table


if __name__ == "__main__":
    main()
