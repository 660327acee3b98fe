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

# The score is the quarter of birth, centred where men became too young for the war.
DESIGN = {"running": "qob_minus_kw", "treated": "<", "window": 24}
# State of birth, quarter of the year of birth, and race.
COVARIATES = ["bpl", "qob", "nonwhite"]


def make_methods():
    rule = QuadraticBound()
    return {
        "optimized": FuzzyRD(OptimizedRD(covariates=COVARIATES, bound=rule, **DESIGN)),
        "no covariates": FuzzyRD(OptimizedRD(bound=rule, **DESIGN)),
        "local linear": FuzzyRD(LocalLinearRD(covariates=COVARIATES, bound=rule, **DESIGN)),
        # Take-up falls steeply near the cutoff, and a quartic reads that as curvature.
        "quartic rule": FuzzyRD(OptimizedRD(covariates=COVARIATES, **DESIGN)),
    }


def main(folder=Path("figures")):
    # As a category, the quarter gets a column for each value.
    df = mortgages.load_pandas().data.astype({"qob": "category"})
    y = df["home_ownership"]
    takeup = df["vet_wwko"]

    methods = make_methods()
    fit = methods["optimized"].fit(df, y, takeup=takeup)
    print(fit.summary(), end="\n\n")

    table = compare(methods, df, y, takeup=takeup)
    print(table[["estimate", "conf_low", "conf_high", "first_stage"]].round(3))

    figure, axes = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
    first_stage_ax, reduced_form_ax, comparison_ax = axes
    RDDisplay.from_estimator(fit, df, y, takeup=takeup, ax=(first_stage_ax, reduced_form_ax))
    ComparisonDisplay(table, outcome=y.name).plot(comparison_ax)

    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "mortgages.png")
    return table


if __name__ == "__main__":
    main()
