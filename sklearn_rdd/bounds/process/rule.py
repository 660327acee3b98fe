"""The Gaussian process rule, from the rows to the bound."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.process.cells import cell_means
from sklearn_rdd.bounds.process.layout import boundary_points, group_into_cells
from sklearn_rdd.bounds.process.pilots import Pilots, fit_pilots
from sklearn_rdd.bounds.process.posterior import PosteriorBias, posterior_bias
from sklearn_rdd.bounds.process.prior import choose_prior
from sklearn_rdd.bounds.process.units import distance_unit, standardise
from sklearn_rdd.data.geometry import arm_slices, canonical_order
from sklearn_rdd.data.parameters import check_number
from sklearn_rdd.data.sample import ARM_NAMES, Sample

# A pilot's bias at a bound of 1 is of the order of bandwidth ** (order - derivative). Below this
# share of that it counts as none, since dividing by it would only magnify rounding error.
_NEGLIGIBLE_BIAS = 1e-5
# A lower limit for a bias is its posterior's lower quartile, which is so many standard deviations
# below the mean. The prior has already shrunk that mean toward 0, so noise alone seldom lifts the
# quartile above 0, and a stricter limit would miss bends that ruin an interval.
_SDS_TO_LOWER_LIMIT = 0.674


class GaussianProcessBound(BoundSelector):
    """An upper limit for the curvature that the weights will feel, from a Gaussian process.

    A global polynomial reads its curvature where the data end. This rule looks where the weights
    are: it limits the actual bias of a local polynomial fit under a smooth prior, and returns the
    bound whose worst case is that limit, at the bandwidth which that bound would choose. The bound
    is estimated, so coverage is not guaranteed: a near step just beside the cutoff defeats it.

    For a kink, the prior leans to a smooth bend at the cutoff, which would pass for one. That
    widens the interval where the data cannot rule such a bend out.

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


@dataclass(frozen=True)
class _ProcessFit:
    """The pilots, and what the data say of their bias, in standard units."""

    pilots: Pilots
    bias: PosteriorBias
    # Each pilot's bias at a bound of 1, by arm and bandwidth. Infinite stands for none at all.
    unit_bias: Floats
    # A bound of 1 in standard units is y_unit / x_power in the data's.
    y_unit: float
    x_power: float

    def implied_bounds(self, n_sds: float) -> Floats:
        """For each bandwidth, the least bound whose worst-case bias reaches a limit in both arms.

        The limit is |m| + n_sds s, averaged over the points, where the bias has posterior mean m
        and standard deviation s. A pilot's worst-case bias is the bound times its unit bias, so an
        arm needs limit / unit bias.
        """
        # Shape (arm, point, bandwidth).
        limits = np.maximum(np.abs(self.bias.mean) + n_sds * self.bias.sd, 0)
        mean_limits = limits.sum(axis=1) / limits.shape[1]
        return (mean_limits / self.unit_bias).max(axis=0)


def process_bound(
    sample: Sample, order: int, confidence_level: float = 0.95, n_cells: int | None = None
) -> float:
    """The rule's bound, for rows that are in canonical order and have their distances.

    `n_cells` is the most cells in an arm; None leaves it to the layout.
    """
    fit = _fit_process(sample, order, n_cells)
    if fit is None:
        return 0.0

    z = -ndtri((1 - confidence_level) / 2)
    bounds = fit.implied_bounds(z)
    return _fixed_point(bounds, fit.pilots) * fit.y_unit / fit.x_power


def curvature_shown(sample: Sample, order: int, bound: float) -> float:
    """A lower limit for the curvature within reach of the weights that this bound would choose.

    The rule's own bound is what the data allow, which is large wherever they are noisy. This is
    what they demand: the bound that a pilot needs even if its bias is at its lower limit.
    """
    fit = _fit_process(sample, order, n_cells=None)
    if fit is None:
        return 0.0

    standard_bound = bound * fit.x_power / fit.y_unit
    (widest,) = _chosen_pilots(np.array([standard_bound]), fit.pilots)

    # Narrower pilots count too, since bends of opposite signs may cancel in a wide one.
    bounds = fit.implied_bounds(-_SDS_TO_LOWER_LIMIT)
    return float(bounds[: widest + 1].max()) * fit.y_unit / fit.x_power


def _fit_process(sample: Sample, order: int, n_cells: int | None) -> _ProcessFit | None:
    """None if both arms are exactly a plane."""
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
        return None

    points = points / x_unit
    derivative = sample.target.derivative
    pilots = fit_pilots(cells, points, order, derivative)
    prior = choose_prior(order, derivative)
    bias = posterior_bias(cells, points, pilots.gamma, derivative, prior)

    # A pilot that rests on rows at the cutoff itself has no bias at any curvature, and so asks for
    # a bound of 0.
    is_biased = pilots.unit_bias > _NEGLIGIBLE_BIAS * pilots.bandwidths ** (order - derivative)
    unit_bias = np.where(is_biased, pilots.unit_bias, np.inf)

    # A derivative of this order is in units of y / x ** order.
    return _ProcessFit(pilots, bias, unit_bias, y_unit, x_unit**order)


def _fixed_point(bounds: Floats, pilots: Pilots) -> float:
    """The bound of the first pilot that is as wide as the one which that bound would choose.

    Each bandwidth implies a bound, and each bound chooses a bandwidth. A narrow pilot sees the
    curvature only through much noise, so its bound is large. Going up from the narrowest, stop as
    soon as the bound no longer asks for a wider pilot.
    """
    # The widest pilot always passes, so there is a first.
    is_wide_enough = np.arange(len(bounds)) >= _chosen_pilots(bounds, pilots)
    return float(bounds[np.argmax(is_wide_enough)])


def _chosen_pilots(bounds: Floats, pilots: Pilots) -> Integers:
    """For each bound B, the position of the bandwidth h that it would choose.

    That is the one with the least

        worst-case MSE = variance(h) + (B unit_bias(h))².
    """
    variance = pilots.variance.sum(axis=0)
    unit_bias = pilots.unit_bias.sum(axis=0)

    # One row for each bound, and one column for each bandwidth that it might choose.
    worst_case_mse = variance + (bounds[:, None] * unit_bias) ** 2
    return worst_case_mse.argmin(axis=1)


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
