"""The jump in each layer's density, and in their sum.

The roots of a layer's cells have a known noise, so its jump is an ordinary fit to them, with an
estimated bound. Heaps take no part in that fit: they would pass for curvature, and so hide.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.process.rule import GaussianProcessBound
from sklearn_rdd.diagnostics.density.heaps import Layer
from sklearn_rdd.diagnostics.density.histogram import Histogram, histogram
from sklearn_rdd.diagnostics.density.noise import QUARTER, clump_size, dispersion, roots
from sklearn_rdd.diagnostics.density.support import require_cells
from sklearn_rdd.estimators.optimized import OptimizedRD
from sklearn_rdd.exceptions import collecting

# On a continuous score, ties are part of how it is made once they add this much to the variance.
_MANY_TIES = 1.05
# A value this near, as a share of the shorter arm, is at the cutoff but for rounding error.
_AT_CUTOFF = 1e-9


@dataclass(frozen=True)
class LayerFit:
    """Densities are in counts per unit of the score, and pairs are below and above the cutoff."""

    layer: Layer
    cells: Histogram
    dispersion: float

    # The two densities without the heaps, and the worst-case bias and the variance of each.
    levels: Floats
    biases: Floats
    variances: Floats
    # By cell: the weight of its root in the jump, upward; and the density that a root is worth.
    weights: Floats
    per_root: float
    # By site: what one more ordinary unit adds to the jump, and what one more in a heap would.
    influence: Floats
    heap_influence: Floats


@dataclass(frozen=True)
class Heap:
    """One that no others excuse, and that would move the jump if counted."""

    value: float
    count: float
    shift: float
    is_counted: bool


@dataclass(frozen=True)
class Jump:
    """The sum over the layers, in the units of `LayerFit`."""

    fits: list[LayerFit]
    levels: Floats
    biases: Floats
    variances: Floats
    heaps: list[Heap]
    # By distinct value: the share of its units that is set aside, and the mean influence of one.
    set_aside: Floats
    influence: Floats
    # The first layer's, by cell.
    weights: Floats


def sum_of_jumps(layers: list[Layer]) -> Jump:
    """A layer counts by its density over its dispersion: with Poisson counts, a plain sum.

    A noisy layer would drown the others. It is taken to jump in the same proportion as they do.
    """
    fits = [_fit(layer) for layer in layers]
    masses = np.array([fit.levels.sum() for fit in fits])
    shares = 1 / np.array([fit.dispersion for fit in fits])
    shares = shares * masses.sum() / (shares @ masses)

    levels = shares @ np.array([fit.levels for fit in fits])
    biases = shares @ np.array([fit.biases for fit in fits])
    variances = shares**2 @ np.array([fit.variances for fit in fits])

    are_ties_natural = _are_ties_natural(layers)
    n_values = len(layers[0].sites.of_value)
    set_aside = np.zeros(n_values)
    influence = np.zeros(n_values)
    heaps = []
    for fit, share in zip(fits, shares, strict=True):
        layer = fit.layer
        sites = layer.sites

        # Units rounded to the cutoff itself come from both sides, and cannot be given to either.
        is_tie = are_ties_natural & (np.abs(sites.values) <= _AT_CUTOFF * sites.extents.min())
        counted = np.where(is_tie | (fit.heap_influence == 0), 0.0, layer.unexplained)
        per_unit = share * fit.heap_influence
        levels = levels + np.bincount(sites.is_above, np.abs(per_unit) * counted)
        variances = variances + np.bincount(sites.is_above, per_unit**2 * counted)

        for site in np.flatnonzero(layer.unexplained * per_unit):
            count = layer.excess[site]
            shift = layer.unexplained[site] * per_unit[site]
            heaps.append(Heap(sites.values[site], count, shift, not is_tie[site]))

        effect = share * fit.influence * layer.ordinary + per_unit * counted
        set_aside += _per_unit_by_value(layer, layer.excess - counted)
        influence += _per_unit_by_value(layer, effect)

    weights = shares[0] * fits[0].weights
    return Jump(fits, levels, biases, variances, heaps, set_aside, influence, weights)


def _are_ties_natural(layers: list[Layer]) -> bool:
    """Whether the score heaps elsewhere too, as rounded scores and shares of few votes do."""
    first, *coarser = layers
    sites = first.sites
    has_heaps = all(first.excess[side].any() for side in (sites.values < 0, sites.values > 0))
    if coarser or has_heaps:
        return True

    usual = float(np.median(first.ordinary))
    return sites.room is None and clump_size(first.ordinary) > _MANY_TIES * usual


def _per_unit_by_value(layer: Layer, by_site: Floats) -> Floats:
    counts = layer.sites.counts
    per_unit = np.divide(by_site, counts, out=np.zeros(len(counts)), where=counts > 0)
    return np.append(per_unit, 0.0)[layer.sites.of_value]


def _fit(layer: Layer) -> LayerFit:
    sites = layer.sites
    # Units that share a value of a continuous score came together, and are one draw.
    clump = clump_size(layer.ordinary[sites.is_within]) if sites.room is None else 1.0
    cells = histogram(sites, layer.ordinary / clump)
    draws = cells.total(layer.ordinary / clump)
    room, centres = _room_and_centres(layer, cells)

    # A cell may have lost all its sites to a coarser layer.
    is_used = room > 0
    width = room[is_used].mean()
    relative_room = room[is_used] / width
    n_below = int(is_used[: cells.n_below].sum())
    require_cells(min(n_below, len(relative_room) - n_below))
    phi = dispersion(draws[is_used], relative_room, n_below)

    estimator = OptimizedRD(bound=GaussianProcessBound())
    cell_roots = roots(draws[is_used], relative_room)
    noise = phi / relative_room
    # A cell holds many units, so its leverage is no cause for a warning.
    with collecting():
        fit: Any = estimator.fit(centres[is_used], cell_roots, noise_variance=noise)
    jump = fit.result_.inference

    # A density is r² / 4, so a difference of two is (r₁ − r₀)(r₁ + r₀) / 4.
    density_per_draw = clump * layer.share_of_room / width
    arm_roots = np.clip(jump.arm_means, np.sqrt(QUARTER), None)
    per_root = density_per_draw * arm_roots.sum() / 4

    # Each side's part of the bias is as its weights' second moment.
    side = centres[is_used] > 0
    moments = np.abs(np.bincount(side, jump.weights * centres[is_used] ** 2))
    bias_shares = moments / moments.sum() if moments.any() else np.full(2, 0.5)

    # One more draw raises a root by 1 / √(e (count + ¼)), for a relative room of e.
    weights, slopes, linear = np.zeros((3, len(cells)))
    weights[is_used] = jump.weights
    slopes[is_used] = jump.weights / np.sqrt(relative_room * (draws[is_used] + QUARTER))

    # A root would shrink a heap, so it counts in full. Where the weights have changed sign to
    # cancel the slope, it is too far from the cutoff to be a sign of sorting.
    linear[is_used] = jump.weights / relative_room
    linear[weights * centres < 0] = 0.0

    return LayerFit(
        layer=layer,
        cells=cells,
        dispersion=phi * clump,
        levels=density_per_draw * arm_roots**2 / 4,
        biases=per_root * jump.max_bias * bias_shares,
        variances=per_root**2 * np.bincount(side, jump.weights**2 * noise),
        weights=weights,
        per_root=float(per_root),
        influence=cells.by_site(slopes) * per_root / clump,
        heap_influence=cells.by_site(linear) * density_per_draw / clump,
    )


def _room_and_centres(layer: Layer, cells: Histogram) -> tuple[Floats, Floats]:
    sites = layer.sites
    if sites.room is None:
        return np.diff(cells.borders), (cells.borders[1:] + cells.borders[:-1]) / 2

    own_room = sites.room * layer.is_own
    room = cells.total(own_room)
    moments = cells.total(own_room * sites.positions)
    return room, np.divide(moments, room, out=np.zeros(len(room)), where=room > 0)
