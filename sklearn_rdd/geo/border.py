"""The line that two areas share. A coast, or an edge against a third area, is no part of it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely
from geopandas import GeoSeries

from sklearn_rdd._typing import Floats
from sklearn_rdd.exceptions import warn
from sklearn_rdd.geo.shapes import EARTH_RADIUS_KM, map_around, project

# Edges within a metre of each other are one edge: rounding and projecting move them by less.
_TOLERANCE_KM = 0.001
# Areas that meet at a corner are within the tolerance for a few metres, which is no border.
_SHORTEST_PIECE_KM = 10 * _TOLERANCE_KM
# With a wider tolerance, a square corner is within it for twice its length.
_SHORTEST_PIECE_IN_TOLERANCES = 3
# Edges that were drawn apart are looked for within these multiples of the tolerance. Beyond the
# widest gap, what lies between them is taken to be real.
_GAPS_IN_TOLERANCES = (10, 100)
_WIDEST_GAP_KM = 1.0
# Edges part at a border's end too, but soon. A sliver is over so many times as long as it is wide.
_SLIVER_RATIO = 10
# Slivers of less than this share of the border move its points by next to nothing.
_MAX_SLIVER_SHARE = 0.01
# A map that stretches distances by more than this no longer has one scale in all directions.
_MAX_STRETCH = 0.01


@dataclass(frozen=True, eq=False)
class Border:
    # Lines in kilometres, each of which starts near the end of the one before.
    pieces: GeoSeries

    @classmethod
    def between(
        cls, treated_area: GeoSeries, control_area: GeoSeries, tolerance: float | None
    ) -> Self:
        is_stated = tolerance is not None
        tolerance = _TOLERANCE_KM if tolerance is None else tolerance

        # The border's centre is not known until it has been found on some map.
        first_map = map_around(treated_area.representative_point())
        treated, control = (
            project(area, first_map).make_valid().iloc[0] for area in (treated_area, control_area)
        )
        _refuse_overlap(treated, control, tolerance)

        # A buffer of nothing keeps only the polygons of a mended shape.
        treated, control = treated.buffer(0), control.buffer(0)
        shared = _shared_lines(treated, control, tolerance)
        _check_for_slivers(treated, control, shared, tolerance, is_stated)
        lines = GeoSeries(shared, crs=first_map)

        centre = GeoSeries([lines.union_all().centroid], crs=first_map)
        lines = lines.to_crs(map_around(centre))
        _warn_if_stretched(lines)
        return cls(GeoSeries(_in_order(list(lines)), crs=lines.crs))

    @property
    def crs(self) -> Any:
        return self.pieces.crs

    def points(self, n_points: int) -> Floats:
        """The middles of equal stretches. The gaps between pieces have no length."""
        lengths = self.pieces.length.to_numpy()
        starts = np.cumsum(lengths) - lengths
        along = (np.arange(n_points) + 0.5) * lengths.sum() / n_points

        piece = np.searchsorted(starts, along, side="right") - 1
        lines = self.pieces.to_numpy()[piece]
        return shapely.get_coordinates(shapely.line_interpolate_point(lines, along - starts[piece]))

    def distance_to(self, places: Floats) -> Floats:
        # A tree of the edges spares each place a walk along the whole border.
        vertices = [shapely.get_coordinates(piece) for piece in self.pieces]
        edges = np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in vertices])
        tree = shapely.STRtree(shapely.linestrings(edges))

        _, distances = tree.query_nearest(
            shapely.points(places), return_distance=True, all_matches=False
        )
        return distances


def _refuse_overlap(treated: Any, control: Any, tolerance: float) -> None:
    overlap = treated.intersection(control)
    if not overlap.buffer(-tolerance).is_empty:
        raise ValueError(
            f"treated_area and control_area overlap by {overlap.area:.3g} km², so they have no "
            "one border. If two maps drew one line differently, pass a tolerance in kilometres "
            "that covers the difference. If the overlap is treated, put both in one projection "
            "and pass control_area.difference(treated_area.union_all())."
        )


def _edge_facing(treated: Any, control: Any, gap: float) -> Any:
    """The part of the treated area's edge that faces the other area, across at most this gap.

    The far side of a narrow area may be as near, but no gap joins it to the other area.
    """
    if gap > _TOLERANCE_KM:
        # Growing and then shrinking the two areas fills what lies between them.
        closed = treated.union(control).buffer(gap).buffer(-gap)
        filled = shapely.get_parts(closed.intersection(control.buffer(gap)).difference(treated))
        between = filled[shapely.distance(filled, control) <= _TOLERANCE_KM]
        control = shapely.union_all([control, *between])
    return treated.boundary.intersection(control.buffer(min(gap, _TOLERANCE_KM)))


def _lines_longer_than(edge: Any, length: float) -> list[Any]:
    return [line for line in shapely.get_parts(shapely.line_merge(edge)) if line.length > length]


def _shared_lines(treated: Any, control: Any, tolerance: float) -> list[Any]:
    lines = _lines_longer_than(_edge_facing(treated, control, tolerance), _SHORTEST_PIECE_KM)
    if tolerance > _TOLERANCE_KM:
        # A short piece is a mere corner, unless it rings an enclave or the edges do meet along it.
        exact = _lines_longer_than(
            _edge_facing(treated, control, _TOLERANCE_KM), _SHORTEST_PIECE_KM
        )
        met = shapely.union_all(exact)
        corner = _SHORTEST_PIECE_IN_TOLERANCES * tolerance
        lines = [
            line
            for line in lines
            if line.length > corner or line.is_closed or line.distance(met) <= _TOLERANCE_KM
        ]
    if lines:
        return lines

    gap = treated.distance(control)
    found = f"are {gap:.3g} km apart" if gap > tolerance else "meet only at a corner"
    raise ValueError(
        f"treated_area and control_area share no border: they {found}. Take both from one map. "
        "If a river or a road lies between them, extend them to its middle, or pass a tolerance "
        "in kilometres that covers it."
    )


def _check_for_slivers(
    treated: Any, control: Any, shared: list[Any], tolerance: float, is_stated: bool
) -> None:
    """Edges that nearly meet would leave most of a border out, and every distance would be wrong.

    A user who has stated the tolerance may mean to leave them out, and is only warned.
    """
    gaps = [n * tolerance for n in _GAPS_IN_TOLERANCES if n * tolerance <= _WIDEST_GAP_KM]
    met = control.buffer(tolerance)
    missed_km = 0.0
    for gap in gaps:
        apart = _edge_facing(treated, control, gap).difference(met)
        slivers = _lines_longer_than(apart, _SLIVER_RATIO * gap)
        missed_km = max(missed_km, shapely.length(slivers).sum())

    border_km = shapely.length(shared).sum()
    if missed_km <= _MAX_SLIVER_SHARE * border_km:
        return

    message = (
        f"The areas' edges meet along {border_km:.3g} km, and nearly meet along {missed_km:.3g} km "
        "or more besides. If those stretches are border too, take both areas from one map, or "
        f"pass tolerance={gaps[-1]:g}."
    )
    if not is_stated:
        raise ValueError(f"{message} If they are not, pass tolerance={tolerance:g}.")
    warn(message)


def _warn_if_stretched(lines: GeoSeries) -> None:
    """At an angle c from its centre, the map stretches one direction by c / sin c."""
    reach = np.linalg.norm(lines.get_coordinates().to_numpy(), axis=1).max()
    angle = reach / EARTH_RADIUS_KM
    stretch = angle / np.sin(angle) - 1
    if stretch > _MAX_STRETCH:
        warn(
            f"The border reaches {reach:,.0f} km from its centre, where a flat map stretches "
            f"distances by {stretch:.1%}. Clip the areas and the units to shorter stretches."
        )


def _in_order(lines: list[Any]) -> list[Any]:
    """From the western or southern end, going on each time to the nearest end of another piece."""
    ends = np.array([shapely.get_coordinates(line)[[0, -1]] for line in lines])
    every_end = ends.reshape(-1, 2)
    longer_axis = np.ptp(every_end, axis=0).argmax()
    position = every_end[every_end[:, longer_axis].argmin()]

    ordered = []
    is_used = np.zeros(len(lines), dtype=bool)
    for _ in lines:
        gaps = np.linalg.norm(ends - position, axis=2)
        gaps[is_used] = np.inf
        nearest, end = np.unravel_index(gaps.argmin(), gaps.shape)

        ordered.append(lines[nearest].reverse() if end else lines[nearest])
        is_used[nearest] = True
        position = ends[nearest, 1 - end]
    return ordered
