"""The user's shapes, checked, and their way onto a map in kilometres."""

from math import radians
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame, GeoSeries

from sklearn_rdd._typing import Booleans

EARTH_RADIUS_KM = 6371
POLYGONS = ("Polygon", "MultiPolygon")

# Only vertices are projected, so a long edge would leave its course, as along a parallel. An edge
# of this length strays by centimetres.
_LONGEST_EDGE_KM = 1.0
# Enough labels to find the rows by, and few enough for one line.
_LABELS_SHOWN = 3


def read_units(units: Any) -> GeoSeries:
    shapes = _geometries(units, "units")

    is_other = ~shapes.geom_type.isin(["Point", *POLYGONS]).to_numpy()
    if is_other.any():
        raise ValueError(
            f"units must be points or polygons; {show_rows(shapes, is_other)} are not. "
            "units.representative_point() gives a point on each."
        )
    return shapes


def read_area(area: Any, name: str, units: GeoSeries) -> GeoSeries:
    """One row that joins all its polygons, in their own projection."""
    if isinstance(area, shapely.Geometry):
        is_far_from_units = not area.intersects(shapely.box(*units.total_bounds))
        if units.crs.is_projected and _may_be_degrees(area) and is_far_from_units:
            raise ValueError(
                f"{name} is a bare polygon, which is read in the units' projection, but it seems "
                f'to be in degrees. Pass GeoSeries([{name}], crs="EPSG:4326").'
            )
        area = GeoSeries([area], crs=units.crs)
    shapes = _geometries(area, name)

    # A mended polygon may be a collection, with stray lines in it.
    parts = shapes.explode().explode()
    polygons = parts[parts.geom_type.isin(POLYGONS).to_numpy()]
    if polygons.empty:
        raise ValueError(f"{name} must hold polygons; got {shapes.geom_type.iloc[0]}.")
    return GeoSeries([polygons.union_all()], crs=shapes.crs)


def map_around(point: GeoSeries) -> str:
    """The azimuthal equidistant projection in kilometres, centred on one point."""
    centre = point.to_crs("EPSG:4326").iloc[0]
    return f"+proj=aeqd +lon_0={centre.x:.6f} +lat_0={centre.y:.6f} +datum=WGS84 +units=km"


def project(shapes: GeoSeries, crs: Any) -> GeoSeries:
    """With edges that keep their course."""
    # The factor gives radians for an angle, and metres for a length.
    factor = shapes.crs.axis_info[0].unit_conversion_factor
    km_per_unit = factor * EARTH_RADIUS_KM if shapes.crs.is_geographic else factor / 1000
    return shapes.segmentize(_LONGEST_EDGE_KM / km_per_unit).to_crs(crs)


def show_rows(shapes: GeoSeries, is_chosen: Booleans) -> str:
    labels = ", ".join(map(repr, shapes.index[is_chosen][:_LABELS_SHOWN].tolist()))
    return f"{np.count_nonzero(is_chosen):,} of {len(shapes):,} (such as those labelled {labels})"


def _may_be_degrees(shape: Any) -> bool:
    return bool(shape.within(shapely.box(-180, -90, 360, 90)))


def _geometries(shapes: Any, name: str) -> GeoSeries:
    if not isinstance(shapes, GeoDataFrame | GeoSeries):
        raise ValueError(
            f"{name} must be a GeoDataFrame or a GeoSeries; got {type(shapes).__name__}. For "
            'degrees, use GeoSeries.from_xy(longitude, latitude, crs="EPSG:4326").'
        )
    shapes = shapes.geometry
    if shapes.empty:
        raise ValueError(f"{name} has no rows.")

    is_missing = ~np.isfinite(shapes.bounds.to_numpy()).all(axis=1)
    if is_missing.any():
        raise ValueError(
            f"In {name}, {show_rows(shapes, is_missing)} have a missing or empty geometry. "
            "Leave those rows out."
        )
    if not shapes.is_valid.all():
        reason = shapes[~shapes.is_valid.to_numpy()].is_valid_reason().iloc[0]
        raise ValueError(f"{name} has an invalid shape ({reason}). Mend it with make_valid().")

    _check_projection(shapes, name)
    return shapes


def _check_projection(shapes: GeoSeries, name: str) -> None:
    crs = shapes.crs
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise ValueError(
            f"{name} has no projection (CRS) that places it on the Earth, so its distances are "
            'unknown. State it with set_crs, as in set_crs("EPSG:4326") for longitude and latitude.'
        )

    largest_y = np.abs(shapes.total_bounds[1::2]).max()
    # The margin allows for rounding at a pole.
    if crs.is_geographic and largest_y * crs.axis_info[0].unit_conversion_factor > radians(90.001):
        raise ValueError(
            f"The projection of {name} is in degrees, but a latitude of {largest_y:g} is beyond "
            "the pole. Put longitude first, or state the right projection with "
            "set_crs(..., allow_override=True)."
        )
