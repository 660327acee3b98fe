"""The prior for each arm's mean: a free plane, plus a Matérn 7/2 process.

At a distance r, the process has the covariance

    a² (5 l⁴ / 49) (1 + s + 2 s² / 5 + s³ / 15) exp(-s),    s = sqrt(7) r / l.

The amplitude a is the standard deviation of its second derivative, and the length l says over what
distance that changes. The arms share a and l, which lie on a grid. All is in standard units.

A smooth bend at the cutoff passes for a kink. Each arm sees half of it, as a slight curve at one
end, and the noise that hides that curve also adds to the false kink. So for a slope the grid has
one more length, that of such a bend, to which the prior leans until the data rule it out.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats

# Most rows are within a distance of 1, so these run from a local bend to nearly a polynomial.
_LENGTHS = np.array([0.1, 0.25, 0.6, 1.6, 4.0])
# The total precision is 1, so these run from a curvature that the noise hides to one far above it.
AMPLITUDES = np.geomspace(2, 2e6, 36)

# A bend's length, by the order of the bound. A shorter one is seldom ruled out, and a longer one is
# confused with the curve of the whole arm. Order 2 needs the shorter, since its slope is biased by
# the curvature at the cutoff itself, which a long process smooths away.
_BEND_LENGTHS = {2: 0.18, 3: 0.45}
# Near this amplitude a bend starts to show through the noise. Fainter ones are never ruled out, so
# they would take the weight that is meant for bends that do harm.
_LEAST_BEND_AMPLITUDE = 200
# A bend's prior weight is multiplied by this. More would cover faint bends more often, and widen
# the interval of a plain kink. `examples/benchmarks/checks.py bends kinks` measures both.
_BEND_WEIGHT = 75

# The covariance is as good as 0 here. Much farther, exp(-s) would underflow, which is slow.
_MAX_SCALED_DISTANCE = 200


@dataclass(frozen=True)
class Prior:
    """The grid's lengths, and the log of its weights by length and amplitude."""

    lengths: Floats
    log_weights: Floats


@dataclass(frozen=True)
class Covariances:
    """The process's covariances at a = 1. The target is its value, or its slope, at a point."""

    # Shape (arm, length, cell, cell).
    among_cells: Floats
    # Shape (arm, length, cell, point).
    cells_with_target: Floats
    # Shape (length, 1, 1).
    target_variance: Floats


def choose_prior(order: int, derivative: int) -> Prior:
    """The prior for a value, or for a slope.

    The weight is sqrt(a l²), which leans to long lengths and, where the data cannot rule it out,
    to more curvature.
    """
    lengths = np.append(_LENGTHS, _BEND_LENGTHS[order]) if derivative else _LENGTHS
    log_weights = np.log(AMPLITUDES * lengths[:, None] ** 2) / 2

    if derivative:
        is_bend = AMPLITUDES >= _LEAST_BEND_AMPLITUDE
        log_weights[-1] += np.where(is_bend, np.log(_BEND_WEIGHT), -np.inf)
    return Prior(lengths, log_weights)


def prior_covariances(x: Floats, points: Floats, derivative: int, lengths: Floats) -> Covariances:
    """For cells at x, of shape (arm, cell, variable). A slope is taken at 0, on a line."""
    n_arms, n_cells, _ = x.shape

    # Each arm's sites are its cells and then the points, so that one pass serves both.
    points_by_arm = np.repeat(points[None], n_arms, axis=0)
    sites = np.concatenate([x, points_by_arm], axis=1)
    distance = np.sqrt(((x[:, :, None] - sites[:, None]) ** 2).sum(axis=3))

    # Both of shape (length, 1, 1): s for each unit of distance, and the variance at a = 1.
    lengths = lengths[:, None, None]
    decay_rates = np.sqrt(7) / lengths
    variances = 5 * lengths**4 / 49

    # Shape (arm, length, cell, site).
    s = decay_rates * distance[:, None]
    np.minimum(s, _MAX_SCALED_DISTANCE, out=s)
    decay = variances * np.exp(-s)
    covariance = (1 + s * (1 + s * (2 / 5 + s / 15))) * decay

    among_cells = covariance[..., :n_cells]
    if derivative == 0:
        return Covariances(among_cells, covariance[..., n_cells:], variances)

    # Differentiating the covariance, with v the variance of f and c = 7 / (5 l²), gives
    #     Cov(f(x), f′(0)) = c x (1 + s + s² / 3) v exp(-s),    Var f′(0) = c v.
    c = decay_rates**2 / 5
    s = s[..., n_cells:]
    decay = decay[..., n_cells:]
    cells_with_slope = c * x[:, None] * (1 + s + s * s / 3) * decay
    return Covariances(among_cells, cells_with_slope, c * variances)
