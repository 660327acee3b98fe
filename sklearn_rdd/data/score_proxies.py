"""Covariates that give away the running variables or the arm, as vote share does the margin.

A learned adjustment is valid because the mean of any function of the covariates is smooth across
the boundary. That fails for these: a regressor can put a step at the cutoff, and so move the jump.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import rankdata
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.tree import DecisionTreeClassifier

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.covariates import numbers_or_codes
from sklearn_rdd.data.observations import Observations

# The checks look at the nearer half of each arm, but at no fewer rows than this, if it has them.
_MIN_ARM_ROWS = 250
# A sample of so many from each arm shows a function as well as all of them would.
_MAX_ARM_ROWS = 1000
# With fewer places than this, the likeness of neighbouring places says little.
_ENOUGH_PLACES = 20
# A column that leaves its commonest value in fewer rows than this may follow the score by chance.
_ENOUGH_ROWS = 10

# A column follows the score if neighbours differ by less than this share of what any two rows do,
# in squared ranks. Above it, the column's own noise smooths the steps that a regressor makes.
_NEIGHBOR_SHARE = 0.15
# Columns give the score together if a linear fit leaves less than this share of its variance,
_UNEXPLAINED_SHARE = 0.02
# and the arm, if a classifier is wrong for less than this share of each arm's rows, on average.
_ERROR_RATE = 0.05
# Those blamed have over this share of the largest influence on the fit.
_LEADING_INFLUENCE = 0.1

# A tree with so many leaves can state a rule on several columns, such as passing every exam.
_N_LEAVES = 8
# The penalty is weak, so that a line which parts the arms exactly is found.
_INVERSE_PENALTY = 100.0
# It need not be found precisely.
_LOGISTIC_TOLERANCE = 1e-3
_MAX_ITERATIONS = 1000


def find_proxies(observations: Observations, columns: list[pd.Series]) -> list[int]:
    """The positions of the columns that, alone or together, give away the score or the arm."""
    if not columns:
        return []

    place = np.searchsorted(observations.starts, np.arange(len(observations)), side="right")
    rows = _sample_near_boundary(observations, columns, place)
    x = _standardised(observations.x[rows])
    treated = observations.treated[rows]
    place = place[rows]

    features = {}
    for j, column in enumerate(columns):
        values, are_labels = numbers_or_codes(column, observations.input_rows[rows])
        n_uncommon = len(values) - np.unique(values, return_counts=True)[1].max()
        if n_uncommon >= _ENOUGH_ROWS:
            features[j] = _mean_score_of_label(values, x) if are_labels else _with_logarithm(values)

    pairings = _pair_neighbors(x, treated, place)
    proxies = [j for j, feature in features.items() if _follows_score(feature, pairings)]

    # Rows at one place may share their covariates, so they stay on one side of the split.
    unit = pd.factorize(place)[0] if _has_many_places(place) else np.arange(len(rows))
    is_training = unit % 2 == 0
    while True:
        others = {j: feature for j, feature in features.items() if j not in proxies}
        culprits = _joint_culprits(others, x, treated, is_training)
        if not culprits:
            return sorted(proxies)
        proxies += culprits


def _sample_near_boundary(
    observations: Observations, columns: list[pd.Series], place: Integers
) -> Integers:
    """Shuffled rows of both arms, which owe nothing to the order of the input."""
    near = [
        observations.nearest(arm, max(n_rows // 2, _MIN_ARM_ROWS))
        for arm, n_rows in zip(observations.arms, observations.arm_sizes, strict=True)
    ]
    if not _has_many_places(place[np.concatenate(near)]):
        near = [np.arange(arm.start, arm.stop) for arm in observations.arms]

    rng = np.random.default_rng(0)
    samples = []
    for rows in near:
        if len(observations.starts) < len(observations):
            input_rows = observations.input_rows[rows]
            frame = pd.concat([column.iloc[input_rows] for column in columns], axis=1)
            content = pd.util.hash_pandas_object(frame, index=False).to_numpy()
            rows = rows[np.lexsort([content, place[rows]])]
        samples.append(rng.permutation(rows)[:_MAX_ARM_ROWS])
    return np.concatenate(samples)


def _has_many_places(place: Integers) -> bool:
    return len(np.unique(place)) >= _ENOUGH_PLACES


def _standardised(matrix: Floats) -> Floats:
    deviation = matrix.std(axis=0)
    return (matrix - matrix.mean(axis=0)) / np.where(deviation > 0, deviation, 1.0)


def _mean_score_of_label(codes: Floats, x: Floats) -> Floats:
    """Labels in the order of their rows' scores, so that bins of the score rise with it."""
    label = codes.astype(np.intp)
    counts = np.bincount(label)[label]
    means = np.column_stack([np.bincount(label, axis)[label] / counts for axis in x.T])
    # A label that occurs once would repeat its row's score, though it teaches a regressor nothing.
    return np.where(counts[:, None] > 1, means, 0.0)


def _with_logarithm(values: Floats) -> Floats:
    """A ratio or a product of positive columns is linear in their logarithms."""
    if values.min() > 0:
        return np.column_stack([values, np.log(values)])
    return values[:, None]


def _pair_neighbors(x: Floats, treated: Booleans, place: Integers) -> list[Integers]:
    """Pairs of rows at one place, and pairs at nearest places of an arm; each of shape (2, pairs).

    A proxy must be alike in both. The day of the week, beside a date, is so only in the first.
    """
    by_place = np.argsort(place, kind="stable")
    consecutive = np.array([by_place[:-1], by_place[1:]])
    tied = consecutive[:, np.diff(place[by_place]) == 0]

    adjacent = []
    _, firsts = np.unique(place, return_index=True)
    for arm_firsts in (firsts[~treated[firsts]], firsts[treated[firsts]]):
        if len(arm_firsts) > 1:
            _, nearest = KDTree(x[arm_firsts]).query(x[arm_firsts], k=2)
            adjacent.append(arm_firsts[nearest.T])

    if not _has_many_places(place):
        return [tied] if tied.shape[1] >= _ENOUGH_PLACES else []
    return [pairs for pairs in (tied, np.hstack(adjacent)) if pairs.size]


def _follows_score(feature: Floats, pairings: list[Integers]) -> bool:
    """Two rows drawn at random have E(rᵢ − rⱼ)² = 2 Var(r). Neighbours of a function have 0."""
    ranks = rankdata(feature, axis=0)
    limit = _NEIGHBOR_SHARE * 2 * ranks.var(axis=0)
    are_alike = [np.mean((ranks[i] - ranks[j]) ** 2, axis=0) < limit for i, j in pairings]
    return bool(pairings) and bool(np.all(are_alike, axis=0).any())


def _joint_culprits(
    features: dict[int, Floats], x: Floats, treated: Booleans, is_training: Booleans
) -> list[int]:
    """The columns behind a simple fit that finds the score or the arm of rows it has not seen."""
    cell_sizes = np.bincount(2 * treated + is_training, minlength=4)
    if not features or cell_sizes.min() < _ENOUGH_ROWS:
        return []

    matrix = _standardised(np.hstack(list(features.values())))
    influence = _influence_on_score(matrix, x, is_training)
    if influence is None:
        influence = _influence_on_arm(matrix, treated, is_training)
    if influence is None:
        return []

    owner = np.repeat(list(features), [feature.shape[1] for feature in features.values()])
    column_influence = np.bincount(owner, influence)
    is_leading = column_influence > _LEADING_INFLUENCE * column_influence.max()
    return np.flatnonzero(is_leading).tolist()


def _influence_on_score(matrix: Floats, x: Floats, is_training: Booleans) -> Floats | None:
    """Each feature's part in a sum that gives a running variable, if there is such a sum."""
    for axis in x.T:
        line = Ridge(alpha=1 / _INVERSE_PENALTY).fit(matrix[is_training], axis[is_training])
        errors = axis[~is_training] - line.predict(matrix[~is_training])
        if np.mean(errors**2) < _UNEXPLAINED_SHARE * axis.var():
            return np.abs(line.coef_)
    return None


def _influence_on_arm(matrix: Floats, treated: Booleans, is_training: Booleans) -> Floats | None:
    """Each feature's part in thresholds, or in a line, that part the arms, if any do."""
    tree = DecisionTreeClassifier(max_leaf_nodes=_N_LEAVES, class_weight="balanced", random_state=0)
    line = LogisticRegression(
        C=_INVERSE_PENALTY,
        class_weight="balanced",
        tol=_LOGISTIC_TOLERANCE,
        max_iter=_MAX_ITERATIONS,
    )

    held_out_arm = treated[~is_training]
    for classifier in (tree, line):
        classifier.fit(matrix[is_training], treated[is_training])
        is_wrong = classifier.predict(matrix[~is_training]) != held_out_arm
        error_rate = (is_wrong[held_out_arm].mean() + is_wrong[~held_out_arm].mean()) / 2
        if error_rate < _ERROR_RATE:
            return tree.feature_importances_ if classifier is tree else np.abs(line.coef_[0])
    return None
