"""How widely a weighted sum's variance is spread over its rows.

The interval leans on a central limit theorem, which needs it spread widely.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.noise import MIN_VARIANCE_SHARE
from sklearn_rdd.inference.weighted_sum import WeightedSum

# The usual rule of thumb for one row's share of the variance.
MAX_LEVERAGE = 0.1
# The arms count as equally noisy unless their estimated variances differ by more than this factor.
_UNEQUAL_NOISE = 4


@dataclass(frozen=True, eq=False)
class Spread:
    # Each weighted row's part of the variance, up to a factor.
    row_variances: Floats
    # For each arm, the size of a sample whose plain mean is as precise: 1 / Σ (γᵢ² / wᵢ).
    effective_n: tuple[float, float]
    # The largest share of the variance that is due to one observation, and its row.
    max_leverage: float
    heaviest_row: int

    def warn_if_concentrated(self, observations: Observations) -> None:
        if self.max_leverage <= MAX_LEVERAGE:
            return

        mend = "If rows are cell means, pass their counts as sample_weight."
        if not observations.are_counts:
            mend = "If its sample_weight is extreme, consider capping the weights."
        warn(
            f"One row accounts for {self.max_leverage:.0%} of the variance (leverage above "
            f"{MAX_LEVERAGE}): {observations.name_row(self.heaviest_row)}. The normal "
            f"approximation may be poor. {mend}"
        )


def measure_spread(weighted_sum: WeightedSum, noise: Floats) -> Spread:
    """`noise` is the variance at unit weight: of each input row if known, else of each arm."""
    observations = weighted_sum.observations
    gamma = weighted_sum.gamma

    precision = observations.precision[weighted_sum.rows]
    if not observations.are_counts:
        # Their scale then means nothing, so the average row counts as one observation.
        precision = precision / observations.precision.mean()
    unit_variances = gamma**2 / precision

    control, treated = (
        float(observations.estimand.mass(gamma[arm]) ** 2 / unit_variances[arm].sum())
        for arm in weighted_sum.arms
    )

    row_variances = unit_variances * _relative_noise(weighted_sum, noise)
    leverage = row_variances / row_variances.sum()
    if observations.are_counts:
        # A row that stands for a count of observations is the mean of that many.
        leverage = leverage / precision

    heaviest_row = int(weighted_sum.rows[leverage.argmax()])
    return Spread(row_variances, (control, treated), float(leverage.max()), heaviest_row)


def _relative_noise(weighted_sum: WeightedSum, noise: Floats) -> Floats | float:
    observations = weighted_sum.observations
    if observations.input_noise is not None:
        return noise[observations.input_rows[weighted_sum.rows]]
    if noise.max() <= _UNEQUAL_NOISE * noise.min():
        return 1.0

    # An arm that has only the floor, which its weights need, adds no variance.
    arm_noise = np.where(noise > MIN_VARIANCE_SHARE * noise.mean(), noise, 0.0)
    arm = observations.treated[weighted_sum.rows].astype(np.intp)
    return arm_noise[arm]
