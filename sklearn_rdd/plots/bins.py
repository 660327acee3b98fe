"""Binned means and their intervals."""

import numpy as np
from scipy.special import stdtrit

from sklearn_rdd._typing import Floats, Integers

# With up to this many distinct values for each bin asked for, every value gets a bin to itself.
# Bins of one or two values each would be of very unequal size.
_MAX_VALUES_PER_BIN = 2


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
