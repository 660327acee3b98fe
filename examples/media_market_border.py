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

EARTH_RADIUS_KM = 6371
KM_PER_DEGREE = np.pi * EARTH_RADIUS_KM / 180

# About what the paper's rule, SplineRidgeBound, gives. GaussianProcessBound asks for 15 times
# as much, and leaves no interval informative.
BOUND = 0.04
# Ten of the border's points, on both sides of the paper's, which is number 36.
POINTS = slice(21, 61, 4)


def to_km(degrees, origin):
    """Longitudes and latitudes, as kilometres east and north of the origin."""
    _, latitude = origin
    # A degree of longitude shrinks with the cosine of the latitude.
    km_per_degree = KM_PER_DEGREE * np.array([np.cos(np.radians(latitude)), 1])

    km = (degrees - np.array(origin)) * km_per_degree
    return km.set_axis(["east (km)", "north (km)"], axis=1)


def draw(effects, X, border):
    figure, (curve_ax, map_ax) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")

    homes = X.drop_duplicates()
    map_ax.scatter(
        homes["east (km)"], homes["north (km)"], s=1, color="0.8", linewidths=0, rasterized=True
    )
    map_ax.plot(border["east (km)"], border["north (km)"], "k", linewidth=0.8)

    display = EffectsDisplay.from_effects(effects, outcome="turnout", ax=curve_ax)
    display.plot_map(map_ax)
    return figure


def main(folder=Path("figures")):
    data = fetch_media_market()
    X = to_km(data.X, origin=data.cutoff)
    border = to_km(data.border, origin=data.cutoff)
    # Voters with the same coordinates share a home, and their errors may be correlated.
    home = X.groupby(["east (km)", "north (km)"]).ngroup()

    effects = effects_along_boundary(
        OptimizedRD(bound=BOUND),
        X,
        data.y,
        points=border[POINTS],
        treatment=data.treatment,
        clusters=home,
    )
    print(effects, end="\n\n")
    print(effects.average().summary())

    folder.mkdir(exist_ok=True)
    draw(effects, X, border).savefig(folder / "media_market_border.png")
    return effects


if __name__ == "__main__":
    main()
