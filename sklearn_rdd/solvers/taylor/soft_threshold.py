"""The program behind the Taylor class, solved by Newton's method.

The least favourable function is a polynomial, soft-thresholded at t times the remainder that each
point is allowed. With u = a'theta for the regressors a of the moment conditions, it is

    G_i = sign(u_i) * (|u_i| - t * remainder_i)_+,

and what is left of the minimax program is

    minimise  (sum_i precision_i * G_i² + t²) / 2  -  target'theta,

which is smooth, convex and has a handful of unknowns. Covariates that vary among tied rows add
theta' within_gram theta / 2, since no function of the running variable can offset that part.
The weights are precision_i * G_i. A point is *active* if its G_i is not zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from sklearn_rdd._algebra import Regressors, whitener
from sklearn_rdd._typing import Floats

# Weights from an unfinished solve are still certified, so this limit can cost only length.
_MAX_STEPS = 60
# Newton's method stops when the decrease that it predicts is rounding error in the objective.
_NEGLIGIBLE_DECREASE = 1e-13
# Added to the whitened Hessian. It turns a direction that no active point sees into a long step.
_RIDGE = 1e-11
# The best part of such a step may be tiny, so its length is found to a relative accuracy alone.
_LENGTH_RTOL = 1e-9
_LENGTH_XTOL = 1e-30
# The multiples of t at which the lower bound is tried: from barely above 1 to 2, two to a decade.
_T_MULTIPLES = 1 + np.geomspace(1e-9, 1, 19)


@dataclass(frozen=True)
class SoftThreshold:
    """The problem above. Its `unknowns` are one vector: theta followed by t."""

    regressors: Regressors
    target: Floats
    precision: Floats
    remainder: Floats
    within_gram: Floats

    def values(self, unknowns: Floats) -> Floats:
        """G at each point."""
        theta, t = split_unknowns(unknowns)
        return _soft_threshold(self.regressors.combine(theta), t * self.remainder)

    def lower_bound(self, unknowns: Floats) -> float:
        """A worst-case MSE that no linear estimator beats.

        It is (target'theta)² / (sum_i precision_i * G_i² + t² + theta' within_gram theta), for
        any theta and t. After a softened solve, a slightly larger t gives the best.
        """
        theta, t = split_unknowns(unknowns)
        t = abs(t)
        polynomial = self.regressors.combine(theta)

        # A larger t makes no other point active.
        is_active = np.abs(polynomial) > t * self.remainder
        polynomial = polynomial[is_active]
        remainder = self.remainder[is_active]
        precision = self.precision[is_active]

        costs = []
        for larger_t in t * _T_MULTIPLES:
            values = _soft_threshold(polynomial, larger_t * remainder)
            costs.append(precision @ values**2 + larger_t**2)
        cost = min(costs) + theta @ self.within_gram @ theta

        if cost > 0:
            return float((self.target @ theta) ** 2 / cost)
        return 0.0

    def minimise(self, unknowns: Floats) -> Floats:
        """The minimum, from these unknowns. All zeros means to start from least squares."""
        whiten = whitener(self.regressors.gram(self.precision) + self.within_gram)
        if not unknowns.any():
            # Least squares is the minimum over theta at t = 0.
            least_squares = whiten @ (self.target @ whiten)
            unknowns = np.append(least_squares, 0.0)

        for _step in range(_MAX_STEPS):
            step, decrease = self._newton_step(unknowns, whiten)
            theta, _ = split_unknowns(unknowns)
            # Written so that a decrease of NaN stops the search too.
            if not decrease > _NEGLIGIBLE_DECREASE * abs(self.target @ theta):
                break
            unknowns = unknowns + self._step_length(unknowns, step) * step
        return unknowns

    def _newton_step(self, unknowns: Floats, whiten: Floats) -> tuple[Floats, float]:
        """The step, and -gradient'step, which is twice the decrease that it predicts.

        The system is solved for z, with theta = whiten @ z, where it is well conditioned.
        """
        values = self.values(unknowns)
        gradient = self._gradient(unknowns, values, whiten)
        hessian = self._hessian(values, whiten)

        inverse_root = whitener(hessian)
        whitened_step = -inverse_root @ (gradient @ inverse_root)
        decrease = -float(gradient @ whitened_step)

        z_step, t_step = split_unknowns(whitened_step)
        return np.append(whiten @ z_step, t_step), decrease

    def _gradient(self, unknowns: Floats, values: Floats, whiten: Floats) -> Floats:
        """The objective's gradient in (z, t). Before whitening, its parts are

        theta:  sum_i weight_i * a_i + within_gram theta - target,
        t:      t - sum_i |weight_i| * remainder_i.

        So at the minimum the weights meet the moment conditions, and t is their worst-case bias.
        """
        theta, t = split_unknowns(unknowns)
        weights = self.precision * values

        in_theta = self.regressors.sums(weights) + self.within_gram @ theta - self.target
        in_t = t - np.abs(weights) @ self.remainder
        return np.append(in_theta @ whiten, in_t)

    def _hessian(self, values: Floats, whiten: Floats) -> Floats:
        """The objective's Hessian in (z, t). Before whitening, with sums over the active points,

        theta, theta:  sum_i precision_i * a_i a_i' + within_gram,
        theta, t:      -sum_i precision_i * sign(G_i) * remainder_i * a_i,
        t, t:          1 + sum_i precision_i * remainder_i².
        """
        active_precision = np.where(values != 0, self.precision, 0.0)

        z_z = whiten.T @ (self.regressors.gram(active_precision) + self.within_gram) @ whiten
        z_z += _RIDGE * np.eye(len(z_z))
        z_t = -self.regressors.sums(active_precision * np.sign(values) * self.remainder) @ whiten
        t_t = 1 + active_precision @ self.remainder**2
        return np.block([[z_z, z_t[:, None]], [z_t, t_t]])

    def _step_length(self, unknowns: Floats, step: Floats) -> float:
        """The part of the step, at most all of it, at which the objective is least."""
        theta, _ = split_unknowns(unknowns)
        theta_step, t_step = split_unknowns(step)
        polynomial = self.regressors.combine(theta)
        polynomial_step = self.regressors.combine(theta_step)

        def slope(length: float) -> float:
            """The gradient at this length, times the step. It rises with the length."""
            new_theta, new_t = split_unknowns(unknowns + length * step)
            new_polynomial = polynomial + length * polynomial_step
            weights = self.precision * _soft_threshold(new_polynomial, new_t * self.remainder)

            through_values = weights @ polynomial_step
            through_theta = (self.within_gram @ new_theta - self.target) @ theta_step
            through_t = (new_t - np.abs(weights) @ self.remainder) * t_step
            return float(through_values + through_theta + through_t)

        # Either the objective falls all the way, or rounding hides its fall at the start.
        if slope(1.0) <= 0 or slope(0.0) >= 0:
            return 1.0
        return brentq(slope, 0.0, 1.0, xtol=_LENGTH_XTOL, rtol=_LENGTH_RTOL, disp=False)


def split_unknowns(unknowns: Floats) -> tuple[Floats, float]:
    """theta and t."""
    return unknowns[:-1], unknowns[-1]


def _soft_threshold(values: Floats, threshold: Floats) -> Floats:
    """Move each value towards zero by its threshold, and no further than zero."""
    magnitude = (np.abs(values) - threshold).clip(min=0)
    return np.copysign(magnitude, values)
