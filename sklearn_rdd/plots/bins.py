"""Binned means and their intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from sklearn_rdd._typing import Booleans, Floats, Integers

# With up to this many distinct values for each bin asked for, every value gets a bin to itself.
# Bins of one or two values each would be of very unequal size.
_MAX_VALUES_PER_BIN = 2
# A row may miss a hole's edge by this share of the radius and still be on it, as in `donut`.
_RADIUS_SLACK = 1e-6
# No more than this share of a bin's width or a hole's radius is put down to rounding.
_MAX_ROUNDING_SHARE = 0.01


@dataclass(frozen=True)
class Binning:
    """How the rows are put into bins: by a count for each arm, or by a width."""

    n_bins: tuple[int, int]
    spacing: str
    width: float | None
    # The radius of a donut's hole, whose edge no bin may cross.
    radius: float | None
    # Where both are measured from.
    cutoff: float
    # Whether a row on an edge belongs to the bin below it.
    includes_upper_edge: bool
    # An engine's cell cannot be split, so one that crosses the edge counts as inside, up to here.
    hole_reach: float | None

    def assign(self, x: Floats, arm: int) -> Integers:
        """Each row's bin, numbered from the left without gaps."""
        row_bin: Any
        if self.width is None:
            row_bin = assign_bins(x, self.n_bins[arm], self.spacing)
        else:
            row_bin = self._count_widths(x, self.width)
        if self.width is None and self.radius is None:
            return row_bin

        if self.radius is not None:
            # The number goes up by one more at each edge of the hole.
            row_bin = row_bin + np.where(self.is_in_hole(x), 0, np.sign(x - self.cutoff))
        return np.unique(row_bin, return_inverse=True)[1]

    def is_in_hole(self, x: Floats) -> Booleans:
        if self.hole_reach is None:
            return np.zeros(len(x), dtype=bool)
        slack = _RADIUS_SLACK * self.hole_reach + self._rounding_error(x, self.hole_reach)
        return np.abs(x - self.cutoff) < self.hole_reach - slack

    def _count_widths(self, x: Floats, width: float) -> Floats:
        """⌊(x − cutoff) / width⌋, with 0.3 / 0.1 as 3 although it is computed a little short."""
        direction = -1 if self.includes_upper_edge else 1
        offset = direction * (x - self.cutoff)
        count = np.floor((offset + self._rounding_error(x, width)) / width)

        # Rounding moves no row across the cutoff itself.
        count[offset < 0] = count[offset < 0].clip(max=-1)
        return direction * count

    def _rounding_error(self, x: Floats, length: float) -> Floats:
        """How far storing and subtracting may have moved each x − cutoff."""
        was_float32 = np.array_equal(x, x.astype(np.float32)) and (x % 1).any()
        resolution = np.finfo(np.float32).eps if was_float32 else 4 * np.finfo(float).eps
        error = resolution * (np.abs(x) + abs(self.cutoff))
        return np.minimum(error, _MAX_ROUNDING_SHARE * length)


def assign_bins(x: Floats, n_bins: int, spacing: str) -> Integers:
    """Each row's bin, numbered from the left without gaps. Tied values share a bin."""
    values = np.unique(x)
    if len(values) <= _MAX_VALUES_PER_BIN * n_bins:
        left_edges = values
    elif spacing == "even":
        left_edges = np.linspace(values[0], values[-1], n_bins, endpoint=False)
    else:
        shares = np.arange(n_bins) / n_bins
        left_edges = np.unique(np.quantile(x, shares, method="lower"))
    row_bin = np.searchsorted(left_edges[1:], x, side="right")

    # Number the bins again, skipping the empty ones.
    is_occupied = np.bincount(row_bin) > 0
    new_number = np.cumsum(is_occupied) - 1
    return new_number[row_bin]


def bin_means(row_bin: Integers, values: Floats, sample_weight: Floats) -> Floats:
    """The weighted mean of the values in each bin."""
    return np.bincount(row_bin, sample_weight * values) / np.bincount(row_bin, sample_weight)


def bin_margins(
    row_bin: Integers,
    y: Floats,
    sample_weight: Floats,
    clusters: Integers | None,
    confidence_level: float,
) -> Floats:
    """Half of the t interval for each bin's mean; NaN for a bin of one row or one cluster.

    Row i adds the score wᵢ (yᵢ − ȳ) / Σ w to the error of its bin's mean ȳ. If a bin has G
    independent units (rows or clusters) with scores s, that mean has the variance
    G / (G − 1) Σ s², on G − 1 degrees of freedom.
    """
    residuals = y - bin_means(row_bin, y, sample_weight)[row_bin]
    bin_weight = np.bincount(row_bin, sample_weight)
    scores = sample_weight * residuals / bin_weight[row_bin]

    unit_bin = row_bin
    if clusters is not None:
        # A unit is the part of one cluster that lies in one bin.
        bin_and_cluster = row_bin * (clusters.max() + 1) + clusters
        _, first_row, row_unit = np.unique(bin_and_cluster, return_index=True, return_inverse=True)
        unit_bin = row_bin[first_row]
        scores = np.bincount(row_unit, scores).astype(float)

    n_units = np.bincount(unit_bin).astype(float)
    n_units[n_units < 2] = np.nan
    degrees_of_freedom = n_units - 1
    variance = np.bincount(unit_bin, scores**2) * n_units / degrees_of_freedom

    critical_value = stdtrit(degrees_of_freedom, (1 + confidence_level) / 2)
    return critical_value * np.sqrt(variance)
