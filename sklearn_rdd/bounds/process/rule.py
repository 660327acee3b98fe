"""The Gaussian process rule, from the rows to the bound."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from sklearn_rdd._typing import Floats
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.process.cells import Cells, cell_means
from sklearn_rdd.bounds.process.layout import boundary_points, group_into_cells
from sklearn_rdd.bounds.process.pilots import Pilots, fit_pilots
from sklearn_rdd.bounds.process.posterior import posterior_bias
from sklearn_rdd.bounds.process.units import distance_unit, standardise
from sklearn_rdd.data.geometry import arm_slices, canonical_order
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.sample import ARM_NAMES, Sample

# A pilot's bias at a bound of 1 is of the order of bandwidth ** (order - derivative). Below this
# share of that it counts as none, since dividing by it would only magnify rounding error.
_NEGLIGIBLE_BIAS = 1e-5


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
        confidence_level = check_number(self.level, "level", high=1, strict=True)
        return process_bound(_sorted_with_distances(sample), order, confidence_level)


def process_bound(
    sample: Sample, order: int, confidence_level: float = 0.95, n_cells: int | None = None
) -> float:
    """The rule's bound, for rows that are in canonical order and have their distances.

    `n_cells` is the most cells in an arm; None leaves it to the layout.
    """
    n_variables = sample.x.shape[1]
    _require_supported_order(order, n_variables)
    assert sample.distance is not None

    # The points at which the pilots estimate each arm's mean. The first is the origin.
    if sample.target.is_at_cutoff:
        points: Floats = np.zeros((1, n_variables))
    else:
        points = boundary_points(sample.x, sample.distance, arm_slices(sample.treated))
        origin = points[0]
        sample = replace(sample, x=sample.x - origin)
        points = points - origin

    x_unit = distance_unit(sample)
    grouped, starts = group_into_cells(sample, len(points), n_cells)
    _require_enough_cells(arm_slices(grouped.treated[starts]), n_variables, order)

    cells, y_unit = standardise(cell_means(grouped, starts), x_unit)
    if cells.n_arms == 0:
        # Both arms are exactly a plane.
        return 0.0

    points = points / x_unit
    derivative = sample.target.derivative
    pilots = fit_pilots(cells, points, order, derivative)
    bias_limits = _bias_limits(cells, points, pilots, derivative, confidence_level)
    bounds = _implied_bounds(bias_limits, pilots, order, derivative)
    bound = _fixed_point(bounds, pilots)

    # A derivative of this order is in units of y / x ** order.
    return bound * y_unit / x_unit**order


def _bias_limits(
    cells: Cells, points: Floats, pilots: Pilots, derivative: int, confidence_level: float
) -> Floats:
    """An upper limit for the size of each pilot's actual bias, by arm and bandwidth.

    It is |m| + z s, averaged over the points, where the bias has posterior mean m and standard
    deviation s, and z is the two-sided normal quantile.
    """
    bias = posterior_bias(cells, points, pilots.gamma, derivative)
    z = -ndtri((1 - confidence_level) / 2)

    # Shape (arm, point, bandwidth).
    limits = np.abs(bias.mean) + z * bias.sd
    return limits.sum(axis=1) / len(points)


def _implied_bounds(bias_limits: Floats, pilots: Pilots, order: int, derivative: int) -> Floats:
    """For each bandwidth, the least bound whose worst-case bias reaches the limit in both arms.

    A pilot's worst-case bias is the bound times its unit bias, so an arm needs limit / unit bias.
    """
    # A pilot that rests on rows at the cutoff itself has no bias at any curvature, and so asks for
    # a bound of 0.
    is_biased = pilots.unit_bias > _NEGLIGIBLE_BIAS * pilots.bandwidths ** (order - derivative)
    bounds_by_arm = bias_limits / np.where(is_biased, pilots.unit_bias, np.inf)
    return bounds_by_arm.max(axis=0)


def _fixed_point(bounds: Floats, pilots: Pilots) -> float:
    """The bound of the first pilot that is as wide as the one which that bound would choose.

    Each bandwidth implies a bound, and each bound B chooses the bandwidth h with the least

        worst-case MSE = variance(h) + (B unit_bias(h))².

    A narrow pilot sees the curvature only through much noise, so its bound is large. Going up from
    the narrowest, stop as soon as the bound no longer asks for a wider pilot.
    """
    variance = pilots.variance.sum(axis=0)
    unit_bias = pilots.unit_bias.sum(axis=0)

    # One row for each bound, and one column for each bandwidth that it might choose.
    worst_case_mse = variance + (bounds[:, None] * unit_bias) ** 2
    chosen_pilot = worst_case_mse.argmin(axis=1)

    # The widest pilot always passes, so there is a first.
    is_wide_enough = np.arange(len(bounds)) >= chosen_pilot
    return float(bounds[np.argmax(is_wide_enough)])


def _sorted_with_distances(sample: Sample) -> Sample:
    """A fit hands over sorted rows with their distances; anyone else may not."""
    if sample.treated.all() or not sample.treated.any():
        raise ValueError("GaussianProcessBound needs rows in both arms.")
    if sample.distance is not None and _is_sorted(sample):
        return sample

    sample = sample.take(canonical_order(sample.x, sample.treated))
    return replace(sample, distance=sample.target.distance(sample.x, sample.treated))


def _is_sorted(sample: Sample) -> bool:
    """Whether the controls come first, and the first running variable never falls in an arm."""
    control, treated = arm_slices(sample.treated)
    for arm in (control, treated):
        first_variable = sample.x[arm, 0]
        if not (first_variable[1:] >= first_variable[:-1]).all():
            return False
    return bool(sample.treated[treated].all())


def _require_supported_order(order: int, n_variables: int) -> None:
    is_supported = order == 2 or (order == 3 and n_variables == 1)
    if not is_supported:
        raise ValueError(
            "GaussianProcessBound supports orders 2 and 3 with one running variable, and order 2 "
            f"with several; got order {order} and {n_variables}. Use PolynomialBound or a number."
        )


def _require_enough_cells(cell_arms: tuple[slice, slice], n_variables: int, order: int) -> None:
    """Each arm needs more cells than its narrowest pilot rests on."""
    n_needed = order + 1 if n_variables == 1 else 3 * n_variables + 2

    for name, arm in zip(ARM_NAMES, cell_arms, strict=True):
        n_cells = arm.stop - arm.start
        if n_cells < n_needed:
            raise ValueError(
                f"GaussianProcessBound needs {n_needed} distinct values of the running variable in "
                f"each arm for order {order}; the {name} arm has {n_cells}. Give bound as a number."
            )
