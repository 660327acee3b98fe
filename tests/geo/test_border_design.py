"""Distances are checked against geodesics on the ellipsoid, which involve no map."""

import numpy as np
import pandas as pd
import pytest
from geopandas import GeoDataFrame, GeoSeries
from pyproj import Geod
from shapely import LineString, Point, Polygon, box

from sklearn_rdd import OptimizedRD, RDWarning, border_design

# Under NumPy 2.0, pyproj itself warns whenever it projects a single point.
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:Conversion of an array with ndim > 0:DeprecationWarning"
)


def in_degrees(*shapes):
    return GeoSeries(shapes, crs="EPSG:4326")


def km_between(one, other):
    return Geod(ellps="WGS84").inv(*one, *other)[2] / 1000


def points_in_degrees(design):
    points = GeoSeries.from_xy(*design.points.to_numpy().T, crs=design.crs)
    return points.to_crs("EPSG:4326").get_coordinates().to_numpy()


EAST = in_degrees(box(10, 60, 11, 61))
WEST = in_degrees(box(9, 60, 10, 61))
# The first is much nearer to its area's outer edge than to the border.
PLACES = [(10.9, 60.5), (9.8, 60.1), (10.01, 60.9)]
HOMES = in_degrees(*map(Point, PLACES)).set_axis(["c", "a", "b"])


# Degrees, Web Mercator, which doubles distances here, UTM, and UTM in feet.
@pytest.mark.parametrize("crs", [4326, 3857, 32632, "+proj=utm +zone=32 +datum=WGS84 +units=ft"])
def test_kilometres_are_true_in_any_projection(crs):
    design = border_design(HOMES.to_crs(crs), EAST.segmentize(0.01).to_crs(crs), WEST)

    to_meridian = [km_between(place, (10, place[1])) for place in PLACES]
    assert design.distance.tolist() == pytest.approx(np.multiply(to_meridian, [1, -1, 1]), rel=1e-4)
    apart = np.linalg.norm(design.X.loc["c"] - design.X.loc["a"])
    assert apart == pytest.approx(km_between(*PLACES[:2]), rel=1e-4)

    assert design.treatment.to_dict() == {"c": True, "a": False, "b": True}
    expected = np.array([(10, 60.1 + 0.2 * i) for i in range(5)])
    assert points_in_degrees(design) == pytest.approx(expected, abs=1e-4)


def test_a_border_along_a_parallel_keeps_its_course():
    north = in_degrees(box(-110, 49, -100, 50))
    # Several rows, whose corners the northern area does not have.
    south = GeoDataFrame(geometry=in_degrees(box(-112, 48, -104, 49), box(-104, 48, -101, 49)))
    design = border_design(in_degrees(Point(-105, 49.01)), north, south, n_points=3)

    assert len(design.border) == 1
    assert design.distance[0] == pytest.approx(km_between((-105, 49), (-105, 49.01)), rel=1e-3)
    expected = np.array([(-108.5, 49), (-105.5, 49), (-102.5, 49)])
    assert points_in_degrees(design) == pytest.approx(expected, abs=1e-3)


def test_points_skip_the_gaps_between_pieces():
    lake = box(9.9, 60.2, 10.1, 60.6)
    design = border_design(HOMES, EAST.difference(lake), WEST.difference(lake), n_points=3)
    assert len(design.border) == 2
    assert points_in_degrees(design)[:, 1] == pytest.approx([60.1, 60.7, 60.9], abs=1e-3)


def test_an_enclave_has_a_closed_border():
    town = box(10.4, 60.4, 10.6, 60.6)
    design = border_design(in_degrees(Point(10.5, 60.5)), town, EAST.difference(town))
    assert design.border.is_closed.tolist() == [True]
    assert design.distance[0] == pytest.approx(km_between((10.5, 60.5), (10.4, 60.5)), rel=1e-4)


def test_a_border_across_the_date_line():
    north, south = (
        in_degrees(box(179, low, 180, low + 1), box(-180, low, -179, low + 1)) for low in (0, -1)
    )
    design = border_design(in_degrees(Point(179.9, 0.1), Point(-179.9, -0.1)), north, south)
    assert design.border.length.sum() == pytest.approx(km_between((179, 0), (-179, 0)), rel=1e-3)
    assert design.X["east (km)"].tolist() == pytest.approx([-11.13, 11.13], abs=0.01)


def test_polygons_stand_at_their_centroids():
    precincts = in_degrees(Polygon([(10, 60.1), (10.03, 60.1), (10, 60.13)]), Point(9.5, 60.5))
    centres = in_degrees(Point(10.01, 60.11), Point(9.5, 60.5))
    found, expected = (border_design(units, EAST, WEST) for units in (precincts, centres))
    pd.testing.assert_frame_equal(found.X, expected.X, atol=0.002)
    assert found.treatment.tolist() == [True, False]


def test_a_border_too_long_for_one_map_is_flagged():
    with pytest.warns(RDWarning, match="stretches"):
        border_design(in_degrees(Point(1, 0.5)), box(0, 0, 40, 1), box(0, -1, 40, 0))


BOW_TIE = Polygon([(9, 60), (10, 61), (10, 60), (9, 61)])


@pytest.mark.parametrize(
    ("units", "control", "message"),
    [
        (HOMES, in_degrees(box(9, 60, 9.9, 61)), "5.41 km apart"),
        (HOMES, in_degrees(box(9, 59, 10, 60)), "only at a corner"),
        (HOMES, in_degrees(box(9, 60, 10.1, 61)), "overlap"),
        (HOMES, in_degrees(box(9.9, 60, 10, 61)), r"1 of 3 .*'a'.* in neither area"),
        (in_degrees(Point(10, 60.5)), WEST, "on or across the border"),
        (in_degrees(box(9.9, 60.1, 10.3, 60.2)), WEST, "on or across the border"),
        (GeoSeries([Point(10.5, 60.5)]), WEST, "units has no projection"),
        (HOMES, GeoSeries([box(9, 60, 10, 61)]), "control_area has no projection"),
        (in_degrees(Point(5e5, 6e6)), WEST, "beyond the pole"),
        (in_degrees(Point(10.5, 60.5), None), WEST, "missing or empty"),
        (in_degrees(LineString(PLACES)), WEST, "points or polygons"),
        (np.array(PLACES), WEST, "GeoSeries.from_xy"),
        (HOMES, WEST.boundary, "must hold polygons"),
        (HOMES, WEST[:0], "no rows"),
        (HOMES, in_degrees(BOW_TIE), "make_valid"),
    ],
)
def test_refusals(units, control, message):
    with pytest.raises(ValueError, match=message):
        border_design(units, EAST, control)


def test_the_advice_works():
    wide = in_degrees(box(9.9, 60, 10.1, 61))
    control = wide.difference(EAST.union_all())
    areas = pd.concat([EAST, control])
    units = HOMES[HOMES.to_crs(areas.crs).within(areas.union_all())]
    assert border_design(units, EAST, control).X.index.tolist() == ["c", "b"]

    mended = in_degrees(BOW_TIE).make_valid()
    assert len(border_design(units, EAST, mended).border) == 1


@pytest.mark.parametrize("container", [GeoSeries, GeoSeries.to_frame, np.asarray, list])
def test_geometries_as_running_variables_point_here(container):
    homes = GeoSeries.from_xy(np.linspace(9, 11, 50), np.full(50, 60.5))
    with pytest.raises(ValueError, match="holds geometries.*border_design"):
        OptimizedRD(bound=1).fit(container(homes), np.arange(50))


def test_edges_that_nearly_meet_are_refused_and_the_advice_works():
    # One corner is 5.5 m off, so only the first fifth of the edges is within a metre.
    askew = in_degrees(Polygon([(10, 60), (11, 60), (11, 61), (10.0001, 61)]))
    with pytest.raises(ValueError, match=r"nearly meet along 9\d.*tolerance=0.1.*tolerance=0.001"):
        border_design(HOMES, askew, WEST)

    design = border_design(HOMES, askew, WEST, tolerance=0.1)
    assert design.border.length.sum() == pytest.approx(km_between((10, 60), (10, 61)), abs=0.25)
    expected = border_design(HOMES, EAST, WEST).distance
    assert design.distance.tolist() == pytest.approx(expected.tolist(), abs=0.006)

    with pytest.warns(RDWarning, match="nearly meet"):
        assert border_design(HOMES, askew, WEST, tolerance=0.001).border.length.sum() < 25


def test_a_tolerance_covers_a_thin_overlap():
    wider = in_degrees(box(9, 60, 10.0005, 61))
    with pytest.raises(ValueError, match="overlap.*tolerance"):
        border_design(HOMES, EAST, wider)
    found = border_design(HOMES, EAST, wider, tolerance=0.05).distance
    assert found.tolist() == pytest.approx(border_design(HOMES, EAST, WEST).distance, abs=1e-3)


def test_a_bare_polygon_in_degrees_beside_units_in_metres_is_named():
    with pytest.raises(ValueError, match="treated_area is a bare polygon.*degrees"):
        border_design(HOMES.to_crs(32632), EAST.iloc[0], WEST)


def in_metres(*shapes):
    """Near the central meridian of UTM's zone 32, where the scale is true to 0.04%."""
    return GeoSeries(shapes, crs=32632).translate(500_000, 5_500_000)


@pytest.mark.parametrize("tolerance", [None, 0.1])
def test_the_far_side_of_a_narrow_area_is_no_border(tolerance):
    strip, west = in_metres(box(0, 0, 80, 20_000)), in_metres(box(-9000, 0, 0, 20_000))
    design = border_design(in_metres(Point(70, 9000)), strip, west, tolerance=tolerance)
    assert design.border.length.sum() == pytest.approx(20, abs=0.02)
    assert design.distance.item() == pytest.approx(0.07, abs=1e-3)


@pytest.mark.parametrize("tolerance", [None, 0.1, 1])
@pytest.mark.parametrize("place", ["inside", "on the coast"])
def test_a_wide_tolerance_keeps_a_short_piece(tolerance, place):
    south = 9000 if place == "inside" else 0
    small = box(-6080, south, -6000, south + 80)
    east = in_metres(box(0, 0, 9000, 20_000), small)
    west = in_metres(box(-9000, 0, 0, 20_000) - small)
    design = border_design(in_metres(Point(-5900, south + 40)), east, west, tolerance=tolerance)
    assert design.distance.item() == pytest.approx(-0.1, abs=1e-3)
