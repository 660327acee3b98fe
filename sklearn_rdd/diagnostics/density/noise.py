"""How much counts vary.

For a Poisson count with room e, the root 2√((count + ¼) / e) has a variance of about 1 / e whatever
its mean. The dispersion φ is the factor by which the real variance is larger.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import chi2

from sklearn_rdd._typing import Floats, Integers

# Added under the root, it keeps the variance steady for small counts.
QUARTER = 0.25

# A third difference is blind to the density's level, slope and curvature.
_THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])
# They overlap, so the mean of m of their squares has a variance of about this over m.
_VARIANCE_OF_SQUARES = 4.6
# Noise is judged among so many cells on each side. With only a few, none can be spared.
_CELLS_FOR_NOISE = 40
_FEW_CELLS = 5
# Extra noise must be so many standard errors, or clean counts would lose power to it.
_CLEAR_EXCESS = 2.5
# No square counts for more than three standard deviations, so that a spike cannot hide itself.
_MAX_SQUARE = 9

# Among so few counts, a common factor may be chance.
_FEW_VALUES = 20
# Heaps spoil most differences, so weights are judged by the lowest quarter of them.
_CALM_SHARE = 0.25
_CALM_SQUARE = float(chi2.ppf(_CALM_SHARE, 1))
_MEDIAN_SQUARE = float(chi2.median(1))


def roots(counts: Floats, room: Floats) -> Floats:
    return 2 * np.sqrt((counts + QUARTER) / room)


def squared_differences(counts: Floats, room: Floats, n_below: int) -> Floats:
    """Each has a mean of φ, if the density is smooth on each side."""
    below = np.arange(n_below)[::-1]
    above = np.arange(n_below, len(counts))

    squares = [np.empty(0)]
    for side in (below, above):
        # Units that sort leave one cell beside the cutoff for the other, and are no noise.
        cells = side[1 : _CELLS_FOR_NOISE + 1] if len(side) > _FEW_CELLS else side
        if len(cells) >= len(_THIRD_DIFFERENCE):
            runs = sliding_window_view(cells, len(_THIRD_DIFFERENCE))
            differences = roots(counts[runs], room[runs]) @ _THIRD_DIFFERENCE
            variances = (1 / room[runs]) @ _THIRD_DIFFERENCE**2
            squares.append(differences**2 / variances)
    return np.concatenate(squares)


def dispersion(counts: Floats, room: Floats, n_below: int) -> float:
    """φ: 1, unless the counts are clearly rougher than that."""
    squares = squared_differences(counts, room, n_below)
    if len(squares) == 0:
        return 1.0

    robust = max(float(np.median(squares)) / _MEDIAN_SQUARE, 1.0)
    estimate = float(np.minimum(squares, _MAX_SQUARE * robust).mean())
    std_error = np.sqrt(_VARIANCE_OF_SQUARES / len(squares))
    return estimate if estimate > 1 + _CLEAR_EXCESS * std_error else 1.0


def clump_size(masses: Floats) -> float:
    """φ for units that arrive in clumps of these sizes: Σm² / Σm."""
    return float(masses @ masses / masses.sum())


def units_per_draw(weights: Floats, totals: Floats, n_rows: Integers, n_below: int) -> float:
    """1 if whole weights count separate units, and their clump size if they are survey weights.

    `totals` and `n_rows` are by value. A table of counts has the same rows at every value, or else
    totals that are far smoother than those of rows drawn one by one.
    """
    if np.ptp(weights) == 0:
        # Rows that are all copied alike, as in a balanced panel, leave a common factor.
        n_copies = np.gcd.reduce(n_rows) if len(n_rows) > _FEW_VALUES else 1
        return float(weights[0] * n_copies)

    squares = squared_differences(totals, np.ones(len(totals)), n_below)
    if np.ptp(n_rows) == 0 or len(squares) == 0:
        return 1.0

    # The two readings are parted at the geometric mean of their dispersions.
    if_sampled = clump_size(weights)
    observed = np.quantile(squares, _CALM_SHARE) / _CALM_SQUARE
    return if_sampled if observed > np.sqrt(if_sampled) else 1.0
