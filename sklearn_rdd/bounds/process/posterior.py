"""What the cells say about the bias of given weights.

Each arm's mean is a free plane plus a Matérn 7/2 process with covariance

    (5 a² l⁴ / 49) (1 + s + 2 s² / 5 + s³ / 15) exp(-s),    s = sqrt(7) r / l,

whose second derivative has standard deviation a. The arms share a and the length l, which are
averaged over under their restricted likelihood. One eigendecomposition for each l serves every a.
"""

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.process.cells import Cells

_LENGTHS = np.array([0.1, 0.25, 0.6, 1.6, 4.0])
# In units in which the total precision is 1.
_AMPLITUDES = np.geomspace(2, 2e6, 36)
_LOG_PRIOR = np.log(_AMPLITUDES * _LENGTHS[:, None] ** 2) / 2
_RATES, _HEIGHTS = np.sqrt(7) / _LENGTHS[:, None, None], 5 * _LENGTHS[:, None, None] ** 4 / 49


def posterior_bias(
    cells: Cells, points: Floats, weights: Floats, derivative: int
) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each pilot's bias, by arm, point and bandwidth.

    Below, arrays are indexed by the arm, then the length, then what else they need.
    """
    among_cells, with_target, of_target = _covariances(cells.x, points, derivative)
    root = np.sqrt(cells.precision)[..., None]
    plane = np.concatenate([root, cells.x * root], axis=2)
    # Contrasts of unit noise that no plane affects, turned to be independent under the process.
    contrasts = (np.linalg.qr(plane, mode="complete")[0][..., plane.shape[2] :] * root)[:, None]
    signal, turn = np.linalg.eigh(contrasts.mT @ among_cells @ contrasts)
    contrasts = contrasts @ turn
    values = cells.y[:, None, None] @ contrasts
    variances = 1 + _AMPLITUDES[:, None] ** 2 * np.maximum(signal, 0)[:, :, None]
    log_belief = _LOG_PRIOR - (np.log(variances) + values**2 / variances).sum(axis=(0, 3)) / 2
    belief = np.exp(log_belief - log_belief.max())
    likely = np.flatnonzero(belief.max(axis=0) > 1e-12)
    squares, belief = _AMPLITUDES[likely, None] ** 2, belief[:, likely].ravel() / belief.sum()

    flat = weights.reshape(len(weights), 1, -1, weights.shape[3])
    with_target = np.repeat(with_target.mT, weights.shape[2], axis=2)
    with_cells = flat @ among_cells - with_target
    prior = ((with_cells - with_target) * flat).sum(axis=3)[:, :, None] + of_target
    loading, gain = (with_cells @ contrasts).mT, squares / variances[:, :, likely]
    shape = len(weights), len(belief), -1
    means = ((gain * values) @ loading).reshape(shape)
    spreads = (squares * np.maximum(prior - gain @ loading**2, 0)).reshape(shape)
    mean = belief @ means
    variance = belief @ (spreads + (means - mean[:, None]) ** 2)
    return mean.reshape(weights.shape[:3]), np.sqrt(variance).reshape(weights.shape[:3])


def _covariances(x: Floats, points: Floats, derivative: int) -> tuple[Floats, Floats, Floats]:
    """At a = 1: among the cells, of the cells with what is estimated, and of that itself."""
    size = x.shape[1]
    nodes = np.concatenate([x, np.repeat(points[None], len(x), axis=0)], axis=1)
    s = _RATES * np.sqrt(((x[:, :, None] - nodes[:, None]) ** 2).sum(axis=3))[:, None]
    # Far enough apart, exp would underflow, which is slow.
    decay = _HEIGHTS * np.exp(-np.minimum(s, 200, out=s))
    covariance = (1 + s * (1 + s * (0.4 + s / 15))) * decay
    if not derivative:
        return covariance[..., :size], covariance[..., size:], _HEIGHTS
    s, slope = s[..., size:], _RATES**2 / 5
    with_slope = slope * x[:, None] * (1 + s + s * s / 3) * decay[..., size:]
    return covariance[..., :size], with_slope, slope * _HEIGHTS
