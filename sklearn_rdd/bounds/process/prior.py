"""The prior for each arm's mean: a free plane, plus a Matérn 7/2 process.

At a distance r, the process has the covariance

    a² (5 l⁴ / 49) (1 + s + 2 s² / 5 + s³ / 15) exp(-s),    s = sqrt(7) r / l.

The amplitude a is the standard deviation of its second derivative, and the length l says over what
distance that changes. The arms share a and l, which lie on a grid. All is in standard units.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats

# Most rows are within a distance of 1, so these run from a local bend to nearly a polynomial.
LENGTHS = np.array([0.1, 0.25, 0.6, 1.6, 4.0])
# The total precision is 1, so these run from a curvature that the noise hides to one far above it.
AMPLITUDES = np.geomspace(2, 2e6, 36)
# By length and amplitude. The prior weight is sqrt(a l²), which leans to long lengths and, where
# the data cannot rule it out, to more curvature.
LOG_PRIOR = np.log(AMPLITUDES * LENGTHS[:, None] ** 2) / 2

# Both of shape (length, 1, 1): s for each unit of distance, and the process's variance at a = 1.
_DECAY_RATES = np.sqrt(7) / LENGTHS[:, None, None]
_VARIANCES = 5 * LENGTHS[:, None, None] ** 4 / 49

# The covariance is as good as 0 here. Much farther, exp(-s) would underflow, which is slow.
_MAX_SCALED_DISTANCE = 200


@dataclass(frozen=True)
class Covariances:
    """The process's covariances at a = 1. The target is its value, or its slope, at a point."""

    # Shape (arm, length, cell, cell).
    among_cells: Floats
    # Shape (arm, length, cell, point).
    cells_with_target: Floats
    # Shape (length, 1, 1).
    target_variance: Floats


def prior_covariances(x: Floats, points: Floats, derivative: int) -> Covariances:
    """For cells at x, of shape (arm, cell, variable). A slope is taken at 0, on a line."""
    n_arms, n_cells, _ = x.shape

    # Each arm's sites are its cells and then the points, so that one pass serves both.
    points_by_arm = np.repeat(points[None], n_arms, axis=0)
    sites = np.concatenate([x, points_by_arm], axis=1)
    distance = np.sqrt(((x[:, :, None] - sites[:, None]) ** 2).sum(axis=3))

    # Shape (arm, length, cell, site).
    s = _DECAY_RATES * distance[:, None]
    np.minimum(s, _MAX_SCALED_DISTANCE, out=s)
    decay = _VARIANCES * np.exp(-s)
    covariance = (1 + s * (1 + s * (2 / 5 + s / 15))) * decay

    among_cells = covariance[..., :n_cells]
    if derivative == 0:
        return Covariances(among_cells, covariance[..., n_cells:], _VARIANCES)

    # Differentiating the covariance, with v the variance of f and c = 7 / (5 l²), gives
    #     Cov(f(x), f′(0)) = c x (1 + s + s² / 3) v exp(-s),    Var f′(0) = c v.
    c = _DECAY_RATES**2 / 5
    s = s[..., n_cells:]
    decay = decay[..., n_cells:]
    cells_with_slope = c * x[:, None] * (1 + s + s * s / 3) * decay
    return Covariances(among_cells, cells_with_slope, c * _VARIANCES)
