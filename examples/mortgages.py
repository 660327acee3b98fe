"""
A fuzzy, discrete design
========================

Did mortgage subsidies for veterans raise home ownership? A fuzzy, discrete design.

Men born after a certain quarter were too young for the Korean War. Data from Fetter (2013),
through the package causaldata. The picture is saved in figures/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
from causaldata import mortgages

from sklearn_rdd import FuzzyRD, LocalLinearRD, OptimizedRD, QuadraticBound, compare
from sklearn_rdd.plots import ComparisonDisplay, RDDisplay


def main(folder=Path("figures")):
    df = mortgages.load_pandas().data.astype({"qob": "category"})
    y, takeup = df["home_ownership"], df["vet_wwko"]
    design = {"running": "qob_minus_kw", "treated": "<", "window": 24}
    rule = QuadraticBound()
    covariates = ["bpl", "qob", "nonwhite"]
    methods = {
        "optimized": FuzzyRD(OptimizedRD(covariates=covariates, bound=rule, **design)),
        "no covariates": FuzzyRD(OptimizedRD(bound=rule, **design)),
        "local linear": FuzzyRD(LocalLinearRD(covariates=covariates, bound=rule, **design)),
        # Take-up falls steeply near the cutoff, and a quartic reads that as curvature.
        "quartic rule": FuzzyRD(OptimizedRD(covariates=covariates, **design)),
    }
    fit = methods["optimized"].fit(df, y, takeup=takeup)
    table = compare(methods, df, y, takeup=takeup)
    print(fit.summary(), end="\n\n")
    print(table[["estimate", "conf_low", "conf_high", "first_stage"]].round(3))

    figure, axes = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
    RDDisplay.from_estimator(fit, df, y, takeup=takeup, ax=axes[:2])
    ComparisonDisplay(table, y.name).plot(axes[2])
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "mortgages.png")
    return table


if __name__ == "__main__":
    main()
