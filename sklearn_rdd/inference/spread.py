"""How widely a weighted sum's variance is spread over rows and clusters.

The interval leans on a central limit theorem, which needs it spread widely.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._typing import Floats
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.clusters import effective_clusters
from sklearn_rdd.inference.noise import FLOOR
from sklearn_rdd.inference.weighted_sum import WeightedSum

MAX_LEVERAGE = 0.1
MIN_EFFECTIVE_CLUSTERS = 20
# The arms count as equally noisy unless their estimated variances differ by more than this factor.
_UNEQUAL = 4


@dataclass(frozen=True)
class Spread:
    effective_n: tuple[float, float]
    max_leverage: float
    effective_clusters: float | None


def measure_spread(total: WeightedSum, noise: Floats, *, warns: bool = True) -> Spread:
    """`noise` is the variance at unit weight: of each input row if known, else of each arm."""
    observations, rows = total.observations, total.rows
    precision = observations.precision[rows]
    if observations.is_weighted and not observations.are_counts:
        precision = precision / observations.precision.mean()
    variances = total.weights**2 / precision
    split = np.searchsorted(rows, observations.arms[1].start)
    # A slope's weights add up to 0, so their total size stands in for the 1 of a mean's.
    control, treated = (
        float(
            (np.abs(total.weights[arm]).sum() ** 2 if observations.estimand.derivative else 1)
            / variances[arm].sum()
        )
        for arm in (slice(0, split), slice(split, None))
    )

    if observations.input_noise is not None:
        variances *= noise[observations.input_rows[rows]]
    elif noise.max() > _UNEQUAL * noise.min():
        # An arm that has only the floor, which its weights need, adds no variance.
        variances *= (noise * (noise > FLOOR * noise.mean()))[
            observations.treated[rows].astype(np.intp)
        ]
    # A row that stands for a count of observations is the mean of that many.
    leverage = variances / variances.sum() / (precision if observations.are_counts else 1)
    n_clusters = None if total.clusters is None else effective_clusters(total.clusters, variances)
    spread = Spread((control, treated), float(leverage.max()), n_clusters)
    if warns:
        _warn_of_rows(total, spread, int(rows[leverage.argmax()]))
        _warn_of_clusters(total, spread, variances)
    return spread


def _warn_of_rows(total: WeightedSum, spread: Spread, heaviest: int) -> None:
    if spread.max_leverage <= MAX_LEVERAGE:
        return
    mend = "If rows are cell means, pass their counts as sample_weight."
    if total.observations.is_weighted and not total.observations.are_counts:
        mend = "If its sample_weight is extreme, consider capping the weights."
    warn(
        f"One row accounts for {spread.max_leverage:.0%} of the variance (leverage above "
        f"{MAX_LEVERAGE}): {total.observations.name_row(heaviest)}. The normal approximation may be "
        f"poor. {mend}"
    )


def _warn_of_clusters(total: WeightedSum, spread: Spread, variances: Floats) -> None:
    if spread.effective_clusters is None:
        return
    if spread.effective_clusters < MIN_EFFECTIVE_CLUSTERS:
        warn(
            f"The weight rests on {spread.effective_clusters:.1f} effective clusters, fewer than "
            f"{MIN_EFFECTIVE_CLUSTERS}, so the interval may cover less often than it claims."
        )
    elif variances @ total.is_pivotal > 0.2 * variances.sum():
        warn(
            "The covariates use up the clusters that carry weight, so their rows were counted as "
            "independent and the standard error may be too small. Use fewer covariates."
        )
