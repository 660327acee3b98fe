"""
The paper's Table 1
===================

Table 1 of Imbens and Wager: the effect of a longer minimum of schooling on log earnings.
"""

import pandas as pd

from sklearn_rdd import LocalLinearRD, OptimizedRD, TaylorRemainder, compare
from sklearn_rdd.datasets import fetch_compulsory_schooling

# Those who turned 14 in 1947 or later had to stay at school for longer.
CUTOFF = 47
# For each bound, the paper's estimate ± half-width, in the order of `methods`.
PAPER = {
    0.003: ["0.0302 ± 0.0716", "", "0.0321 ± 0.0737", "0.0213 ± 0.0761"],
    0.006: ["0.0421 ± 0.0841", "0.0518 ± 0.0969", "0.0497 ± 0.0867", "0.0578 ± 0.0894"],
    0.012: ["0.0557 ± 0.1003", "", "0.0633 ± 0.1037", "0.0645 ± 0.1085"],
    0.03: ["0.0710 ± 0.1329", "0.0682 ± 0.1760", "0.0710 ± 0.1367", "0.0645 ± 0.1460"],
}


def methods(bound):
    # As in the paper, the standard errors come from the residuals of a linear fit.
    shared = {"cutoff": CUTOFF, "bound": bound, "variance": "ols"}
    return {
        "optimized": OptimizedRD(**shared),
        "taylor": OptimizedRD(smoothness=TaylorRemainder(), **shared),
        "triangular": LocalLinearRD(kernel="triangular", criterion="ci_length", **shared),
        "uniform": LocalLinearRD(kernel="uniform", criterion="ci_length", **shared),
    }


def main():
    data = fetch_compulsory_schooling()

    tables = {}
    for bound, published in PAPER.items():
        comparison = compare(methods(bound), data.X, data.y)
        tables[bound] = comparison.assign(paper=published)

    table = pd.concat(tables, names=["B"])
    print(table[["estimate", "half_width", "paper"]].round(4).to_string())
    return table


if __name__ == "__main__":
    main()
