"""The rule itself."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.process.cells import Cells, summarise
from sklearn_rdd.bounds.process.layout import along_boundary, cells_in_space, starts_on_line
from sklearn_rdd.bounds.process.pilots import fit_pilots
from sklearn_rdd.bounds.process.posterior import posterior_bias
from sklearn_rdd.data.geometry import arm_slices, canonical_order
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.sample import ARM_NAMES, Sample

_CELLS_ON_LINE, _CELLS_IN_SPACE = 40, 150


class GaussianProcessBound(BoundSelector):
    """An upper limit for the curvature that the weights will feel, from a Gaussian process.

    A global polynomial reads its curvature where the data end. This rule looks where the weights
    are: it limits the actual bias of a local polynomial fit under a smooth prior, and returns the
    bound whose worst case is that limit, at the bandwidth which that bound would choose. The bound
    is estimated, so coverage is not guaranteed: a near step just beside the cutoff defeats it.

    It is deterministic. It supports orders 2 and 3 with one running variable, and order 2 with
    several.

    Parameters
    ----------
    level : float, default=0.95
        The posterior probability of the limit on the bias.

    Examples
    --------
    >>> from sklearn_rdd import GaussianProcessBound, OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(5000, design="ik", random_state=0)
    >>> rd = OptimizedRD(bound=GaussianProcessBound()).fit(data.X, data.y)
    >>> round(rd.bound_), data.bound
    (10, 8.0)
    """

    def __init__(self, level: float = 0.95) -> None:
        self.level = level

    def select(self, sample: Sample, order: int) -> float:
        level = check_number(self.level, "level", high=1, strict=True)
        return process_bound(_in_order(sample), order, level)


def process_bound(
    sample: Sample, order: int, level: float = 0.95, n_cells: int | None = None
) -> float:
    """For rows in canonical order, with their distances."""
    n_variables = sample.x.shape[1]
    if order not in ((2, 3) if n_variables == 1 else (2,)):
        raise ValueError(
            "GaussianProcessBound supports orders 2 and 3 with one running variable, and order 2 "
            f"with several; got order {order} and {n_variables}. Use PolynomialBound or a number."
        )
    x, distance, arms = sample.x, sample.distance, arm_slices(sample.treated)
    assert distance is not None
    points: Floats = np.zeros((1, n_variables))
    if not sample.target.is_at_cutoff:
        points = along_boundary(x, distance, arms)
        sample, points = replace(sample, x=x - points[0]), points - points[0]
    unit = _far_distance(distance, sample.weight)
    sample, starts = _lay_cells(sample, arms, len(points), n_cells)
    split = int(np.searchsorted(starts, arms[1].start))
    _require_cells((split, len(starts) - split), n_variables, order)
    x, y, variance = summarise(sample, starts)
    cells, y_unit = _standardise(x / unit, y, variance, split)
    if len(cells.y) == 0:
        return 0.0
    bound = _fixed_point(cells, points / unit, order, sample.derivative, -ndtri((1 - level) / 2))
    return bound * y_unit / unit**order


def _far_distance(distance: Floats, weight: Floats) -> float:
    """The 90th percentile, which cell means and their rows share."""
    step = 1 + len(distance) // 20_000
    some, weight = distance[::step], weight[::step]
    if weight.strides == (0,):
        found = np.partition(some, far := int(0.9 * len(some)))[far]
    else:
        found = np.quantile(some, 0.9 + 1e-12, weights=weight, method="inverted_cdf")
    return float(found or distance.max())


def _in_order(sample: Sample) -> Sample:
    """A fit hands over sorted rows with their distances; anyone else may not."""
    if sample.treated.all() or not sample.treated.any():
        raise ValueError("GaussianProcessBound needs rows in both arms.")
    arms, first = arm_slices(sample.treated), sample.x[:, 0]
    is_sorted = all((first[arm][1:] >= first[arm][:-1]).all() for arm in arms)
    if sample.distance is not None and is_sorted and sample.treated[arms[1]].all():
        return sample
    sample = sample.take(canonical_order(sample.x, sample.treated))
    return replace(sample, distance=sample.target.distance(sample.x, sample.treated))


def _lay_cells(
    sample: Sample, arms: tuple[slice, slice], n_points: int, n_cells: int | None
) -> tuple[Sample, Integers]:
    """The rows with each cell's together, and the first row of each cell."""
    x, distance = sample.x, sample.distance
    assert distance is not None
    if x.shape[1] == n_points == 1 and all(x[a.start, 0] * x[a.stop - 1, 0] >= 0 for a in arms):
        found = [a.start + starts_on_line(x[a, 0], n_cells or _CELLS_ON_LINE) for a in arms]
        return sample, np.concatenate(found)
    n_cells = n_cells or _CELLS_IN_SPACE
    cell = np.concatenate(
        [cells_in_space(x[a], sample.weight[a], distance[a], n_cells) for a in arms]
    )
    cell[arms[1]] += n_cells
    sizes = np.bincount(cell)
    order = np.argsort(cell.astype(np.int16), kind="stable")
    return sample.take(order), (np.cumsum(sizes) - sizes)[sizes > 0]


def _require_cells(counts: tuple[int, int], n_variables: int, order: int) -> None:
    needed = order + 1 if n_variables == 1 else 3 * n_variables + 2
    for name, count in zip(ARM_NAMES, counts, strict=True):
        if count < needed:
            raise ValueError(
                f"GaussianProcessBound needs {needed} distinct values of the running variable in "
                f"each arm for order {order}; the {name} arm has {count}. Give bound as a number."
            )


def _standardise(x: Floats, y: Floats, variance: Floats, split: int) -> tuple[Cells, float]:
    """In units in which the total precision is 1, without arms that are exactly a plane."""
    sizes = np.array([[split], [len(y) - split]])
    steps = np.arange(sizes.max())
    rows, is_real = np.minimum(steps, sizes - 1) + np.array([[0], [split]]), steps < sizes
    x, level, y, variance = x[rows], np.abs(y[rows[:, 0]]), y[rows] - y[rows[:, :1]], variance[rows]
    plane = np.linalg.qr(np.concatenate([np.ones_like(x[..., :1]), x], axis=2))[0]
    departure = np.abs(y - (plane @ (plane.mT @ y[..., None]))[..., 0]).max(axis=1)
    rounding = 1e-9 * np.abs(y).max(axis=1) + 1e-14 * level
    kept = np.maximum(departure, np.sqrt(variance.max(axis=1)) / 100) > rounding
    # Means without noise would be too precise for the grid of amplitudes.
    typical = np.sort(variance)[:, len(steps) // 2].max()
    floor = max((1e-5 * departure.max()) ** 2, 1e-4 * typical) or variance.max() or 1.0
    precision = (is_real / np.maximum(variance, floor))[kept]
    total = precision.sum() or 1.0
    return Cells(x[kept], y[kept] * total**0.5, precision / total), float(total**-0.5)


def _fixed_point(cells: Cells, points: Floats, order: int, derivative: int, z: float) -> float:
    """The bound of the first pilot that is as wide as the one which that bound would choose."""
    pilots = fit_pilots(cells, points, order, derivative)
    mean, sd = posterior_bias(cells, points, pilots.weights, derivative)
    limit = (np.abs(mean) + z * sd).sum(axis=1) / len(points)
    # A pilot that rests on rows at the cutoff itself has no bias, and feels no curvature.
    is_felt = pilots.unit_bias > 1e-5 * pilots.widths ** (order - derivative)
    bounds = (limit / np.where(is_felt, pilots.unit_bias, np.inf)).max(axis=0)
    mse = pilots.variance.sum(axis=0) + (bounds[:, None] * pilots.unit_bias.sum(axis=0)) ** 2
    return float(bounds[np.argmax(np.arange(len(bounds)) >= mse.argmin(axis=1))])
