"""Minimax weights for the Taylor class, by Newton's method.

The least favourable function is a polynomial, soft-thresholded at t times the remainder that each
point is allowed. With u = a'theta for the regressors a of the moment conditions, what is left is

    minimise  (sum_i precision_i * (|u_i| - t * remainder_i)_+² + t²) / 2  -  target'theta,

which is smooth, convex and has a handful of unknowns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial

import numpy as np
from scipy.optimize import brentq

from sklearn_rdd._algebra import Regressors, whitener
from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.solvers.moments import Moments
from sklearn_rdd.solvers.pilot import least_squares_proposal, pilot_reach, pilot_weights

_MAX_STAGES = 24
_MAX_STEPS = 60


def remainders(design: Design, order: int, bound: float) -> Floats:
    """How far the mean may be from its Taylor polynomial at each point."""
    return bound * design.distance**order / factorial(order)


def propose_taylor_weights(design: Design, order: int, bound: float) -> Iterator[Proposal]:
    moments = Moments(order)
    if bound == 0:
        yield least_squares_proposal(design, moments)
        return
    pilot, reach = pilot_weights(design, moments, pilot_reach(design, order, bound))
    yield Proposal(pilot)

    remainder = remainders(design, order, bound)
    regressors, target = moments.system(design, np.abs(pilot))
    whole = _Program(regressors, target, design.precision, remainder)
    rows = reach.times(2).holding(design, 2 * order + 3).rows(design)
    # Where precision * remainder² is large the problem is all but a linear program, on which
    # Newton's steps are tiny. So cap that stiffness, and lift the cap in stages. The pilot's
    # points are softened alike, which keeps the polynomial well determined.
    level = remainder.copy()
    for arm in design.arms:
        level[arm] = level[arm].clip(min=remainder[arm][pilot[arm] != 0].max())
    stiffness, cap = design.precision * level**2, 1.0
    unknowns: Floats = np.zeros(len(target) + 1)
    for _ in range(_MAX_STAGES):
        precision = design.precision[rows] / (1 + stiffness[rows] / cap)
        program = _Program(regressors.take(rows), target, precision, remainder[rows])
        unknowns = program.minimise(unknowns)
        values = whole.values(unknowns)
        weights = moments.restore(design.take(rows), precision * values[rows])
        if weights is not None:
            yield Proposal(design.spread(weights, rows), whole.lower_bound(unknowns))
        left_out = np.setdiff1d(np.flatnonzero(values), rows, assume_unique=True)
        if len(left_out):
            rows = np.union1d(rows, left_out)
        else:
            cap *= 10


@dataclass(frozen=True)
class _Program:
    """The problem above. Its unknowns are theta followed by t."""

    regressors: Regressors
    target: Floats
    precision: Floats
    remainder: Floats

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
        return float((self.target @ unknowns[:-1]) ** 2 / cost) if cost > 0 else 0.0

    def minimise(self, unknowns: Floats) -> Floats:
        whiten = whitener(self.regressors.gram(self.precision))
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
            (self.regressors.sums(weights) - self.target) @ whiten,
            t - np.abs(weights) @ self.remainder,
        )
        cross = -self.regressors.sums(active * np.sign(values) * self.remainder) @ whiten
        # The ridge turns a direction that no active point sees into a long step along it.
        own = whiten.T @ self.regressors.gram(active) @ whiten + 1e-11 * np.eye(len(cross))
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
            return float(weights @ change - self.target @ step[:-1] + in_t * step[-1])

        if slope(1.0) <= 0 or slope(0.0) >= 0:
            return 1.0
        return brentq(slope, 0.0, 1.0, xtol=1e-30, rtol=1e-9, disp=False)


def _shrink(values: Floats, threshold: Floats) -> Floats:
    return np.copysign((np.abs(values) - threshold).clip(min=0), values)
