"""
From polygons to a map of effects
=================================

Two simulated districts, in degrees, whose border a lake cuts in two. The effect grows from south to
north. It needs the extras `geo` and `plot`, and saves its picture in figures/.
"""

from pathlib import Path

import geopandas
import matplotlib.pyplot as plt
import numpy as np
from shapely import Point, Polygon, box

from sklearn_rdd import OptimizedRD, border_design, effects_along_boundary
from sklearn_rdd.plots import EffectsDisplay

WEST, SOUTH, EAST, NORTH = 9.8, 49.85, 10.2, 50.15
# The Hessian of the simulated means has a norm of at most 0.5 / 8², per km².
BOUND = 0.008


def make_districts():
    latitude = np.linspace(SOUTH, NORTH, 100)
    longitude = 10 + 0.04 * np.sin(30 * (latitude - 50))
    east = Polygon([*zip(longitude, latitude, strict=True), (EAST, NORTH), (EAST, SOUTH)])
    west = box(WEST, SOUTH, EAST, NORTH) - east

    lake = Point(10, 50).buffer(0.03)
    return geopandas.GeoSeries([east - lake, west - lake], index=["east", "west"], crs="EPSG:4326")


def make_homes(districts, rng, n_homes=3000):
    longitude = rng.uniform(WEST, EAST, n_homes)
    latitude = rng.uniform(SOUTH, NORTH, n_homes)
    homes = geopandas.GeoSeries.from_xy(longitude, latitude, crs=districts.crs)
    return homes[homes.within(districts.union_all())]


def true_effect(places):
    return 1 + places["north (km)"] / 15


def make_prices(design, rng):
    untreated = 0.5 * np.sin(design.X["east (km)"] / 8)
    noise = rng.normal(scale=0.4, size=len(design.X))
    return untreated + design.treatment * true_effect(design.X) + noise


def draw(effects, design, districts):
    figure, (curve_ax, map_ax) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")

    districts.to_crs(design.crs).plot(ax=map_ax, color=["0.8", "0.93"])
    design.border.plot(ax=map_ax, color="k", linewidth=1)

    display = EffectsDisplay.from_effects(effects, outcome="price", ax=curve_ax)
    display.plot_map(map_ax)
    map_ax.set_title("The darker district is treated", size="medium")
    return figure


def main(folder=Path("figures")):
    rng = np.random.default_rng(0)
    districts = make_districts()
    homes = make_homes(districts, rng)

    design = border_design(homes, districts[["east"]], districts[["west"]], n_points=6)
    prices = make_prices(design, rng)
    effects = effects_along_boundary(
        OptimizedRD(bound=BOUND), design.X, prices, design.points, treatment=design.treatment
    )
    table = effects.to_frame()[["estimate", "conf_low", "conf_high"]]
    print(table.assign(truth=true_effect(design.points)))

    folder.mkdir(exist_ok=True)
    draw(effects, design, districts).savefig(folder / "border_map.png")
    return effects


if __name__ == "__main__":
    main()
