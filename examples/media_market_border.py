"""
Along a border
==============

The effect of a media market on turnout, at points along its border.

Data from Keele and Titiunik (2015). The picture is saved in figures/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_rdd import OptimizedRD, effects_along_boundary
from sklearn_rdd.datasets import fetch_media_market
from sklearn_rdd.plots import EffectsDisplay


def main(folder=Path("figures")):
    data = fetch_media_market()

    def to_km(degrees):
        per_degree = np.pi * 6371 / 180 * np.array([np.cos(np.radians(data.cutoff[1])), 1])
        return ((degrees - np.array(data.cutoff)) * per_degree).set_axis(
            ["east (km)", "north (km)"], axis=1
        )

    X, border = to_km(data.X), to_km(data.border)
    # About what the paper's rule, SplineRidgeBound, gives. GaussianProcessBound asks for 15 times
    # as much, and leaves no interval informative.
    estimator = OptimizedRD(bound=0.04)
    given = {"treatment": data.treatment, "clusters": X.groupby(list(X)).ngroup()}
    effects = effects_along_boundary(estimator, X, data.y, border[21:61:4], **given)
    print(effects, effects.average().summary(), sep="\n\n")

    figure, (curve, place) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    homes = X.drop_duplicates()
    place.scatter(*homes.T.to_numpy(), s=1, color="0.8", linewidths=0, rasterized=True)
    place.plot(*border.T.to_numpy(), "k", linewidth=0.8)
    EffectsDisplay.from_effects(effects, outcome="turnout", ax=curve).plot_map(place)
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "media_market_border.png")
    return effects


if __name__ == "__main__":
    main()
