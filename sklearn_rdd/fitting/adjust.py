"""Where a learned adjustment is trained: under a pilot's kernel for the unadjusted outcome."""

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.adjustments.cross_fitted import CrossFitted, learn
from sklearn_rdd.bounds.process.rule import process_bound
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.stated_design import StatedDesign
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.noise import noise_near_boundary
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.pilot import pilot_bandwidths

# The pilot is a local linear fit, whatever the class of the fit itself.
_PILOT_ORDER = 2
# A flexible regressor gains more from further rows than it loses by their distance.
_WIDER_THAN_PILOT = 2.5
# Each arm lends the regressor at least so many rows, if it has them. The kernel reaches a little
# beyond the last of them, which would otherwise get no weight.
_ENOUGH_ROWS = 250
_BEYOND_LAST_ROW = 1.1


def check_learnable(design: StatedDesign) -> None:
    if design.estimand.derivative:
        raise ValueError("CrossFitted does not support derivative=1. Use adjustment=None.")
    if "noise_variance" in design.roles:
        raise ValueError("CrossFitted does not support noise_variance. Use adjustment=None.")


def learn_near_boundary(
    adjustment: CrossFitted, observations: Observations, outcome: Floats
) -> Floats:
    """The learned function of the covariates, at each row."""
    observations.require_rows_for_noise()
    noise = noise_near_boundary(Neighbors(observations, outcome))
    if not noise.any() or observations.raw_covariates is None:
        return np.zeros(len(outcome))

    kernel_weight = _pilot_kernel(observations, outcome, noise)
    return learn(adjustment, observations, outcome, kernel_weight * observations.sample_weight)


def _pilot_kernel(observations: Observations, outcome: Floats, noise: Floats) -> Floats:
    """Triangular. The pilot has a bound of its own, so that fits at all bounds share a function."""
    try:
        bound = process_bound(observations.sample(outcome), _PILOT_ORDER)
    except ValueError:
        # So few values are all near the boundary.
        bound = 0.0

    control_noise, treated_noise = noise
    row_noise = np.where(observations.treated, treated_noise, control_noise)
    design = Design(
        x=observations.x,
        treated=observations.treated,
        precision=observations.sample_weight / row_noise,
        distance=observations.distance,
        estimand=observations.estimand.name,
    )
    pilot = pilot_bandwidths(design.merge(observations.starts), _PILOT_ORDER, bound)

    kernel_weight = np.empty(len(outcome))
    for arm, edge, width in zip(observations.arms, pilot.edge, pilot.width, strict=True):
        enough_rows = observations.nearest(arm, _ENOUGH_ROWS)
        width_of_enough = observations.distance[enough_rows].max() - edge
        bandwidth = max(_WIDER_THAN_PILOT * width, _BEYOND_LAST_ROW * width_of_enough)
        kernel_weight[arm] = 1 - (observations.distance[arm] - edge) / bandwidth
    return kernel_weight.clip(min=0)
