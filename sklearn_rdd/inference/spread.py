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

# Coverage sinks slowly as one row's share of the variance grows, and at the usual rule of thumb of
# 0.1 it has hardly begun to. examples/benchmarks/leverage.py has the figures behind these limits.
MAX_LEVERAGE = 0.4
# A handful of rows can share the variance evenly. They count as 1 / Σ leverageᵢ².
_MIN_SHARING_ROWS = 4
# One row cannot show that it is as precise as its sample weight says. So it must not have more
# than this share of the variance in case it is not.
_MAX_SHARE_IF_IMPRECISE = 0.5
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
    # The number of observations that would share the variance as widely, if they did so evenly.
    n_sharing: float
    # The largest share, and its row, were the sample weights wrongly taken for precisions.
    max_share_if_imprecise: float
    heaviest_row_if_imprecise: int

    def warn_if_concentrated(self, observations: Observations) -> None:
        mend = "If rows are cell means, pass their counts as sample_weight."
        if observations.has_free_weights:
            mend = "If its sample_weight is extreme, consider capping the weights."

        if self.max_leverage > MAX_LEVERAGE or self.n_sharing < _MIN_SHARING_ROWS:
            warn(
                f"One row accounts for {self.max_leverage:.0%} of the variance: "
                f"{observations.name_row(self.heaviest_row)}. With so high a leverage the estimate "
                f"rests on a handful of rows, and the interval may be too short. {mend}"
            )
        elif self.max_share_if_imprecise > _MAX_SHARE_IF_IMPRECISE:
            warn(
                f"One row accounts for {self.max_share_if_imprecise:.0%} of the variance, unless "
                "it is as precise as its sample_weight says: "
                f"{observations.name_row(self.heaviest_row_if_imprecise)}. The weights were read "
                "as precisions, so if it is not, the interval is too short. Consider capping the "
                "weights; or if they are precisions, pass noise_variance."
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
    row_shares = row_variances / row_variances.sum()
    # A row that stands for a count of observations is the mean of that many.
    leverage = row_shares / precision if observations.are_counts else row_shares

    # Counts, and weights beside a known noise, are precisions beyond doubt.
    shares_if_imprecise = leverage
    if not observations.are_counts and observations.input_noise is None:
        shares_if_imprecise = row_shares * precision / (row_shares @ precision)

    return Spread(
        row_variances=row_variances,
        effective_n=(control, treated),
        max_leverage=float(leverage.max()),
        heaviest_row=int(weighted_sum.rows[leverage.argmax()]),
        n_sharing=float(1 / (row_shares @ leverage)),
        max_share_if_imprecise=float(shares_if_imprecise.max()),
        heaviest_row_if_imprecise=int(weighted_sum.rows[shares_if_imprecise.argmax()]),
    )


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
