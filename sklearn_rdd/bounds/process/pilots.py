"""Triangular local polynomial weights on the cells, at many bandwidths."""

from dataclasses import dataclass
from math import comb, factorial

import numpy as np

from sklearn_rdd._algebra import monomials
from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.process.cells import Cells

_STEPS = np.linspace(0, 1, 30)


@dataclass(frozen=True)
class Pilots:
    widths: Floats
    # Indexed by the arm, the point of estimation, the bandwidth and the cell.
    weights: Floats
    # By arm and bandwidth: the bias at a bound of 1, and the variance, of the mean over the points.
    unit_bias: Floats
    variance: Floats


def fit_pilots(cells: Cells, points: Floats, order: int, derivative: int) -> Pilots:
    """From the least bandwidth that reaches enough cells of each arm, to four times the range."""
    n_variables = points.shape[1]
    offsets = (cells.x[:, None] - points[:, None])[:, :, None]
    distance, is_real = np.sqrt((offsets * offsets).sum(axis=4)), cells.precision[:, None, None] > 0
    needed = comb(n_variables + order - 1, n_variables) + 2 * (n_variables - 1)
    low = 1.1 * np.sort(np.where(is_real, distance, np.inf))[..., needed - 1].max()
    widths = low * (4 * distance.max() / low) ** _STEPS

    emphasis = np.maximum(1 - distance / widths[:, None], 0) * cells.precision[:, None, None]
    features = monomials(offsets.reshape(-1, n_variables), order - 1)
    features = features.T.reshape(*distance.shape, -1)
    gram = (emphasis[..., None, :] * features.mT) @ features
    # Cells that happen to lie on a line get weights too large to be chosen.
    size = np.arange(gram.shape[-1])
    gram[..., size, size] = gram[..., size, size] * (1 + 1e-13) + 1e-100
    weights = emphasis * (np.linalg.inv(gram)[..., derivative, :] @ features[:, :, 0].mT)
    if n_variables == 1:
        unit = np.abs(weights @ offsets[:, :, 0] ** order)[..., 0] / factorial(order)
    else:
        moments = np.linalg.eigvalsh((weights[..., None] * offsets).mT @ offsets)
        unit = np.abs(moments).sum(axis=3) / 2
        if len(points) > 1:
            # Averaged along a boundary, weights feel only the curvature across it, where a fit
            # extrapolates and so has a negative second moment.
            unit = np.maximum(-moments[..., 0] / 2, unit / (2 * n_variables))
    variance = (weights.sum(axis=1) ** 2 / np.maximum(cells.precision, 1e-300)[:, None]).sum(axis=2)
    return Pilots(widths, weights, unit.sum(axis=1) / len(points), variance / len(points) ** 2)
