"""
The figures of the paper's studies
==================================

The figures of Imbens and Wager's three studies, saved in figures/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_rdd import LocalLinearRD, OptimizedRD, SplineRidgeBound, datasets
from sklearn_rdd.plots import SensitivityDisplay, WeightsDisplay

ESTIMANDS = ("point", "weighted")


def schooling_weights():
    data = datasets.fetch_compulsory_schooling()
    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    shared = {"cutoff": 47, "bound": 0.012, "variance": "ols"}
    methods = [
        ("optimized", "#000000", "-", OptimizedRD(**shared)),
        ("triangular", "#0072B2", "--", LocalLinearRD(criterion="ci_length", **shared)),
        (
            "uniform",
            "#D55E00",
            ":",
            LocalLinearRD(kernel="uniform", criterion="ci_length", **shared),
        ),
    ]
    for name, color, line, estimator in methods:
        fit = estimator.fit(data.X, data.y)
        WeightsDisplay.from_estimator(fit, data.X, ax=ax, label=name, color=color, linestyle=line)
    ax.set_xlabel("year of turning 14")
    return figure


def two_score_weights():
    data = datasets.fetch_summer_school()
    X = (data.X / 40).set_axis(["math score", "reading score"], axis=1)
    figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    for ax, estimand in zip(axes, ESTIMANDS, strict=True):
        fit = OptimizedRD(cutoff=(0, 0), estimand=estimand, bound=0.5, variance="ols")
        fit.fit(X, data.frame["zrscr02"], treatment=data.treatment)
        WeightsDisplay.from_estimator(fit, X, ax=ax).ax_.set_title(estimand)
        ax.plot([0.0125, 0.0125, 1], [1, 0.0125, 0.0125], "k", linewidth=0.8)
    return figure


def two_score_sensitivity():
    data = datasets.fetch_summer_school()
    figure, axes = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
    estimator = OptimizedRD(estimand="weighted", variance="ols")
    given = {"bounds": np.linspace(0.25, 2, 8), "treatment": data.treatment}
    for ax, (subject, column) in zip(
        axes, [("math", "zmscr02"), ("reading", "zrscr02")], strict=True
    ):
        y = data.frame[column].rename(subject)
        SensitivityDisplay.from_estimator(estimator, data.X / 40, y, ax=ax, **given)
    return figure


def geographic_weights():
    data = datasets.fetch_media_market()

    def to_km(degrees):
        km = (degrees - np.array(data.cutoff)) * np.pi * 6371 / 180
        return km.set_axis(["east (km)", "north (km)"], axis=1)

    X = to_km(data.X)
    figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    for ax, estimand in zip(axes, ESTIMANDS, strict=True):
        fit = OptimizedRD(cutoff=(0, 0), estimand=estimand, bound=SplineRidgeBound())
        fit.fit(X, data.y, treatment=data.treatment)
        WeightsDisplay.from_estimator(fit, X, ax=ax).ax_.set_title(estimand)
        ax.plot(*to_km(data.border).to_numpy().T, "k", linewidth=0.8)
    return figure


def main(folder=Path("figures")):
    folder.mkdir(exist_ok=True)
    for draw in (schooling_weights, two_score_weights, two_score_sensitivity, geographic_weights):
        draw().savefig(folder / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
