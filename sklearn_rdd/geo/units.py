"""Where each unit stands, and on which side of the border."""

from typing import Any

import numpy as np
import shapely
from geopandas import GeoSeries

from sklearn_rdd._typing import Booleans, Floats
from sklearn_rdd.geo.shapes import POLYGONS, project, show_rows

# A polygon with more than this share in the other area is in both. Less may be only a sliver,
# where two maps drew one line differently.
_MAX_SHARE_ACROSS = 0.05


def locate(
    units: GeoSeries, treated_area: GeoSeries, control_area: GeoSeries, crs: Any
) -> tuple[Floats, Booleans]:
    """The units' coordinates on the map, and whether each is treated."""
    # Sides are judged in the areas' own projections, where a point on an edge is exactly on it.
    inner_points = units.representative_point()
    in_treated = _is_in(inner_points, treated_area)
    in_control = _is_in(inner_points, control_area)

    in_neither = ~in_treated & ~in_control
    if in_neither.any():
        raise ValueError(
            f"Of the units, {show_rows(units, in_neither)} lie in neither area. Check their "
            "projection, that longitude comes first, and whether they lie in a gap between the "
            "areas. To leave them out, with both areas in "
            "one frame, keep units[units.to_crs(areas.crs).within(areas.union_all())]."
        )

    places = inner_points.to_crs(crs).get_coordinates().to_numpy(copy=True)
    in_both = in_treated & in_control

    is_polygon = units.geom_type.isin(POLYGONS).to_numpy()
    if is_polygon.any():
        polygons = project(units[is_polygon], crs).make_valid().to_numpy()
        places[is_polygon] = _centres(polygons, places[is_polygon])
        in_both[is_polygon] |= _reaches_into(polygons, treated_area, crs) & in_control[is_polygon]
        in_both[is_polygon] |= _reaches_into(polygons, control_area, crs) & in_treated[is_polygon]

    if in_both.any():
        raise ValueError(
            f"Of the units, {show_rows(units, in_both)} lie on or across the border, so their arm "
            "is unknown. Leave them out, or give each a point on its own side."
        )
    return places, in_treated


def _is_in(points: GeoSeries, area: GeoSeries) -> Booleans:
    """Inside, or on its edge."""
    shape = area.iloc[0]
    shapely.prepare(shape)
    return shapely.intersects(shape, points.to_crs(area.crs).to_numpy())


def _centres(polygons: Any, inner_points: Floats) -> Floats:
    """A bent polygon's centroid can lie outside it, and so in the other area."""
    centroids = shapely.centroid(polygons)
    is_inside = shapely.contains(polygons, centroids)
    return np.where(is_inside[:, None], shapely.get_coordinates(centroids), inner_points)


def _reaches_into(polygons: Any, area: GeoSeries, crs: Any) -> Booleans:
    shape = project(area, crs).make_valid().iloc[0]
    shapely.prepare(shape)

    # Only those on the area's edge need to be cut.
    share = shapely.contains(shape, polygons).astype(float)
    is_cut = shapely.intersects(shape, polygons) & (share == 0)
    inside = shapely.intersection(shape, polygons[is_cut])
    share[is_cut] = shapely.area(inside) / shapely.area(polygons[is_cut])
    return share > _MAX_SHARE_ACROSS
