"""Signs that the noise was misjudged: copied rows, shared noise, or none at all."""

import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.blocks import variance_inflation
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.weighted_sum import WeightedSum

_ROWS_FOR_COPIES = 600


def warn_if_dependent(
    neighbors: Neighbors, n_carrying: int, bound: float, order: int, remedy: str = ""
) -> bool:
    """Whether it warned. `remedy` is for a caller that takes no clusters, and says who does."""
    observations = neighbors.observations
    if observations.input_noise is not None or observations.y is None:
        return False
    is_clustered = (
        observations.clusters is not None and np.bincount(observations.clusters).max() > 1
    )
    finding = _copies(observations, observations.y, is_clustered)
    if finding is None and not is_clustered:
        inflation = variance_inflation(neighbors, n_carrying, bound, order)
        finding = _shared_noise(inflation) if inflation > 1 else None
    if finding is not None:
        idle = observations.clusters is not None and not is_clustered
        warn(finding + " The clusters given have one row each, and so do nothing." * idle + remedy)
    return finding is not None


def _shared_noise(inflation: float) -> str:
    return (
        f"Neighbouring rows share their noise: short blocks of them vary {inflation:.2g} times as "
        "much as independent rows and the bound allow, so the standard error is too small. Pass "
        "clusters: the unit that rows repeat or belong to, or for a series, stretches that outlast "
        "its memory, such as months for daily data. If the rows are independent, the bound is "
        "too small."
    )


def _copies(observations: Observations, y: Floats, is_clustered: bool) -> str | None:
    """Equal rows are natural if the outcome has few values, so only rare values count."""
    rows = np.concatenate(
        [observations.nearest(arm, _ROWS_FOR_COPIES) for arm in observations.arms]
    )
    place = np.searchsorted(observations.starts, rows, "right")
    if np.count_nonzero(place[1:] == place[:-1]) < 0.1 * len(rows):
        return None
    if not is_clustered and _is_constant_in_places(observations, y, rows):
        return (
            f"Rows with the same running variable have the same {observations.y_name}, so they look "
            "noiseless and the standard error is too small. If they repeat one unit, pass its "
            "label as clusters. If they hold a cell's mean, use the original outcomes, or one row "
            "for each cell with its count as sample_weight."
        )
    values, value = np.unique(y[rows], return_inverse=True)
    key = value * (len(observations.starts) + 1) + place
    if is_clustered and observations.clusters is not None:
        # Copies within one cluster are accounted for.
        key = np.unique(np.column_stack([key, observations.clusters[rows]]), axis=0)[:, 0]
    groups, counts = np.unique(key, return_counts=True)
    value = groups // (len(observations.starts) + 1)
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    is_rare = (np.bincount(value) == 1) & (np.minimum(gaps[1:], gaps[:-1]) > 2.5 * gaps.min())
    n_copied = np.count_nonzero(is_rare[value] & (counts > 1))
    is_multiple = len(counts) >= 12 and np.gcd.reduce(counts) > 1 and np.ptp(counts) > 0
    if n_copied < max(10, 0.12 * len(groups)) and not is_multiple:
        return None
    where = "in different clusters" if is_clustered else "as after a merge"
    return (
        f"Rows near the cutoff are repeated, {where}: the same running variable and {observations.y_name} "
        "occur together far more often than by chance. Counted as independent, they make the "
        "standard error too small. Drop the copies, or pass clusters that keep them together."
    )


def _is_constant_in_places(observations: Observations, y: Floats, rows: Integers) -> bool:
    tied = rows[1:][(observations.x[rows[1:]] == observations.x[rows[:-1]]).all(axis=1)]
    tied = tied[observations.treated[tied] == observations.treated[tied - 1]]
    if len(tied) < len(rows) / 3 or (y[tied] != y[tied - 1]).any():
        return False
    is_step = y[1:] != y[:-1]
    is_step[observations.starts[1:] - 1] = False
    return not is_step.any() and _varies(observations, y, np.arange(len(y)))


def _varies(observations: Observations, outcome: Floats, rows: Integers) -> bool:
    """Whether it departs from a line in each arm by more than rounding."""
    residuals = LinearFit(observations, rows, np.ones(len(rows))).residuals(outcome)
    values = outcome[rows]
    return bool(np.abs(residuals).max() > 1e-6 * np.ptp(values) + 1e-14 * np.abs(values).max())


def warn_if_noiseless(total: WeightedSum, outcome: Floats, std_error: float, name: str) -> None:
    """Warn of a standard error that reflects no noise, in an outcome that has some elsewhere."""
    observations, size = total.observations, np.abs(total.weights)
    typical = np.linalg.norm(size) * np.ptp(outcome[:: 1 + len(outcome) // 5000])
    if total.method in ("known", "ols") or std_error > 0.01 * typical:
        return
    carrying = total.rows[size > 1e-4 * size.max()]
    n_coefficients = 2 * (1 + observations.x.shape[1])
    is_flat = std_error == 0 or (
        len(carrying) > n_coefficients and not _varies(observations, outcome, carrying)
    )
    if is_flat and _varies(observations, outcome, np.arange(len(outcome))):
        known = "" if observations.takeup is not None else ", or pass noise_variance to OptimizedRD"
        warn(
            f"{name} has no noise among the rows that carry weight, though it has elsewhere, so "
            f"the standard error of {std_error:.2g} is too small. Let more rows carry weight, with "
            f"a smaller bound or a wider bandwidth{known}."
        )
