"""Weights for the jump in b, when each arm's mean is a(x) + (m − m̄) b(x).

a is the level, and b the change for a unit of the moderator m. Weights γ have a finite bias if

    Σ γ (m − m̄) = ±1,    Σ γ (m − m̄) x = 0,    Σ γ = 0,    Σ γ x = 0    in each arm.

It is then at most B_b u[γ (m − m̄)] + B_a u[γ], where u is the worst case at a bound of 1. Weights
that also cancel every cubic spline in x leave next to nothing of u[γ], however the level bends.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from sklearn_rdd._algebra import Regressors, centre_and_scale, whitener
from sklearn_rdd._typing import Floats, Integers, Sparse
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.sample import ARM_NAMES

_DEGREE = 3
# More cells would cancel little more of the level, and each costs a degree of freedom.
_MAX_CELLS = 8
# With this many rows to a cell, those degrees of freedom add little to the variance.
_ROWS_PER_CELL = 50
# The moderator is fixed by x where less than this share of its variance is left beside the spline.
_NO_VARIATION = 1e-6
# Passes after the first take out the rounding error of an ill-conditioned projection.
_N_PROJECTIONS = 3
# A condition holds when its error is below this share of the size of the terms summed.
_TOLERANCE = 1e-10


class ChangeOutcome(NamedTuple):
    """An outcome whose mean is about b(x), and its parts. Each has a value for every row."""

    values: Floats
    # r, the moderator less its mean at x; and the variance v of r in the row's cell, or else 0.
    residual: Floats
    variance: Floats
    # ℓ, a line fitted to b in each arm.
    line: Floats


@dataclass(frozen=True, eq=False)
class ChangeWeights:
    # The sorted rows that carry weight, and their γ.
    rows: Integers
    gamma: Floats
    # For those rows: |g| / v, which depends on x alone, and r.
    kernel: Floats
    residual: Floats
    # m̄, the moderator's mean near the cutoff.
    centre: float
    # For every row: the spline for a and the lines for b, whose residuals stand for the noise.
    regressors: Sparse


def change_outcome(observations: Observations, moderator: Floats, name: str) -> ChangeOutcome:
    """ℓ + (r_y − ℓ r) r / v, where r_y is y less a spline in x."""
    assert observations.y is not None
    arms = []
    for arm_name, arm in zip(ARM_NAMES, observations.arms, strict=True):
        x = observations.x[arm, 0]
        parts = _in_arm(x, observations.y[arm], moderator[arm], observations.sample_weight[arm])
        if parts is None:
            raise ValueError(
                f"In the {arm_name} arm, {name} is constant or is fixed by the running variable, "
                "so no change in it can be seen. Rows with like scores must differ in it, on both "
                "sides of the cutoff."
            )
        arms.append(parts)
    return ChangeOutcome(*map(np.concatenate, zip(*arms, strict=True)))


def _in_arm(x: Floats, y: Floats, moderator: Floats, weight: Floats) -> ChangeOutcome | None:
    """None if the moderator does not vary at given x."""
    if len(x) == 0 or np.ptp(moderator) == 0:
        return None

    spline = Regressors(np.zeros((0, len(x))), _spline(x))
    centred = moderator - np.average(moderator, weights=weight)
    residual = centred - spline.combine(_coefficients(spline, centred, weight))
    y_residual = y - y[0] - spline.combine(_coefficients(spline, y - y[0], weight))

    variance = _variance_in_cells(x, moderator, residual, weight)
    varies = variance > _NO_VARIATION * np.average(centred**2, weights=weight)
    if not varies.any():
        return None

    terms = _line(x, weight)
    line = _coefficients(Regressors(terms * residual), y_residual, weight) @ terms
    per_variance = np.divide(residual, variance, where=varies, out=np.zeros(len(x)))
    values = line + (y_residual - line * residual) * per_variance
    return ChangeOutcome(values, residual, variance * varies, line)


def _variance_in_cells(x: Floats, moderator: Floats, residual: Floats, weight: Floats) -> Floats:
    """For each row, the mean of r² in its cell. It may differ much along x, as a share does."""
    starts = np.searchsorted(x, _cell_starts(x))
    variance = np.add.reduceat(weight * residual**2, starts) / np.add.reduceat(weight, starts)

    # Where the moderator is constant, r is only the spline's misfit.
    is_constant = np.maximum.reduceat(moderator, starts) == np.minimum.reduceat(moderator, starts)
    variance[is_constant] = 0
    return np.repeat(variance, np.diff(starts, append=len(x)))


def change_weights(
    observations: Observations, moderator: Floats, change: ChangeOutcome, rows: Integers, g: Floats
) -> ChangeWeights | None:
    """From weights g for the jump in `change`, on some rows. None if those rows are too few.

    They start as γ = g r / v, and each moves in proportion to |g| / v until the conditions hold.
    """
    centre = float(np.average(moderator[rows], weights=np.abs(g)))
    gamma = g * change.residual[rows] / change.variance[rows]
    freedom = np.abs(g) / change.variance[rows]

    blocks = []
    for sign, arm in zip((-1, 1), observations.arms_among(rows), strict=True):
        x = observations.x[rows[arm], 0]
        spline = _spline(x)
        lines = _line(x, freedom[arm])
        change_terms = lines * (moderator[rows[arm]] - centre)
        if len(x) <= spline.shape[1] + len(change_terms):
            return None

        # The level's line must sum to 0, and the change's to its value at the cutoff.
        features = np.vstack([lines, change_terms])
        at_cutoff = _line(x, freedom[arm], at=np.zeros(1))[:, 0]
        sums = np.concatenate([np.zeros(len(lines)), sign * at_cutoff])

        # Only these four conditions must be exact, so they come last.
        with_spline = np.append(sums, np.zeros(spline.shape[1]))
        gamma[arm] = _project(gamma[arm], Regressors(features, spline), with_spline, freedom[arm])
        gamma[arm] = _project(gamma[arm], Regressors(features), sums, freedom[arm])

        errors = np.abs(features @ gamma[arm] - sums)
        if (errors > _TOLERANCE * (np.abs(features) @ np.abs(gamma[arm]))).any():
            return None
        blocks.append(sparse.hstack([spline, sparse.csr_array(change_terms.T)]))

    regressors = _on_all_rows(sparse.block_diag(blocks, format="csr"), rows, len(observations))
    carries = gamma != 0
    rows = rows[carries]
    return ChangeWeights(
        rows, gamma[carries], freedom[carries], change.residual[rows], centre, regressors
    )


def _on_all_rows(matrix: Sparse, rows: Integers, n_rows: int) -> Sparse:
    entries = matrix.tocoo()
    shape = (n_rows, matrix.shape[1])
    return sparse.csr_array((entries.data, (rows[entries.row], entries.col)), shape=shape)


def _project(gamma: Floats, regressors: Regressors, sums: Floats, freedom: Floats) -> Floats:
    """The nearest weights with A'γ = sums: γ + F A (A'FA)⁻ (sums − A'γ)."""
    whiten = whitener(regressors.gram(freedom))
    for _ in range(_N_PROJECTIONS):
        shortfall = sums - regressors.sums(gamma)
        gamma = gamma + freedom * regressors.combine(whiten @ (shortfall @ whiten))
    return gamma


def _coefficients(regressors: Regressors, values: Floats, weight: Floats) -> Floats:
    """Of weighted least squares."""
    whiten = whitener(regressors.gram(weight))
    return whiten @ (regressors.sums(weight * values) @ whiten)


def _line(x: Floats, weight: Floats, at: Floats | None = None) -> Floats:
    """A constant and a slope that are well conditioned on x, as a (2, points) array."""
    (centre,), (scale,) = centre_and_scale(x[:, None], weight)
    points = x if at is None else at
    return np.vstack([np.ones(len(points)), (points - centre) / scale])


def _cell_starts(x: Floats) -> Floats:
    """The least value in each of some cells with equal numbers of rows, for sorted x."""
    n_cells = min(max(len(x) // _ROWS_PER_CELL, 1), _MAX_CELLS)
    return np.unique(x[np.arange(n_cells) * len(x) // n_cells])


def _spline(x: Floats) -> Sparse:
    """A basis of cubic splines at sorted x; or if x has few values, of all functions."""
    starts = _cell_starts(x)
    values, place = np.unique(x, return_inverse=True)
    if len(values) <= len(starts) + _DEGREE:
        return sparse.csr_array((np.ones(len(x)), (np.arange(len(x)), place)))

    knots = np.pad(np.union1d(starts, x[-1]), _DEGREE, mode="edge")
    return sparse.csr_array(BSpline.design_matrix(x, knots, _DEGREE))
