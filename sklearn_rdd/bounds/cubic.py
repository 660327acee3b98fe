"""Ghosh, Imbens and Wager's test of shared curvature, and their bound on the third derivative."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from sklearn_rdd._algebra import monomials, whitener
from sklearn_rdd._typing import Booleans, Floats, Integers

TEST_LEVEL = 0.001
_MAX_DRAWS = 300
_CLOSE = 1.05
# A row holds 1, x, x², x³ and y under its own arm, and zeros under the other. A model is a matrix
# that picks its regressors from these, ending with the cubic term, and then its outcome.
_CONTROL, _TREATED = np.eye(10)[:, :5], np.eye(10)[:, 5:]
_POOLED = _CONTROL + _TREATED
_LINES = np.hstack([_CONTROL[:, :2], _TREATED[:, :2], _POOLED[:, 4:]])
_SHARED = np.hstack([_CONTROL[:, :2], _TREATED[:, :2], _POOLED[:, 2:]])
_SEPARATE = np.hstack([_CONTROL[:, :4], _TREATED[:, :4], _POOLED[:, 4:]])


@dataclass(frozen=True)
class _Fit:
    squares: float
    spare_rows: float
    # The size of the last coefficient plus 1.96 standard errors; infinite if it is undetermined.
    last_at_most: float

    @property
    def noise(self) -> float:
        return self.squares / self.spare_rows


class CubicModels:
    """Least-squares cubics on any subset of the rows, each from one small Gram matrix."""

    def __init__(self, x: Floats, y: Floats, treated: Booleans) -> None:
        self._treated, self._x_scale = treated, np.abs(x).max()
        self._y_scale = np.ptp(y) or 1.0
        self._floor = np.std(y - y[0], ddof=1) / self._y_scale / 100
        # Each arm has its own intercept, so centring changes only the rounding error.
        centred = y - np.where(treated, y[treated][0], y[~treated][0])
        columns = np.vstack([monomials(x / self._x_scale, 3), centred / self._y_scale])
        self._rows = np.vstack([columns * ~treated, columns * treated]).T
        self._whole = self._rows.T @ self._rows
        self.p_value = self._test()
        self.is_shared = self.p_value > TEST_LEVEL

    def split(self, rng: np.random.RandomState) -> tuple[list[Integers], Floats, Floats]:
        """Random halves of each arm, redrawn until their bounds agree; each has the other's bound
        and noise variance.
        """
        best, least = None, np.inf
        arms = [np.flatnonzero(~self._treated), np.flatnonzero(self._treated)]
        for _ in range(_MAX_DRAWS):
            first = np.concatenate([rng.permutation(rows)[: len(rows) // 2] for rows in arms])
            gram = self._rows[first].T @ self._rows[first]
            grams = [self._whole - gram, gram]
            bounds = np.array([self._bound(other) for other in grams])
            if np.isfinite(bounds).all() and _ratio(bounds) < least:
                best, least = (first, grams, bounds), _ratio(bounds)
            if least <= _CLOSE:
                break
        if best is None:
            raise _too_few_values()
        first, grams, bounds = best
        noises = np.array([_fit(other, _LINES).noise for other in grams]).clip(min=1e-16)
        bounds = _reconciled(bounds) * self._y_scale / self._x_scale**3
        noises = _reconciled(noises) * self._y_scale**2
        second = np.setdiff1d(np.arange(len(self._rows)), first)
        return [np.sort(first), second], bounds, noises

    def _test(self) -> float:
        """The p-value of the F-test for separate quadratic and cubic terms."""
        shared, separate = _fit(self._whole, _SHARED), _fit(self._whole, _SEPARATE)
        if not np.isfinite(separate.last_at_most):
            raise _too_few_values()
        # Without noise, both sums of squares are rounding error unless the arms really differ.
        rounding = 1e-13 * len(self._rows)
        gain = max(shared.squares - separate.squares - rounding, 0.0)
        statistic = gain / 2 / ((separate.squares + rounding) / separate.spare_rows)
        return float(fdtrc(2, separate.spare_rows, statistic))

    def _bound(self, gram: Floats) -> float:
        models = [_SHARED] if self.is_shared else [_CONTROL, _TREATED]
        return max(self._floor, *(6 * _fit(gram, model).last_at_most for model in models))


def _fit(gram: Floats, model: Floats) -> _Fit:
    n_rows = gram[0, 0] * model[0].any() + gram[5, 5] * model[5].any()
    gram, size = model.T @ gram @ model, model.shape[1] - 1
    whiten = whitener(gram[:-1, :-1])
    explained = gram[-1, :-1] @ whiten
    squares = max(gram[-1, -1] - explained @ explained, 0.0)
    if whiten.shape[1] < size or n_rows <= size:
        return _Fit(squares, 1.0, np.inf)
    std_error = np.sqrt(squares / (n_rows - size) * whiten[-1] @ whiten[-1])
    return _Fit(squares, n_rows - size, abs(whiten[-1] @ explained) + 1.96 * std_error)


def _ratio(pair: Floats) -> float:
    return pair.max() / pair.min() if pair.min() > 0 else 1.0


def _reconciled(pair: Floats) -> Floats:
    return pair if _ratio(pair) <= _CLOSE else np.full(2, pair.max())


def _too_few_values() -> ValueError:
    return ValueError(
        "PartiallyLinearRD fits cubics to random halves of each arm, and an arm has too few rows "
        "or distinct values for that: it needs about 10 and 4. Use OptimizedRD with a bound."
    )
