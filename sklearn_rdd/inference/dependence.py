"""Signs that the noise was misjudged: copied rows, shared noise, or none at all."""

import numpy as np

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.blocks import variance_inflation
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.weighted_sum import WeightedSum

# Copies are sought among so many rows of each arm, which keeps the check cheap.
_ROWS_FOR_COPIES = 600
# Copies share a place, so with a smaller share of tied rows there are too few to matter.
_MIN_TIED_SHARE = 0.1
# An outcome that is constant within places says little unless one row in so many is tied.
_ROWS_PER_TIE = 3
# A value with no other within so many of the smallest steps is not part of a filled lattice.
_ISOLATION_STEPS = 2.5
# A few records repeat by chance. A warning needs this many, and this share of the distinct ones.
_MIN_COPIED = 10
_MIN_COPIED_SHARE = 0.12
# The counts of this many records hardly ever have a common divisor by chance.
_MIN_RECORDS_FOR_DIVISOR = 12

# Residuals are rounding error below these shares of the outcome's range and of its magnitude.
_ROUNDING_OF_RANGE = 1e-6
_ROUNDING_OF_MAGNITUDE = 1e-14
# The outcome's range is needed only roughly, and is taken from at most so many rows.
_ROWS_FOR_RANGE = 5000
# A standard error deserves a look below this share of what noise as wide as that range would give.
_SUSPECT_STD_ERROR = 0.01
# Below this share of the largest weight, a row has next to no say in the standard error.
_NEGLIGIBLE_WEIGHT = 1e-4


def warn_if_dependent(
    neighbors: Neighbors,
    n_carrying: int,
    bound: float,
    order: int,
    remedy: str = "",
    is_estimated: bool = False,
) -> bool:
    """Warn of rows that count as independent and are not. Return whether it warned.

    `n_carrying` rows carry weight. `remedy` is for a caller that takes no clusters, and says who
    does. `is_estimated` says that a rule chose the bound.
    """
    observations = neighbors.observations
    if observations.input_noise is not None or observations.y is None:
        return False

    # Clusters of one row each are as good as none.
    ways = [labels.codes for labels in observations.clusters if labels.n_used < len(observations)]
    has_idle_clusters = bool(observations.clusters) and not ways

    message = _describe_copies(observations, observations.y, ways)
    if message is None:
        is_clustered = bool(ways)
        inflation = variance_inflation(
            neighbors, n_carrying, bound, order, is_clustered, is_estimated
        )
        message = _describe_shared_noise(inflation, is_clustered)
    if message is None:
        return False

    if has_idle_clusters:
        message += " The clusters given have one row each, and so do nothing."
    warn(message + remedy)
    return True


def _describe_shared_noise(inflation: float, is_clustered: bool) -> str | None:
    """A message if neighbouring rows are correlated, and otherwise None."""
    if inflation <= 1:
        return None
    if is_clustered:
        return (
            "Neighbouring rows share their noise across clusters: short blocks of them vary "
            f"{inflation:.2g} times as much as the clusters and the bound allow, so the standard "
            "error is too small. If periods or places have shocks of their own, cluster on them as "
            "well, as in clusters=['unit', 'day']; if the shocks last, on longer stretches. If the "
            "clusters are independent, the bound is too small."
        )
    return (
        f"Neighbouring rows share their noise: short blocks of them vary {inflation:.2g} times as "
        "much as independent rows and the bound allow, so the standard error is too small. Pass "
        "clusters: the unit that rows repeat or belong to, or for a series, stretches that outlast "
        "its memory, such as months for daily data. If the rows are independent, the bound is "
        "too small."
    )


def _describe_copies(observations: Observations, y: Floats, ways: list[Integers]) -> str | None:
    """A message if rows near the boundary are copies of each other, and otherwise None."""
    rows = np.concatenate(
        [observations.nearest(arm, _ROWS_FOR_COPIES) for arm in observations.arms]
    )
    place = np.searchsorted(observations.starts, rows, "right") - 1
    tied_rows = rows[1:][place[1:] == place[:-1]]
    if len(tied_rows) < _MIN_TIED_SHARE * len(rows):
        return None

    has_many_ties = len(tied_rows) >= len(rows) / _ROWS_PER_TIE
    are_kept_together = any((codes[tied_rows] == codes[tied_rows - 1]).all() for codes in ways)
    if are_kept_together:
        return None
    is_constant = has_many_ties and _is_constant_in_places(observations, y, tied_rows)

    if not ways:
        has_copies = _repeats_beyond_chance(y[rows], place)
        circumstance = "as after a merge"
    else:
        has_copies = all(_repeats_beyond_chance(y[rows], place, codes[rows]) for codes in ways)
        circumstance = "in different clusters"
    if is_constant and not (ways and has_copies):
        return _describe_constant_places(observations.y_name)
    if not has_copies:
        return None
    return (
        f"Rows near the cutoff are repeated, {circumstance}: the same running variable and "
        f"{observations.y_name} occur together far more often than by chance. Counted as "
        "independent, they make the standard error too small. Drop the copies, or pass clusters "
        "that keep them together."
    )


def _describe_constant_places(name: str) -> str:
    return (
        f"Rows with the same running variable have the same {name}, so they look noiseless and the "
        "standard error is too small. If they repeat one unit, pass its label as clusters. If they "
        "hold a cell's mean, use the original outcomes, or one row for each cell with its count as "
        "sample_weight."
    )


def warn_if_constant_in_cells(observations: Observations, means: Floats, name: str) -> None:
    """For an outcome that does not vary within the cells of a lazy frame."""
    if _departs_from_lines(observations, means, np.arange(len(means))):
        warn(_describe_constant_places(name))


def warn_if_constant_in_places(observations: Observations, outcome: Floats, name: str) -> bool:
    """For an outcome in which no noise was found. Return whether it warned."""
    has_ties = len(observations.starts) < len(observations)
    no_rows = np.zeros(0, dtype=np.intp)
    if not has_ties or not _is_constant_in_places(observations, outcome, no_rows):
        return False
    warn(_describe_constant_places(name))
    return True


def _repeats_beyond_chance(y: Floats, place: Integers, cluster: Integers | None = None) -> bool:
    """Whether records, the pairs of an outcome and a place, repeat more than chance explains."""
    # One integer stands for each pair.
    outcomes, outcome_code = np.unique(y, return_inverse=True)
    n_places = place.max() + 1
    record = outcome_code * n_places + place
    if cluster is not None:
        # Copies within one cluster are accounted for, so each cluster counts once.
        record = np.unique(np.column_stack([record, cluster]), axis=0)[:, 0]
    records, counts = np.unique(record, return_counts=True)

    # Equal rows are natural if the outcome has few values, so only rare values count.
    outcome_of_record = records // n_places
    is_at_one_place = np.bincount(outcome_of_record) == 1
    is_rare = is_at_one_place & _is_isolated(outcomes)
    n_copied = np.count_nonzero(is_rare[outcome_of_record] & (counts > 1))
    if n_copied >= max(_MIN_COPIED, _MIN_COPIED_SHARE * len(records)):
        return True

    # Whatever the outcome, copying every row k times leaves counts that are all multiples of k.
    has_common_divisor = np.gcd.reduce(counts) > 1
    counts_vary = np.ptp(counts) > 0
    return bool(len(records) >= _MIN_RECORDS_FOR_DIVISOR and has_common_divisor and counts_vary)


def _is_isolated(values: Floats) -> Booleans:
    """Which of the sorted, distinct values are far from both of their neighbours."""
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    gap_to_nearest = np.minimum(gaps[1:], gaps[:-1])
    return gap_to_nearest > _ISOLATION_STEPS * gaps.min()


def _is_constant_in_places(observations: Observations, y: Floats, tied_rows: Integers) -> bool:
    """Whether the outcome varies between places, and never within one.

    Each of `tied_rows` shares its place with the row before. They settle most cases without a pass
    over all the rows.
    """
    if (y[tied_rows] != y[tied_rows - 1]).any():
        return False

    changes_within_place = y[1:] != y[:-1]
    changes_within_place[observations.starts[1:] - 1] = False
    if changes_within_place.any():
        return False
    return _departs_from_lines(observations, y, np.arange(len(y)))


def _departs_from_lines(observations: Observations, outcome: Floats, rows: Integers) -> bool:
    """Whether the outcome departs from a line in each arm by more than rounding."""
    residuals = LinearFit(observations, rows, np.ones(len(rows))).residuals(outcome)
    values = outcome[rows]
    rounding = _ROUNDING_OF_RANGE * np.ptp(values) + _ROUNDING_OF_MAGNITUDE * np.abs(values).max()
    return bool(np.abs(residuals).max() > rounding)


def warn_if_noiseless(
    weighted_sum: WeightedSum, outcome: Floats, std_error: float, name: str
) -> None:
    """Warn of a standard error that reflects no noise, in an outcome that has some elsewhere."""
    # Residuals from a global fit do not vanish where the outcome is flat.
    if weighted_sum.method == "ols":
        return

    # An ordinary standard error spares the regressions below.
    abs_gamma = np.abs(weighted_sum.gamma)
    stride = 1 + len(outcome) // _ROWS_FOR_RANGE
    reference_std_error = np.linalg.norm(abs_gamma) * np.ptp(outcome[::stride])
    if std_error > _SUSPECT_STD_ERROR * reference_std_error:
        return

    observations = weighted_sum.observations
    if std_error != 0:
        carrying_rows = weighted_sum.rows[abs_gamma > _NEGLIGIBLE_WEIGHT * abs_gamma.max()]
        n_coefficients = 2 * (1 + observations.x.shape[1])
        # Lines pass through so few rows whether or not they have noise.
        if len(carrying_rows) <= n_coefficients:
            return
        if _departs_from_lines(observations, outcome, carrying_rows):
            return

    has_noise_elsewhere = _departs_from_lines(observations, outcome, np.arange(len(outcome)))
    if not has_noise_elsewhere:
        return

    known = "takeup_variance" if name == "takeup" else "noise_variance"
    remedy = (
        f"Let more rows carry weight, with a smaller bound or a wider bandwidth, or pass {known}"
    )
    warn(
        f"{name} has no noise among the rows that carry weight, though it has elsewhere, so "
        f"the standard error of {std_error:.2g} is too small. {remedy}."
    )
