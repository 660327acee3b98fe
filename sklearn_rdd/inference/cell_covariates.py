"""Covariates, when only each cell's sums are known.

The estimate is Σ γ (ȳ − z̄′β) over the cells, and it is balanced exactly in one of two ways.

- Across cells: the weights make Σ γ z̄ = 0, as they do for rows. Many cells make that cheap.
- Within cells: β is the regression inside the cells near the boundary that hold a single value.
  That tilts their rows' weights so that Σ γᵢ zᵢ = 0, and changes no cell's total, nor so the bias.
  A coarse score has too few cells for the first way.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sklearn_rdd._algebra import whitener
from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.covariate_roles import with_balanced_covariates
from sklearn_rdd.data.covariates import BalancedOutcomeError, independent_columns
from sklearn_rdd.data.engine.reading import CellObservations
from sklearn_rdd.exceptions import warn

# The second way is taken if cells of a single value hold this share of the rows near the boundary,
# and have this many spare rows for each covariate.
_SINGLE_VALUE_SHARE = 0.5
_ROWS_PER_COVARIATE = 20
# A variance below this share of another is rounding error.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class CellAdjustment:
    observations: CellObservations
    # The covariates that are kept: their names, and their positions among the variables.
    names: list[str]
    columns: Integers
    # Shape (stages, variables): each stage less its covariates' effects, as a combination.
    stage_vectors: Floats
    # Within cells: β's covariance over the residual variance, as a factor F with F F′ equal to it.
    coefficient_root: Floats | None = None


def adjust_for_covariates(
    observations: CellObservations, covariances: Floats, near: Integers, order: int
) -> CellAdjustment:
    """`covariances` are those of one row in each cell, and `near` the cells near the boundary."""
    sums = observations.sums
    names = observations.rows.covariate_names
    n_stages = len(observations.rows.stages)
    if not names:
        return CellAdjustment(observations, [], np.zeros(0, dtype=np.intp), np.eye(n_stages))

    single = near[sums.x_variance[near] == 0]
    n_spare = (sums.n_rows[single] - 1).sum()
    is_coarse = n_spare >= _SINGLE_VALUE_SHARE * sums.n_rows[near].sum()
    is_within = is_coarse and n_spare >= _ROWS_PER_COVARIATE * len(names)

    if is_within:
        scatter = sums.scatter[single].sum(axis=0)
        kept = _varying_within_cells(observations, single)
    else:
        scatter = (sums.squared_weight[near, None, None] * covariances[near]).sum(axis=0)
        columns = [(name, pd.Series(sums.means[:, n_stages + j])) for j, name in enumerate(names)]
        balanced = with_balanced_covariates(observations, columns, order)
        observations = replace(observations, covariates=balanced.covariates)
        kept_names = () if balanced.covariates is None else balanced.covariates.names
        kept = np.array([names.index(name) for name in kept_names], dtype=np.intp)

    positions = n_stages + kept
    whiten = whitener(scatter[np.ix_(positions, positions)])
    stage_vectors = np.eye(n_stages, len(scatter))
    stage_vectors[:, positions] = -scatter[:n_stages, positions] @ whiten @ whiten.T

    root = None
    if is_within:
        _refuse_balanced_outcome(observations, scatter, stage_vectors)
        # With one row's covariance Z = scatter / divisor, Var(β) is about σ² Z⁻¹ / degrees.
        divisor = sums.squared_weight[single] @ (1 - sums.concentration[single])
        degrees_of_freedom = (1 / sums.concentration[single] - 1).sum()
        root = whiten * np.sqrt(divisor / degrees_of_freedom)

    observations = replace(observations, has_covariates=True)
    return CellAdjustment(observations, [names[j] for j in kept], positions, stage_vectors, root)


def _varying_within_cells(observations: CellObservations, cells: Integers) -> Integers:
    """Drop, with a warning, the covariates that cannot be balanced inside these cells."""
    sums = observations.sums
    names = observations.rows.covariate_names
    covariates = slice(len(observations.rows.stages), None)

    varies = np.ones(len(names), dtype=bool)
    for arm in observations.arms_among(cells):
        scatter = np.diag(sums.scatter[cells[arm]].sum(axis=0))[covariates]
        size = sums.squared_weight[cells[arm]] @ sums.means[cells[arm], covariates] ** 2
        varies &= scatter > _ROUNDING * size

    candidates = np.flatnonzero(varies)
    gram = sums.scatter[cells].sum(axis=0)[covariates, covariates]
    kept = candidates[independent_columns(gram[np.ix_(candidates, candidates)]).astype(np.intp)]

    dropped = [name for j, name in enumerate(names) if j not in kept]
    if dropped:
        warn(
            f"Dropped the covariates {dropped}: near the cutoff they are fixed by the running "
            "variable, in one arm or both, or are collinear with the other covariates."
        )
    return kept


def _refuse_balanced_outcome(
    observations: CellObservations, scatter: Floats, stage_vectors: Floats
) -> None:
    for j, (stage, vector) in enumerate(zip(observations.rows.stages, stage_vectors, strict=True)):
        if scatter[j, j] > 0 and vector @ scatter @ vector < _ROUNDING * scatter[j, j]:
            raise BalancedOutcomeError(
                f"The covariates determine {stage} exactly, so balancing them would remove the "
                "effect. Leave out any that is computed from it."
            )
