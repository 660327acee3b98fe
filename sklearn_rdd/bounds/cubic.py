"""Ghosh, Imbens and Wager's test of shared curvature, and their bound on the third derivative."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from sklearn_rdd._algebra import monomials, whitener
from sklearn_rdd._typing import Booleans, Floats, Integers

# These five are as in the authors' R package, plrd.
# The arms get separate curvatures if the F-test has this p-value or less.
TEST_LEVEL = 0.001
# A cubic coefficient is taken to be at most its estimate plus so many standard errors.
_STANDARD_ERRORS = 1.96
# The bound is at least sd(y) over this, when the largest |x| is 1.
_FLOOR_DIVISOR = 100
# The halves agree if their estimates are within this ratio, and are redrawn at most so often.
_AGREEMENT_RATIO = 1.05
_MAX_DRAWS = 300

# These two apply to an outcome of range 1.
# The least noise variance, which keeps the precision of exact data finite.
_MIN_NOISE = 1e-16
# The rounding error that each row may add to a sum of squares.
_ROUNDING_PER_ROW = 1e-13

# A row holds 1, x, x², x³ and y under its own arm, and zeros under the other. A model is a matrix
# that picks its regressors from these ten columns, ending with a cubic term if it has one, and
# then its outcome.
_CONTROL_CONSTANT = 0
_TREATED_CONSTANT = 5
# A cubic in one arm alone, and one cubic through both.
_CONTROL = np.eye(10)[:, :_TREATED_CONSTANT]
_TREATED = np.eye(10)[:, _TREATED_CONSTANT:]
_POOLED = _CONTROL + _TREATED
_OUTCOME = _POOLED[:, 4:]
# A line in each arm.
_LINES = np.hstack([_CONTROL[:, :2], _TREATED[:, :2], _OUTCOME])
# A line in each arm, with x² and x³ in common.
_SHARED = np.hstack([_CONTROL[:, :2], _TREATED[:, :2], _POOLED[:, 2:4], _OUTCOME])
# A cubic in each arm.
_SEPARATE = np.hstack([_CONTROL[:, :4], _TREATED[:, :4], _OUTCOME])


class Split(NamedTuple):
    """Two halves of the rows. Each has the bound and the noise variance that the other gives."""

    halves: list[Integers]
    bounds: Floats
    noise_variances: Floats


@dataclass(frozen=True)
class _Draw:
    """One random split, in scaled units."""

    first_half: Integers
    # For each half, the Gram matrix of the other half, and the bound from that.
    other_grams: list[Floats]
    bounds: Floats


@dataclass(frozen=True)
class _Fit:
    """A least-squares fit of one model."""

    residual_squares: float
    degrees_of_freedom: float
    # An upper limit for the size of the last coefficient; infinite if the fit is undetermined.
    last_coefficient_limit: float

    @property
    def noise_variance(self) -> float:
        return self.residual_squares / self.degrees_of_freedom


class CubicModels:
    """Least-squares cubics on any subset of the rows, each from one small Gram matrix.

    `p_value` is that of the test that the arms share their curvature, and `is_shared` its verdict.
    """

    def __init__(self, x: Floats, y: Floats, treated: Booleans) -> None:
        self._treated = treated
        self._x_scale = np.abs(x).max()
        self._y_scale = np.ptp(y) or 1.0
        self._min_bound = np.std(y - y[0], ddof=1) / self._y_scale / _FLOOR_DIVISOR

        # Each arm has its own intercept, so centring changes only the rounding error.
        centred = y - np.where(treated, y[treated][0], y[~treated][0])
        powers = monomials(x / self._x_scale, 3)
        columns = np.vstack([powers, centred / self._y_scale])

        under_control = columns * ~treated
        under_treated = columns * treated
        self._rows = np.vstack([under_control, under_treated]).T
        self._gram = self._rows.T @ self._rows

        self.p_value = self._test_shared_curvature()
        self.is_shared = self.p_value > TEST_LEVEL

    def split(self, rng: np.random.RandomState) -> Split:
        """Random halves of each arm, with their bounds and noise variances in the data's units.

        A half takes both from the other, so that they do not rest on its own outcomes.
        """
        draw = self._best_draw(rng)
        first_half = np.sort(draw.first_half)
        second_half = np.setdiff1d(np.arange(len(self._rows)), first_half)

        noise_variances = np.array([_fit(gram, _LINES).noise_variance for gram in draw.other_grams])
        noise_variances = noise_variances.clip(min=_MIN_NOISE)

        return Split(
            halves=[first_half, second_half],
            bounds=_reconciled(draw.bounds) * self._y_scale / self._x_scale**3,
            noise_variances=_reconciled(noise_variances) * self._y_scale**2,
        )

    def _best_draw(self, rng: np.random.RandomState) -> _Draw:
        """The first split whose two bounds agree; failing that, the one where they come closest."""
        arms = [np.flatnonzero(~self._treated), np.flatnonzero(self._treated)]
        best_draw = None
        best_ratio = np.inf

        for _ in range(_MAX_DRAWS):
            draw = self._draw(arms, rng)
            if not np.isfinite(draw.bounds).all():
                continue
            ratio = _ratio(draw.bounds)
            if ratio <= _AGREEMENT_RATIO:
                return draw
            if ratio < best_ratio:
                best_draw = draw
                best_ratio = ratio

        if best_draw is None:
            raise _too_few_values()
        return best_draw

    def _draw(self, arms: list[Integers], rng: np.random.RandomState) -> _Draw:
        first_half = np.concatenate([rng.permutation(arm)[: len(arm) // 2] for arm in arms])
        first_gram = self._rows[first_half].T @ self._rows[first_half]
        second_gram = self._gram - first_gram

        other_grams = [second_gram, first_gram]
        bounds = np.array([self._bound(gram) for gram in other_grams])
        return _Draw(first_half, other_grams, bounds)

    def _bound(self, gram: Floats) -> float:
        """The third derivative of c x³ is 6 c. With a cubic in each arm, the larger one counts."""
        models = [_SHARED] if self.is_shared else [_CONTROL, _TREATED]
        third_derivatives = [6 * _fit(gram, model).last_coefficient_limit for model in models]
        return max(self._min_bound, *third_derivatives)

    def _test_shared_curvature(self) -> float:
        """The p-value of the F-test for separate quadratic and cubic terms.

        With the residual sums of squares S of the two models,

            F = ((S_shared - S_separate) / 2) / (S_separate / degrees of freedom).
        """
        shared = _fit(self._gram, _SHARED)
        separate = _fit(self._gram, _SEPARATE)
        if not np.isfinite(separate.last_coefficient_limit):
            raise _too_few_values()

        # Without noise, both sums of squares are rounding error unless the arms really differ.
        rounding = _ROUNDING_PER_ROW * len(self._rows)
        gain = max(shared.residual_squares - separate.residual_squares - rounding, 0.0)
        noise_variance = (separate.residual_squares + rounding) / separate.degrees_of_freedom

        n_extra_terms = _SEPARATE.shape[1] - _SHARED.shape[1]
        statistic = gain / n_extra_terms / noise_variance
        return float(fdtrc(n_extra_terms, separate.degrees_of_freedom, statistic))


def _fit(gram: Floats, model: Floats) -> _Fit:
    """Least squares from the Gram matrix of the ten columns.

    For the model's regressors X, take a T with Tᵀ XᵀX T = I, and let u = Tᵀ Xᵀy. Then

        coefficients = T u,    their covariance = σ² T Tᵀ,    residual squares = yᵀy - uᵀu.
    """
    n_regressors = model.shape[1] - 1
    degrees_of_freedom = _count_rows(gram, model) - n_regressors

    model_gram = model.T @ gram @ model
    whitening = whitener(model_gram[:-1, :-1])
    projections = model_gram[-1, :-1] @ whitening
    residual_squares = max(model_gram[-1, -1] - projections @ projections, 0.0)

    rank = whitening.shape[1]
    if rank < n_regressors or degrees_of_freedom <= 0:
        return _Fit(residual_squares, degrees_of_freedom=1.0, last_coefficient_limit=np.inf)

    last_row = whitening[-1]
    last_coefficient = last_row @ projections
    noise_variance = residual_squares / degrees_of_freedom
    std_error = np.sqrt((noise_variance * last_row) @ last_row)
    limit = abs(last_coefficient) + _STANDARD_ERRORS * std_error
    return _Fit(residual_squares, degrees_of_freedom, limit)


def _count_rows(gram: Floats, model: Floats) -> float:
    """The rows in the arms that the model uses: the sums of squares of those arms' constants."""
    n_rows = 0.0
    for constant in (_CONTROL_CONSTANT, _TREATED_CONSTANT):
        if model[constant].any():
            n_rows += gram[constant, constant]
    return n_rows


def _ratio(pair: Floats) -> float:
    """The larger over the smaller. Zeros come from a constant outcome, and count as agreeing."""
    if pair.min() > 0:
        return pair.max() / pair.min()
    return 1.0


def _reconciled(pair: Floats) -> Floats:
    """The halves' own estimates if they agree, and otherwise the larger for both."""
    if _ratio(pair) <= _AGREEMENT_RATIO:
        return pair
    return np.full(2, pair.max())


def _too_few_values() -> ValueError:
    return ValueError(
        "PartiallyLinearRD fits cubics to random halves of each arm, and an arm has too few rows "
        "or distinct values for that: it needs about 10 and 4. Use OptimizedRD with a bound."
    )
