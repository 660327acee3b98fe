"""Where a learned adjustment is trained: under a pilot's kernel for the unadjusted outcome."""

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.adjustments.cross_fitted import CrossFitted, learn
from sklearn_rdd.bounds.process.rule import process_bound
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.noise import noise_near_boundary
from sklearn_rdd.solvers.design import Design
from sklearn_rdd.solvers.pilot import pilot_reach

# Each arm lends the regressor at least so many rows, if it has them.
_ENOUGH_ROWS = 250
# A flexible regressor gains more from further rows than it loses by their distance.
_WIDER = 2.5


def learn_near_boundary(
    adjustment: CrossFitted, observations: Observations, outcome: Floats
) -> Floats:
    """The pilot has a bound of its own, so that fits at different bounds share one function."""
    observations.require_rows_for_noise()
    noise = noise_near_boundary(Neighbors(observations, outcome))
    if not noise.any():
        return np.zeros(len(outcome))
    try:
        bound = process_bound(observations.sample(outcome), 2)
    except ValueError:
        # So few values are all near the boundary.
        bound = 0.0
    precision = observations.sample_weight / np.where(observations.treated, noise[1], noise[0])
    design = Design(
        observations.x,
        observations.treated,
        precision,
        observations.distance,
        observations.estimand.name,
    )
    reach, emphasis = (
        pilot_reach(design.merge(observations.starts), 2, bound),
        np.empty(len(outcome)),
    )
    for arm, edge, width in zip(observations.arms, reach.edge, reach.width, strict=True):
        ample = observations.distance[observations.nearest(arm, _ENOUGH_ROWS)].max() - edge
        emphasis[arm] = 1 - (observations.distance[arm] - edge) / max(_WIDER * width, 1.1 * ample)
    return learn(
        adjustment, observations, outcome, emphasis.clip(min=0) * observations.sample_weight
    )
