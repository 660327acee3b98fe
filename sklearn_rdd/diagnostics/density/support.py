"""The values that a score can take, and the room that each has.

A continuous score can take any. A discrete one has sites, some of which may be empty.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.diagnostics.density.noise import dispersion, squared_differences
from sklearn_rdd.exceptions import NotApplicableError

# A bound needs a curvature, and so three cells on each side.
MIN_CELLS = 3
# The share of the units that is left out at each end, where scores are censored or sparse.
_TAIL = 0.01
# The last site may gather all beyond it, so an arm with more sites than this does without it.
_FEW_SITES = 8
# The kind of score is judged from so many values on each side.
_NEARBY = 30

# A stray value has under this share of the units of the fullest among so many around it. Strays
# that together hold more than such a share are part of the score.
_STRAY_SHARE = 0.05
_STRAY_WINDOW = 11

# A gap this near to a whole number of steps is one, as for months; and so many of them must be.
_STEP_TOLERANCE = 0.15
_WHOLE_SHARE = 0.95
# A lattice whose usual gap has more steps than this is as good as continuous.
_MAX_STEPS = 15
# Empty sites are listed out to so many steps, which limits the memory.
_MAX_RANK = 200_000
# Sorting can empty a site or two. More than that, and than chance, cannot occur.
_EMPTIED = 2
_CHANCE_SDS = 3

# Nine gaps in ten are within this factor of the next: 3 for working days, 19 for random points.
_REGULAR_GAPS = 5
_IRREGULAR_SHARE = 0.1
# With fewer units at the usual value, too many sites would be empty, and so unseen.
_WELL_FILLED = 3
# A gap at the cutoff hides a value if it is this much wider than any other around.
_HIDING_GAP = 1.5
# Brackets explain the counts if they leave no more dispersion than this, or a tenth of what there
# was. A poor explanation would misplace the units beside the cutoff.
_SMOOTH_DISPERSION = 2
_FAR_SMOOTHER = 10
# The mean spacing is taken over so many gaps: two working weeks.
_SPACING_WINDOW = 10


@dataclass(frozen=True)
class Sites:
    """In increasing order. Those of a continuous score are its distinct values."""

    # From the cutoff.
    values: Floats
    counts: Floats
    # The site of each distinct value in the data, or -1.
    of_value: Integers

    # Where the test places them, from `edge`: the border between the arms, itself from the cutoff.
    positions: Floats
    is_above: Booleans
    edge: float
    # How far the test looks below and above the edge.
    extents: Floats

    # For a discrete score: each site's room, in the units of `positions`; the mean gap between the
    # values around it; and the borders between the sites, from the cutoff.
    room: Floats | None = None
    spacing: Floats | None = None
    borders: Floats | None = None

    @property
    def n_below(self) -> int:
        return int((~self.is_above).sum())

    @property
    def is_within(self) -> Booleans:
        below, above = self.extents
        return (-below <= self.positions) & (self.positions <= above)


def quantile(of: Floats, share: float, counts: Floats) -> float:
    return float(np.quantile(of, share, weights=counts, method="inverted_cdf"))


def require_cells(n_cells: int) -> None:
    if n_cells < MIN_CELLS:
        raise NotApplicableError(
            f"density_test needs {MIN_CELLS} values on each side of the cutoff; one has {n_cells}."
        )


def _nearby(n_below: int) -> slice:
    return slice(max(n_below - _NEARBY, 0), n_below + _NEARBY)


def find_sites(values: Floats, counts: Floats, n_below: int, holds_cutoff: bool) -> Sites:
    """`holds_cutoff` says whether a value at the cutoff would be on its upper side."""
    require_cells(min(n_below, len(values) - n_below))

    # A stray joins the value before it, unless that is across the cutoff.
    is_kept = ~_are_strays(values, counts, n_below)
    n_kept_below = int(is_kept[:n_below].sum())
    joins = np.cumsum(is_kept) - 1
    joins[n_below:] = joins[n_below:].clip(min=n_kept_below)

    joined = np.bincount(joins, counts).astype(float)
    sites = _sites_of(values[is_kept], joined, n_kept_below, holds_cutoff)
    return replace(sites, of_value=sites.of_value[joins])


def _are_strays(values: Floats, counts: Floats, n_below: int) -> Booleans:
    """The odd value between two steps of a discrete score, which would pass for an emptied site."""
    is_full = counts >= _STRAY_SHARE * maximum_filter1d(counts, _STRAY_WINDOW)
    near = _nearby(n_below)
    are_few = counts[near] @ ~is_full[near] <= _STRAY_SHARE * counts[near].sum()
    if not are_few or min(is_full[:n_below].sum(), is_full[n_below:].sum()) < MIN_CELLS:
        return np.zeros(len(values), dtype=bool)

    # A site that sorting has nearly emptied lies in a wider gap than usual.
    full = values[is_full]
    gaps = np.diff(full)
    usual = np.median(gaps[_nearby(int(is_full[:n_below].sum()))])
    gap_around = np.concatenate([[np.inf], gaps, [np.inf]])[np.searchsorted(full, values)]
    return ~is_full & (gap_around < _HIDING_GAP * usual)


def _sites_of(values: Floats, counts: Floats, n_below: int, holds_cutoff: bool) -> Sites:
    near = _nearby(n_below)
    gaps = np.diff(values[near])
    changes = np.abs(np.diff(np.log(gaps)))
    is_regular = np.mean(changes > np.log(_REGULAR_GAPS)) <= _IRREGULAR_SHARE
    is_discrete = is_regular and np.median(counts[near]) >= _WELL_FILLED

    ranks = _lattice_ranks(values)
    if ranks is not None and (not is_discrete or _are_gaps_chance(ranks, counts, n_below)):
        return _lattice_sites(values, counts, ranks, n_below, holds_cutoff)
    if is_discrete:
        return _uneven_sites(values, counts, n_below, holds_cutoff)

    everyone = np.arange(len(values))
    return Sites(values, counts, everyone, values, everyone >= n_below, 0.0, _ends(values, counts))


def even_sites(values: Floats, counts: Floats, of_value: Integers, n_below: int) -> Sites:
    """Sites with the same room each, however their values are spaced. All are looked at."""
    middles = (values[1:] + values[:-1]) / 2
    borders = np.concatenate(
        [[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]]
    )
    spacing = uniform_filter1d(np.diff(borders), _SPACING_WINDOW, mode="reflect")

    step = spacing[n_below]
    positions = step * (np.arange(len(values)) - n_below + 0.5)
    return Sites(
        values=values,
        counts=counts,
        of_value=of_value,
        positions=positions,
        is_above=positions > 0,
        edge=float(borders[n_below]),
        extents=np.abs(positions[[0, -1]]),
        room=np.full(len(values), step),
        spacing=spacing,
        borders=borders,
    )


def _ends(positions: Floats, counts: Floats) -> Floats:
    """How far each arm reaches without its tail. An arm that is all tail is all needed."""
    ends = np.array([-quantile(positions, _TAIL, counts), quantile(positions, 1 - _TAIL, counts)])
    return np.where(ends > 0, ends, np.abs(positions[[0, -1]]))


def _without_tails(sites: Sites) -> Sites:
    distance = np.abs(sites.positions)
    extents = []
    for end, arm in zip(_ends(sites.positions, sites.counts), (False, True), strict=True):
        kept = np.sort(distance[(sites.is_above == arm) & (distance <= end)])
        extents.append(kept[-2] if len(kept) > _FEW_SITES else kept[-1])
    return replace(sites, extents=np.array(extents))


def _lattice_ranks(values: Floats) -> Floats | None:
    """Each value's number of steps from the first, if these are nearly whole."""
    gaps = np.diff(values)
    step = np.median(gaps[gaps <= 1.5 * gaps.min()])
    steps = gaps / step

    is_whole = np.abs(steps - np.rint(steps)) < _STEP_TOLERANCE
    if is_whole.mean() < _WHOLE_SHARE or np.median(steps) > _MAX_STEPS:
        return None
    return np.append(0, np.cumsum(np.rint(steps)))


def _are_gaps_chance(ranks: Floats, counts: Floats, n_below: int) -> bool:
    """Whether the lattice's empty sites can occur. With a mean of m, the chance of none is e⁻ᵐ."""
    near = _nearby(n_below)
    means = np.minimum(counts[1:], counts[:-1])[near]
    is_gap = (np.diff(ranks) > 1)[near]

    # Among sparse sites, a gap says nothing.
    is_filled = means >= _WELL_FILLED
    expected = np.exp(-means[is_filled]).sum()
    n_gaps = (is_gap & is_filled).sum()
    is_at_cutoff = np.abs(np.arange(len(ranks) - 1)[near] - (n_below - 1)) <= _EMPTIED
    n_gaps -= (is_gap & is_filled & is_at_cutoff).sum()
    return bool(n_gaps <= 1 + expected + _CHANCE_SDS * np.sqrt(expected))


def _lattice_sites(
    values: Floats, counts: Floats, ranks: Floats, n_below: int, holds_cutoff: bool
) -> Sites:
    # The rank of the first site above the cutoff. The margin is for rounding error.
    cutoff = np.interp(0, values, ranks)
    first = np.ceil(cutoff - 1e-3) if holds_cutoff else np.floor(cutoff + 1e-3) + 1
    first = np.clip(first, ranks[n_below - 1] + 1, ranks[n_below])

    listed = np.arange(max(0, first - _MAX_RANK), min(ranks[-1], first + _MAX_RANK) + 1)
    is_listed = (listed[0] <= ranks) & (ranks <= listed[-1])
    of_value = np.where(is_listed, ranks - listed[0], -1).astype(np.intp)
    at_site = np.bincount(of_value[is_listed], counts[is_listed], len(listed)).astype(float)

    site_values = np.interp(listed, ranks, values)
    return _without_tails(even_sites(site_values, at_site, of_value, int(first - listed[0])))


def _uneven_sites(values: Floats, counts: Floats, n_below: int, holds_cutoff: bool) -> Sites:
    """The values seen are those that can occur, but for any that are missing at the cutoff alone.

    Uneven values may be labels of even ones, as percentages of 40 items are. Or each may gather
    the units of a bracket, and so have room in proportion to it. That reading is taken if it
    makes the counts smooth, and no less so than the first.
    """
    hidden = _hidden_values(values, n_below)
    site_values = np.sort(np.append(values, hidden))
    of_value = np.searchsorted(site_values, values)
    at_site = np.bincount(of_value, counts).astype(float)
    n_below += int((hidden < 0 if holds_cutoff else hidden <= 0).sum())

    labels = even_sites(site_values, at_site, of_value, n_below)
    assert labels.borders is not None
    first_gap, last_gap = np.diff(site_values)[[0, -1]]
    from_each_value = np.append(site_values, site_values[-1] + last_gap)
    up_to_each_value = np.append(site_values[0] - first_gap, site_values)
    brackets = [
        _with_borders(labels, borders)
        for borders in (from_each_value, labels.borders, up_to_each_value)
    ]
    tolerated = max(_SMOOTH_DISPERSION, _dispersion(labels) / _FAR_SMOOTHER)
    smooth = [reading for reading in brackets if _dispersion(reading) <= tolerated]
    return _without_tails(min([*smooth, labels], key=_roughness))


def _hidden_values(values: Floats, n_below: int) -> Floats:
    gaps = np.diff(values)
    at_cutoff = n_below - 1
    offsets = np.abs(np.arange(len(gaps)) - at_cutoff)
    around = gaps[(offsets > 0) & (offsets <= _SPACING_WINDOW)]
    if len(around) == 0 or gaps[at_cutoff] < _HIDING_GAP * around.max():
        return np.empty(0)

    n_steps = min(round(gaps[at_cutoff] / around.mean()), _MAX_RANK)
    return np.linspace(values[at_cutoff], values[n_below], n_steps + 1)[1:-1]


def _with_borders(sites: Sites, borders: Floats) -> Sites:
    room = np.diff(borders)
    edge = float(borders[sites.n_below])
    positions = borders[:-1] + room / 2 - edge
    return replace(sites, positions=positions, edge=edge, room=room, spacing=room, borders=borders)


def _dispersion(sites: Sites) -> float:
    assert sites.room is not None
    return dispersion(sites.counts, sites.room, sites.n_below)


def _roughness(sites: Sites) -> float:
    assert sites.room is not None
    squares = squared_differences(sites.counts, sites.room, sites.n_below)
    # Readings that differ only by rounding error tie, and the first is kept.
    return round(float(squares.sum()), 6)
