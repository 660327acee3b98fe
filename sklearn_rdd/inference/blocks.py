"""Do neighbouring rows share their noise? Short blocks of rows, against single rows.

A block's mean is set against the line or plane through the blocks around it. With independent
rows the gap has a variance that neighbour residuals predict, and a bias that the bound limits.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.checks import FEW_VALUES
from sklearn_rdd.inference.neighbors import Neighbors

# Rows to look at in each arm, even if fewer carry weight.
_ENOUGH_ROWS, _MOST_ROWS = 800, 30_000
_MIN_BLOCKS, _MAX_BLOCKS = 24, 1000
# An excess must be this many standard errors, and this large.
_CLEAR, _MATTERS = 3.0, 1.3
# Adjacent gaps share blocks, so this many are worth one independent gap.
_OVERLAP = 1.94


@dataclass(frozen=True)
class _Blocks:
    """Means under the rows' precisions, and the estimated variance of each mean outcome."""

    precision: Floats
    y: Floats
    variance: Floats
    treated: Floats
    # Mean squared distance from the block's centre.
    spread: Floats
    x: Floats


def variance_inflation(neighbors: Neighbors, n_carrying: int, bound: float, order: int) -> float:
    """The blocks' variance over what independent rows would give; 1 unless clearly more."""
    observations = neighbors.observations
    if len(observations.starts) <= FEW_VALUES:
        return 1.0
    wanted = max(
        n_carrying // (2 * observations.x.shape[1] ** 2),
        _ENOUGH_ROWS,
        _MIN_BLOCKS * len(observations.x) // len(observations.starts),
    )
    rows = np.concatenate(
        [observations.nearest(arm, min(wanted, _MOST_ROWS)) for arm in observations.arms]
    )
    sums, firsts = _sums_by_place(neighbors, rows)
    reach = observations.distance[rows].max() or 1.0
    worst, size, n_tested = 1.0, max(4, len(rows) // _MAX_BLOCKS), 0
    largest = max(size, min(n_carrying / 16, len(rows) / _MIN_BLOCKS))
    while size <= largest:
        block = 2 * (firsts // size) + (sums[3] > 0)
        edges = np.append(0, 1 + np.flatnonzero(block[1:] != block[:-1]))
        sums, firsts = np.add.reduceat(sums, edges, axis=1), firsts[edges]
        if _MIN_BLOCKS <= len(edges) != n_tested:
            worst = max(worst, _excess(_blocks(sums), bound * reach ** (order - 2), order))
        size, n_tested = 5 * size, len(edges)
    return worst


def _sums_by_place(neighbors: Neighbors, rows: Integers) -> tuple[Floats, Integers]:
    """With nearby places next to each other; and the number of rows before each."""
    observations, outcome = neighbors.observations, neighbors.outcome
    weight, x = observations.precision[rows], observations.x[rows].T
    squares = weight * neighbors.residuals(rows) ** 2
    values = [
        outcome[rows] - outcome[rows[0]],
        squares,
        observations.treated[rows],
        (x * x).sum(0),
        *x,
    ]
    sums = np.array([weight, *(weight * value for value in values)])
    is_new = (x[:, 1:] != x[:, :-1]).any(axis=0) | np.diff(observations.treated[rows])
    firsts = np.append(0, 1 + np.flatnonzero(is_new))
    if len(firsts) < len(rows):
        sums = np.add.reduceat(sums, firsts, axis=1)
    if len(x) == 1:
        return sums, firsts
    arms = np.flatnonzero(sums[3] == 0), np.flatnonzero(sums[3] > 0)
    order = np.concatenate([arm[KDTree(x.T[firsts[arm]], leafsize=2).indices] for arm in arms])
    counts = np.diff(firsts, append=len(rows))[order]
    return sums[:, order], np.cumsum(counts) - counts


def _blocks(sums: Floats) -> _Blocks:
    means = sums[1:] / sums[0]
    spread = (means[3] - (means[4:] ** 2).sum(axis=0)).clip(min=0)
    return _Blocks(sums[0], means[0], means[1] / sums[0], means[2] > 0, spread, means[4:].T)


def _excess(blocks: _Blocks, curvature: float, order: int) -> float:
    members, shares = (_around_on_line if blocks.x.shape[1] == 1 else _around_in_space)(blocks)
    if len(members) < _MIN_BLOCKS - 4:
        return 1.0
    offsets = blocks.x[members] - blocks.x[members[:, :1]]
    bias = (np.abs(shares) * ((offsets**2).sum(axis=2) + blocks.spread[members])).sum(axis=1) / 2
    gaps = (shares * blocks.y[members]).sum(axis=1)
    if order > 2:
        # Such a class leaves the curvature free, and limits only how it changes.
        curvature += abs(np.median(gaps / bias.clip(min=1e-300)))
    scale = (shares**2 / blocks.precision[members]).sum(axis=1)
    found = (np.abs(gaps) - curvature * bias).clip(min=0) ** 2 / scale
    expected = ((shares**2 * blocks.variance[members]).sum(axis=1) / scale).sum()
    total = found.sum()
    if total <= _MATTERS * expected + 1e-20 * np.ptp(blocks.y) ** 2 * (1 / scale).sum():
        return 1.0
    # A few outliers or rare events are worth fewer gaps than there are.
    freedom = min(len(found), 3 / np.sum((found / total) ** 2)) / _OVERLAP
    ratio = total / max(expected, 1e-3 * total)
    return float(ratio) if np.log(ratio) > _CLEAR * np.sqrt(2 / freedom) else 1.0


def _around_on_line(blocks: _Blocks) -> tuple[Integers, Floats]:
    """For each block, itself and those around it, with shares that a line would cancel."""
    members = (
        1
        + np.flatnonzero(blocks.treated[2:] == blocks.treated[:-2])[:, None]
        + np.array([0, -1, 1])
    )
    own, left, right = blocks.x[members.T, 0]
    along = (own - left) / (right - left)
    return members, np.array([np.full(len(along), -1.0), 1 - along, along]).T


def _around_in_space(blocks: _Blocks) -> tuple[Integers, Floats]:
    size = 2 * blocks.x.shape[1] + 3
    arms = [np.flatnonzero(blocks.treated == side) for side in (0, 1)]
    found = [
        arm[KDTree(blocks.x[arm]).query(blocks.x[arm], k=size)[1]]
        for arm in arms
        if len(arm) > size
    ]
    members = np.concatenate([np.zeros((0, size), dtype=np.intp), *found])
    offsets = blocks.x[members[:, 1:]] - blocks.x[members[:, :1]]
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True).clip(min=1e-300)
    planes = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=2)
    gram = planes.mT @ planes + 1e-13 * np.eye(planes.shape[2])
    shares = (planes @ np.linalg.inv(gram)[..., :1])[..., 0]
    is_exact = np.abs(shares.sum(axis=1) - 1) < 1e-9
    return members[is_exact], np.insert(shares, 0, -1.0, axis=1)[is_exact]
