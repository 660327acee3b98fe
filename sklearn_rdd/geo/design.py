"""A design along the border between two areas."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sklearn_rdd.data.parameters import check_integer, check_number

_COLUMNS = ["east (km)", "north (km)"]


def border_design(
    units: Any,
    treated_area: Any,
    control_area: Any,
    *,
    n_points: int = 5,
    tolerance: float | None = None,
) -> Bunch:
    """Coordinates, arms and points along the border that two areas share. It needs the extra `geo`.

    Whatever their projection, the shapes are put on a map in kilometres that is centred on the
    border, so that a bound means the same in every direction.

    Parameters
    ----------
    units : GeoDataFrame or GeoSeries
        Points, or polygons, which stand at their centroids. Each must lie in exactly one area.
    treated_area, control_area : GeoDataFrame, GeoSeries or Shapely polygon
        The rows of each are joined into one area. A bare polygon has the units' projection.
    n_points : int, default=5
        The border is cut into so many stretches of equal length, with a point amid each.
    tolerance : float or None, default=None
        Edges within so many kilometres of each other are one edge. None is a metre, and refuses
        areas whose edges nearly meet along further stretches.

    Returns
    -------
    Bunch
        `X` has the units' kilometres east and north, `treatment` their arms, and `distance` their
        kilometres to the border, positive in the treated area. All three have the units' index.
        `points` has the columns of `X`. `border` is a GeoSeries with a line for each piece, and
        `crs` is the map's projection, for drawing other shapes on it.

    Examples
    --------
    >>> import geopandas
    >>> from shapely import Point, box
    >>> from sklearn_rdd import border_design
    >>> homes = geopandas.GeoSeries([Point(9.9, 50.2), Point(10.2, 50.7)], crs="EPSG:4326")
    >>> design = border_design(homes, box(10, 50, 11, 51), box(9, 50, 10, 51))
    >>> design.distance.round(1).tolist()
    [-7.1, 14.1]
    """
    try:
        from sklearn_rdd.geo.border import Border
        from sklearn_rdd.geo.shapes import read_area, read_units
        from sklearn_rdd.geo.units import locate
    except ImportError as error:
        raise ImportError("border_design needs GeoPandas: install the extra [geo].") from error

    n_points = check_integer(n_points, "n_points", low=1)
    if tolerance is not None:
        tolerance = check_number(tolerance, "tolerance", low=0.0, strict=True)
    units = read_units(units)
    treated_area = read_area(treated_area, "treated_area", units)
    control_area = read_area(control_area, "control_area", units)

    border = Border.between(treated_area, control_area, tolerance)
    places, is_treated = locate(units, treated_area, control_area, border.crs)
    distance = np.where(is_treated, 1, -1) * border.distance_to(places)

    return Bunch(
        X=pd.DataFrame(places, index=units.index, columns=_COLUMNS),
        treatment=pd.Series(is_treated, index=units.index, name="treatment"),
        distance=pd.Series(distance, index=units.index, name="distance to the border (km)"),
        points=pd.DataFrame(border.points(n_points), columns=_COLUMNS).rename_axis("point"),
        border=border.pieces,
        crs=border.crs,
    )
