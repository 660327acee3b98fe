"""Do neighbouring rows share their noise? Short blocks of rows, against single rows.

A block's mean is set against the line or plane through the blocks around it. With independent
rows the gap has a variance that neighbour residuals predict, and a bias that the bound limits.
Noise that neighbours share cancels in their residuals but not in the gaps, which then vary more.

With clusters, a gap's variance is predicted by its clustered one, so that only noise which
neighbours share across clusters makes it vary more.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.checks import FEW_VALUES
from sklearn_rdd.data.geometry import place_starts, spatial_order
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.inference.clusters import clustered_variances
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit

# Rows to look at in each arm: enough for power even if fewer carry weight, and capped for speed.
_MIN_ROWS = 800
_MAX_ROWS = 30_000
# Fewer blocks give too rough a variance, and more only cost time.
_MIN_BLOCKS = 24
_MAX_BLOCKS = 1000
# On a line, the blocks at the two ends of each arm have no gap.
_MIN_GAPS = _MIN_BLOCKS - 4

# The smallest blocks hold as many rows as one neighbour residual uses.
_MIN_BLOCK_SIZE = 4
# How far the noise is shared is unknown, so sizes are tried that grow by this factor,
_BLOCK_GROWTH = 5
# while the rows that carry weight would fill this many blocks.
_MIN_CARRYING_BLOCKS = 16

# To be reported, a ratio of variances must be clear, by so many standard errors of its logarithm,
_MIN_Z_SCORE = 3.0
# and large enough to matter: this one makes a standard error 14% larger.
_MIN_RATIO = 1.3
# The ratio stays finite when the neighbour residuals are all zero, by this floor on its inverse.
_MIN_INVERSE_RATIO = 1e-3
# Adjacent gaps share blocks, so this many are worth one independent gap. It is 1 + 2 Σ ρ² for the
# autocorrelations ρ = −2/3 and 1/6 of second differences.
GAPS_PER_INDEPENDENT = 1.94
_NORMAL_KURTOSIS = 3

# A real bend lasts for about so many gaps, and at its peak may be this many times their mean.
_GAPS_IN_A_BEND = 7
_BEND_MARGIN = 2

# A squared gap below this share of the outcome's squared range is rounding error.
_ROUNDING_SQUARE = 1e-20
# Keeps a divisor above zero.
_TINY = 1e-300
# Lets the Gram matrix be inverted when the blocks around one do not fix a plane.
_RIDGE = 1e-13
# The weights of a plane's prediction add up to 1 within this, unless the ridge has bent them.
_PLANE_TOLERANCE = 1e-9


class _Sums(NamedTuple):
    """Sums over groups of rows, which run along the last axis, under the rows' precisions w."""

    n_rows: Integers
    precision: Floats  # Σ w
    y: Floats  # Σ w y
    variance: Floats  # Σ w² r², for neighbour residuals r: the variance of Σ w y
    treated: Floats  # Σ w over the treated rows
    squared_norm: Floats  # Σ w |x|²
    x: Floats  # Σ w x, of shape (variables, groups)

    @property
    def is_treated(self) -> Booleans:
        return self.treated > 0

    def merge(self, starts: Integers) -> "_Sums":
        """Join each run of groups, from one of `starts` to the next."""
        return _Sums._make(np.add.reduceat(field, starts, axis=-1) for field in self)

    def take(self, groups: Integers) -> "_Sums":
        return _Sums._make(np.take(field, groups, axis=-1) for field in self)


@dataclass(frozen=True)
class _Blocks:
    """The blocks' means, under the rows' precisions."""

    is_treated: Booleans
    n_rows: Integers
    precision: Floats
    # The mean outcome, and its variance if the rows are independent.
    y: Floats
    variance: Floats
    # The centre, of shape (blocks, variables), and the rows' mean squared distance from it.
    x: Floats
    spread: Floats


class _ClusteredRows(NamedTuple):
    """The rows under test, in the order in which the blocks hold them."""

    # For each way of clustering, each row's cluster.
    ways: list[Integers]
    # Its precision times its residual from a line.
    weighted_residuals: Floats
    # A bound that was estimated from these rows may have taken their shocks for curvature.
    doubts_bound: bool


class _Contrasts(NamedTuple):
    """The gaps, each as Σ cⱼ yⱼ over some blocks j. Both arrays have shape (gaps, members).

    The first member is the block itself, with c = −1. The others predict it, so that any linear
    function has a gap of zero.
    """

    members: Integers
    coefficients: Floats


def variance_inflation(
    neighbors: Neighbors,
    n_carrying: int,
    bound: float,
    order: int,
    is_clustered: bool,
    is_estimated: bool,
) -> float:
    """The blocks' variance over what independent rows would give; 1 unless clearly more.

    It is the largest such ratio over several sizes of block. `n_carrying` rows carry weight, and
    `bound` limits the derivative of the given order.
    """
    observations = neighbors.observations
    if len(observations.starts) <= FEW_VALUES:
        return 1.0

    rows = _rows_to_test(observations, n_carrying)
    sums, row_order = _sums_by_place(neighbors, rows)
    clustered = None
    if is_clustered:
        clustered = _clustered_rows(neighbors, rows, row_order, is_estimated)

    # The bound as one on the second derivative, over the distance that these rows cover.
    bandwidth = observations.distance[rows].max() or 1.0
    curvature = bound * bandwidth ** (order - 2)

    block_size = max(_MIN_BLOCK_SIZE, len(rows) // _MAX_BLOCKS)
    size_limit = min(n_carrying / _MIN_CARRYING_BLOCKS, len(rows) / _MIN_BLOCKS)
    max_block_size = max(block_size, size_limit)

    inflation = 1.0
    previous_n_blocks = 0
    while block_size <= max_block_size:
        sums = _merge_into_blocks(sums, block_size)
        n_blocks = len(sums.n_rows)

        # Where places hold many rows, a larger size can give the same blocks again.
        if n_blocks >= _MIN_BLOCKS and n_blocks != previous_n_blocks:
            ratio = _variance_ratio(_block_means(sums), clustered, curvature, order)
            inflation = max(inflation, ratio)
        previous_n_blocks = n_blocks
        block_size *= _BLOCK_GROWTH
    return inflation


def _rows_to_test(observations: Observations, n_carrying: int) -> Integers:
    """The rows nearest the boundary: about those that carry weight, or fewer in space."""
    n_rows, n_variables = observations.x.shape
    carrying_per_arm = n_carrying // (2 * n_variables**2)
    # A place is never split, so heavy ties need more rows to fill the blocks.
    enough_for_blocks = _MIN_BLOCKS * n_rows // len(observations.starts)

    rows_per_arm = min(max(carrying_per_arm, _MIN_ROWS, enough_for_blocks), _MAX_ROWS)
    return np.concatenate([observations.nearest(arm, rows_per_arm) for arm in observations.arms])


def _sums_by_place(neighbors: Neighbors, rows: Integers) -> tuple[_Sums, Integers]:
    """The sums at each place, with nearby places together; and the order that gives the rows."""
    observations = neighbors.observations
    precision = observations.precision[rows]
    treated = observations.treated[rows]
    x = observations.x[rows].T
    # A large origin of the outcome would cost digits in the sums.
    y = neighbors.outcome[rows] - neighbors.outcome[rows[0]]
    weighted_squares = precision * neighbors.residuals(rows) ** 2

    sums = _Sums(
        n_rows=np.ones(len(rows), dtype=np.intp),
        precision=precision,
        y=precision * y,
        variance=precision * weighted_squares,
        treated=precision * treated,
        squared_norm=precision * (x * x).sum(axis=0),
        x=precision * x,
    )
    starts = place_starts(x.T, treated)
    if len(starts) < len(rows):
        sums = sums.merge(starts)

    # On a line the places are in order already.
    if observations.x.shape[1] == 1:
        return sums, np.arange(len(rows))

    place_order = spatial_order(x.T[starts], sums.is_treated)
    rank_of_row = np.repeat(np.argsort(place_order), sums.n_rows)
    return sums.take(place_order), np.argsort(rank_of_row, kind="stable")


def _clustered_rows(
    neighbors: Neighbors, rows: Integers, row_order: Integers, doubts_bound: bool
) -> _ClusteredRows:
    """Residuals from lines keep what the rows of a cluster share, which neighbours would cancel."""
    observations = neighbors.observations
    precision = observations.precision[rows]
    lines = LinearFit(observations, rows, precision, has_covariates=False)
    weighted_residuals = precision * lines.residuals(neighbors.outcome)

    ways = [labels.codes[rows[row_order]] for labels in observations.clusters]
    return _ClusteredRows(ways, weighted_residuals[row_order], doubts_bound)


def _clustered_gap_variances(
    blocks: _Blocks, contrasts: _Contrasts, clustered: _ClusteredRows
) -> Floats:
    """A gap has a term for each row of each of its blocks."""
    members = contrasts.members.ravel()
    n_terms = blocks.n_rows[members]
    gaps = np.repeat(np.arange(len(contrasts.members)), contrasts.members.shape[1])

    first_rows = np.cumsum(blocks.n_rows) - blocks.n_rows
    n_terms_before = np.cumsum(n_terms) - n_terms
    rows = np.repeat(first_rows[members] - n_terms_before, n_terms) + np.arange(n_terms.sum())

    per_precision = contrasts.coefficients.ravel() / blocks.precision[members]
    scores = np.repeat(per_precision, n_terms) * clustered.weighted_residuals[rows]
    return clustered_variances(clustered.ways, np.repeat(gaps, n_terms), rows, scores)


def _merge_into_blocks(sums: _Sums, block_size: int) -> _Sums:
    """Join consecutive groups into blocks of about so many rows, each within one arm."""
    n_rows_before = np.cumsum(sums.n_rows) - sums.n_rows
    block = n_rows_before // block_size
    is_treated = sums.is_treated

    is_new_block = (block[1:] != block[:-1]) | (is_treated[1:] != is_treated[:-1])
    return sums.merge(np.append(0, 1 + np.flatnonzero(is_new_block)))


def _block_means(sums: _Sums) -> _Blocks:
    centre = sums.x / sums.precision
    spread = sums.squared_norm / sums.precision - (centre**2).sum(axis=0)
    return _Blocks(
        is_treated=sums.is_treated,
        n_rows=sums.n_rows,
        precision=sums.precision,
        y=sums.y / sums.precision,
        variance=sums.variance / sums.precision / sums.precision,
        x=centre.T,
        spread=spread.clip(min=0),
    )


def _variance_ratio(
    blocks: _Blocks, clustered: _ClusteredRows | None, curvature: float, order: int
) -> float:
    """The gaps' sum of squares over its expectation for independent rows; 1 unless clearly more."""
    if blocks.x.shape[1] == 1:
        contrasts = _contrasts_on_line(blocks)
    else:
        contrasts = _contrasts_in_space(blocks)
    members, coefficients = contrasts
    if len(members) < _MIN_GAPS:
        return 1.0

    # Dividing by Σ c²/w, a gap's variance under noise of variance 1, puts all on one scale.
    unit_variance = (coefficients**2 / blocks.precision[members]).sum(axis=1)
    doubts_bound = clustered is not None and clustered.doubts_bound and blocks.x.shape[1] == 1
    gaps = _gaps_beyond_bias(blocks, contrasts, curvature, order, doubts_bound)
    squares = gaps**2 / unit_variance
    if clustered is None:
        gap_variance = (coefficients**2 * blocks.variance[members]).sum(axis=1)
    else:
        gap_variance = _clustered_gap_variances(blocks, contrasts, clustered)
    observed = squares.sum()
    expected = (gap_variance / unit_variance).sum()

    rounding = _ROUNDING_SQUARE * np.ptp(blocks.y) ** 2 * (1 / unit_variance).sum()
    if observed <= _MIN_RATIO * expected + rounding:
        return 1.0

    # For n normal gaps, the squared shares of the sum add up to about 3/n. A few outliers or rare
    # events are thus worth fewer gaps than there are.
    n_effective = _NORMAL_KURTOSIS / np.sum((squares / observed) ** 2)
    degrees_of_freedom = min(len(squares), n_effective) / GAPS_PER_INDEPENDENT

    # The logarithm of a chi-squared with k degrees of freedom has a variance of about 2/k.
    ratio = observed / max(expected, _MIN_INVERSE_RATIO * observed)
    log_std_error = np.sqrt(2 / degrees_of_freedom)
    if np.log(ratio) > _MIN_Z_SCORE * log_std_error:
        return float(ratio)
    return 1.0


def _gaps_beyond_bias(
    blocks: _Blocks, contrasts: _Contrasts, curvature: float, order: int, doubts_bound: bool
) -> Floats:
    """What is left of each gap's magnitude once the curvature has explained all that it can.

    A contrast cancels the tangent at its first block. So by Taylor's theorem its bias is at most

        curvature × ½ Σ |cⱼ| (mean squared distance of block j's rows from the first centre).
    """
    members, coefficients = contrasts
    gaps = (coefficients * blocks.y[members]).sum(axis=1)

    # Shape (gaps, members, variables).
    offsets = blocks.x[members] - blocks.x[members[:, :1]]
    squared_distance = (offsets**2).sum(axis=2) + blocks.spread[members]
    unit_bias = (np.abs(coefficients) * squared_distance).sum(axis=1) / 2

    if order > 2:
        # Such a class leaves the curvature free, and limits only how it changes.
        typical_curvature = np.median(gaps / unit_bias.clip(min=_TINY))
        curvature += abs(typical_curvature)
    allowed = curvature * unit_bias
    if doubts_bound:
        # Curvature gives neighbouring gaps one sign, where those of shocks alternate and cancel.
        persistent = np.abs(uniform_filter1d(gaps, _GAPS_IN_A_BEND, mode="nearest"))
        allowed = np.minimum(allowed, _BEND_MARGIN * persistent)
    return (np.abs(gaps) - allowed).clip(min=0)


def _contrasts_on_line(blocks: _Blocks) -> _Contrasts:
    """Each block against the line through the block before it and the block after, in one arm."""
    inner = 1 + np.flatnonzero(blocks.is_treated[2:] == blocks.is_treated[:-2])
    members = inner[:, None] + np.array([0, -1, 1])

    centre, left, right = blocks.x[members.T, 0]
    right_share = (centre - left) / (right - left)
    coefficients = np.array([np.full(len(inner), -1.0), 1 - right_share, right_share]).T
    return _Contrasts(members, coefficients)


def _contrasts_in_space(blocks: _Blocks) -> _Contrasts:
    """Each block against the least-squares plane through the nearest others in its arm."""
    # Twice as many blocks as the plane has terms, and the block itself.
    n_terms = 1 + blocks.x.shape[1]
    members = _nearest_in_arm(blocks, 2 * n_terms + 1)

    # Shape (gaps, other members, variables); scaled, so that the ridge has no units.
    offsets = blocks.x[members[:, 1:]] - blocks.x[members[:, :1]]
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True).clip(min=_TINY)

    # With regressors A = [1, offsets], of shape (gaps, other members, terms), the prediction at the
    # block is the intercept. Its weights are the first column of A (A'A)⁻¹.
    regressors = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=2)
    gram = regressors.mT @ regressors + _RIDGE * np.eye(n_terms)
    prediction_weights = (regressors @ np.linalg.inv(gram)[..., :1])[..., 0]

    is_exact = np.abs(prediction_weights.sum(axis=1) - 1) < _PLANE_TOLERANCE
    coefficients = np.insert(prediction_weights, 0, -1.0, axis=1)
    return _Contrasts(members[is_exact], coefficients[is_exact])


def _nearest_in_arm(blocks: _Blocks, n_members: int) -> Integers:
    """For each block of an arm that has enough of them: itself, then the nearest others."""
    members = [np.zeros((0, n_members), dtype=np.intp)]
    for arm in (np.flatnonzero(~blocks.is_treated), np.flatnonzero(blocks.is_treated)):
        if len(arm) > n_members:
            centres = blocks.x[arm]
            _, nearest = KDTree(centres).query(centres, k=n_members)
            members.append(arm[nearest])
    return np.concatenate(members)
