"""The program behind the Taylor class, solved by Newton's method.

The least favourable function is a polynomial, soft-thresholded at t times the remainder that each
point is allowed. With u = a'theta for the regressors a of the moment conditions, what is left is

    minimise  (sum_i precision_i * (|u_i| - t * remainder_i)_+² + t²) / 2  -  target'theta,

which is smooth, convex and has a handful of unknowns. Covariates that vary among tied rows add
theta' within theta / 2, since no function of the running variable can offset that part.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from sklearn_rdd._algebra import Regressors, whitener
from sklearn_rdd._typing import Floats

_MAX_STEPS = 60


@dataclass(frozen=True)
class SoftThreshold:
    """The problem above. Its unknowns are theta followed by t."""

    regressors: Regressors
    target: Floats
    precision: Floats
    remainder: Floats
    within: Floats

    def values(self, unknowns: Floats) -> Floats:
        return _shrink(self.regressors.combine(unknowns[:-1]), unknowns[-1] * self.remainder)

    def lower_bound(self, unknowns: Floats) -> float:
        """Any t gives one. After a softened solve, a slightly larger t gives the best."""
        polynomial, t = self.regressors.combine(unknowns[:-1]), abs(unknowns[-1])
        active = np.abs(polynomial) > t * self.remainder
        polynomial, remainder = polynomial[active], self.remainder[active]
        cost = min(
            self.precision[active] @ _shrink(polynomial, raised * remainder) ** 2 + raised**2
            for raised in t * (1 + np.geomspace(1e-9, 1, 19))
        )
        cost += unknowns[:-1] @ self.within @ unknowns[:-1]
        return float((self.target @ unknowns[:-1]) ** 2 / cost) if cost > 0 else 0.0

    def minimise(self, unknowns: Floats) -> Floats:
        whiten = whitener(self.regressors.gram(self.precision) + self.within)
        if not unknowns.any():
            unknowns = np.append(whiten @ (self.target @ whiten), 0.0)
        for _ in range(_MAX_STEPS):
            step, decrease = self._newton_step(unknowns, whiten)
            if not decrease > 1e-13 * abs(self.target @ unknowns[:-1]):
                break
            unknowns = unknowns + self._step_length(unknowns, step) * step
        return unknowns

    def _newton_step(self, unknowns: Floats, whiten: Floats) -> tuple[Floats, float]:
        values = self.values(unknowns)
        active = self.precision * (values != 0)
        weights, t = self.precision * values, unknowns[-1]
        gradient = np.append(
            (self.regressors.sums(weights) + self.within @ unknowns[:-1] - self.target) @ whiten,
            t - np.abs(weights) @ self.remainder,
        )
        cross = -self.regressors.sums(active * np.sign(values) * self.remainder) @ whiten
        # The ridge turns a direction that no active point sees into a long step along it.
        own = whiten.T @ (self.regressors.gram(active) + self.within) @ whiten
        own += 1e-11 * np.eye(len(cross))
        corner = 1 + active @ self.remainder**2
        inverse_root = whitener(np.block([[own, cross[:, None]], [cross, corner]]))
        step = -inverse_root @ (gradient @ inverse_root)
        return np.append(whiten @ step[:-1], step[-1]), -float(gradient @ step)

    def _step_length(self, unknowns: Floats, step: Floats) -> float:
        start, change = self.regressors.combine(unknowns[:-1]), self.regressors.combine(step[:-1])

        def slope(length: float) -> float:
            t = unknowns[-1] + length * step[-1]
            weights = self.precision * _shrink(start + length * change, t * self.remainder)
            in_t = t - np.abs(weights) @ self.remainder
            pull = self.within @ (unknowns + length * step)[:-1] - self.target
            return float(weights @ change + pull @ step[:-1] + in_t * step[-1])

        if slope(1.0) <= 0 or slope(0.0) >= 0:
            return 1.0
        return brentq(slope, 0.0, 1.0, xtol=1e-30, rtol=1e-9, disp=False)


def _shrink(values: Floats, threshold: Floats) -> Floats:
    return np.copysign((np.abs(values) - threshold).clip(min=0), values)
