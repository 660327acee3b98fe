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

# The summer-school scores are whole numbers from -40 to 40. The paper scales them to [-1, 1].
MAX_SCORE = 40
# A score of 0 fails and 1 passes, so the boundary is drawn halfway between them.
PASS_MARK = 0.5 / MAX_SCORE

EARTH_RADIUS_KM = 6371


def schooling_weights():
    data = datasets.fetch_compulsory_schooling()
    shared = {"cutoff": 47, "bound": 0.012, "variance": "ols"}
    estimators = {
        "optimized": OptimizedRD(**shared),
        "triangular": LocalLinearRD(kernel="triangular", criterion="ci_length", **shared),
        "uniform": LocalLinearRD(kernel="uniform", criterion="ci_length", **shared),
    }
    styles = {
        "optimized": {"color": "#000000", "linestyle": "-"},
        "triangular": {"color": "#0072B2", "linestyle": "--"},
        "uniform": {"color": "#D55E00", "linestyle": ":"},
    }

    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    for name, estimator in estimators.items():
        fit = estimator.fit(data.X, data.y)
        WeightsDisplay.from_estimator(fit, data.X, ax=ax, label=name, **styles[name])
    ax.set_xlabel("year of turning 14")
    return figure


def two_score_weights():
    data = datasets.fetch_summer_school()
    X = (data.X / MAX_SCORE).set_axis(["math score", "reading score"], axis=1)
    later_reading_score = data.frame["zrscr02"]

    figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    for ax, estimand in zip(axes, ESTIMANDS, strict=True):
        rd = OptimizedRD(cutoff=(0, 0), estimand=estimand, bound=0.5, variance="ols")
        rd.fit(X, later_reading_score, treatment=data.treatment)

        WeightsDisplay.from_estimator(rd, X, ax=ax)
        ax.set_title(estimand)
        # The edge of the corner in which pupils pass both tests.
        ax.plot([PASS_MARK, PASS_MARK, 1], [1, PASS_MARK, PASS_MARK], "k", linewidth=0.8)
    return figure


def two_score_sensitivity():
    data = datasets.fetch_summer_school()
    X = data.X / MAX_SCORE
    outcomes = [data.frame["zmscr02"].rename("math"), data.frame["zrscr02"].rename("reading")]

    rd = OptimizedRD(estimand="weighted", variance="ols")
    bounds = np.linspace(0.25, 2, 8)

    figure, axes = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
    for ax, y in zip(axes, outcomes, strict=True):
        SensitivityDisplay.from_estimator(rd, X, y, bounds=bounds, ax=ax, treatment=data.treatment)
    return figure


def to_km(degrees, origin):
    """As in the paper, a degree of longitude counts for as much as one of latitude."""
    km = (degrees - np.array(origin)) * np.pi * EARTH_RADIUS_KM / 180
    return km.set_axis(["east (km)", "north (km)"], axis=1)


def geographic_weights():
    data = datasets.fetch_media_market()
    X = to_km(data.X, origin=data.cutoff)
    border = to_km(data.border, origin=data.cutoff)

    figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    for ax, estimand in zip(axes, ESTIMANDS, strict=True):
        rd = OptimizedRD(cutoff=(0, 0), estimand=estimand, bound=SplineRidgeBound())
        rd.fit(X, data.y, treatment=data.treatment)

        WeightsDisplay.from_estimator(rd, X, ax=ax)
        ax.set_title(estimand)
        ax.plot(border["east (km)"], border["north (km)"], "k", linewidth=0.8)
    return figure


def main(folder=Path("figures")):
    folder.mkdir(exist_ok=True)
    schooling_weights().savefig(folder / "schooling_weights.png")
    two_score_weights().savefig(folder / "two_score_weights.png")
    two_score_sensitivity().savefig(folder / "two_score_sensitivity.png")
    geographic_weights().savefig(folder / "geographic_weights.png")


if __name__ == "__main__":
    main()
