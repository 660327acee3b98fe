"""The moment conditions: weights have a finite bias only if they reproduce low polynomials.

A bound on the k-th derivative leaves polynomials of degree below k free to be of any size. So
the weights must estimate the effect exactly for each such polynomial p:

    jump              sum over an arm of weight_i * p(x_i) = ±p(0)     (+ if treated, - if not)
    kink              sum over an arm of weight_i * p(x_i) = ±p'(0)
    boundary average  sum over both arms of weight_i * p(x_i) = 0, and treated weights add up to 1

Covariates' coefficients are free too, so the weighted sum of each covariate must be 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_rdd._algebra import Regressors, centre_and_scale, monomials, whitener
from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design

# A condition holds when its error is below this share of the size of the terms summed.
# Our own weights are held to rounding error; the looser figure admits those of other software.
_ROUNDING_TOLERANCE = 1e-12
_AUDIT_TOLERANCE = 1e-9
# Covariates are scaled to at most 1 in size, so one share of sum(|weights|) serves them all.
_BALANCE_TOLERANCE = 0.01 * _ROUNDING_TOLERANCE
# Huge weights pass any relative test, so the sum that should be ±1 must also be this close to it.
_MAX_EFFECT_ERROR = 1e-3

# Passes after the first take out the rounding error of an ill-conditioned projection.
_MAX_PROJECTIONS = 6
# A weight below this share of the largest is taken for the solver's noise.
_SPECK_SHARE = 1e-6


class _Conditions(NamedTuple):
    """The equations `features @ weights = required_sums`, one to a row."""

    features: Floats
    required_sums: Floats


@dataclass(frozen=True)
class Moments:
    """Conditions for the polynomials of degree below `order`, and for any covariates.

    With `is_top_shared`, the arms have one coefficient on the highest power between them, so
    their two conditions for that power are replaced by their sum.
    """

    order: int
    is_top_shared: bool = False

    def system(self, design: Design, regression_weight: Floats) -> tuple[Regressors, Floats]:
        """Regressors, and the weighted sums that they must have.

        Their basis is well conditioned at the points that have most of the regression weight.
        """
        by_surface = [
            self._surface_conditions(design, rows, sign, regression_weight)
            for rows, sign in design.surfaces
        ]
        if design.target.is_at_cutoff:
            features, required_sums = self._join_arms(design, *by_surface)
        else:
            # The arms share one function, and the treated weights must add up to 1.
            (shared,) = by_surface
            features = np.vstack([shared.features, design.treated])
            required_sums = np.append(shared.required_sums, 1.0)

        if design.covariates is not None:
            n_covariates = design.covariates.shape[1]
            required_sums = np.concatenate([required_sums, np.zeros(n_covariates)])
        return Regressors(features, design.covariates), required_sums

    def _surface_conditions(
        self, design: Design, rows: slice, sign: float, regression_weight: Floats
    ) -> _Conditions:
        """One unknown function's conditions, for the monomials of u = (x - centre) / scale."""
        x = design.x[rows]
        centre, scale = centre_and_scale(x, regression_weight[rows])
        if design.target.is_at_cutoff and (scale == 1).all():
            # A scale of 1 is what comes back when all the regression weight is on one point.
            # That leaves only the distance to the cutoff for a scale.
            scale = np.where(centre != 0, np.abs(centre), 1.0)

        degree = self.order - 1
        features = monomials((x - centre) / scale, degree)
        scaled_cutoff = -centre[None] / scale
        required_sums = sign * monomials(scaled_cutoff, degree)[:, 0]

        if design.target.derivative == 1:
            # The slope of u^j is j u^(j-1) / scale, and that of the constant is 0.
            powers = np.arange(1, self.order)
            slopes = required_sums[:-1] * powers / scale
            required_sums = np.append(0.0, slopes)

        if self.is_top_shared:
            # Back in the units of x, so that a coefficient means the same in both arms.
            top_unit = scale[0] ** degree
            features[-1] *= top_unit
            required_sums[-1] *= top_unit
        return _Conditions(features, required_sums)

    def _join_arms(self, design: Design, control: _Conditions, treated: _Conditions) -> _Conditions:
        """Both arms' conditions in one system, with each arm's features zero in the other arm."""
        control_rows, treated_rows = design.arms
        n_terms = len(control.features)
        features = np.zeros((2 * n_terms, len(design)))
        features[:n_terms, control_rows] = control.features
        features[n_terms:, treated_rows] = treated.features
        required_sums = np.concatenate([control.required_sums, treated.required_sums])
        if not self.is_top_shared:
            return _Conditions(features, required_sums)

        # The treated arm's highest power, which is the last row, joins the control arm's.
        control_top = n_terms - 1
        features[control_top] += features[-1]
        required_sums[control_top] += required_sums[-1]
        return _Conditions(features[:-1], required_sums[:-1])

    def hold(self, design: Design, weights: Floats, tolerance: float = _AUDIT_TOLERANCE) -> bool:
        """Whether the polynomial conditions hold, each relative to the size of its terms.

        For each monomial p, the error of sum_i weight_i * p(x_i) must be at most
        tolerance * sum_i |weight_i * p(x_i)|. Tied points must not be merged first: their weights
        may cancel to mere rounding error.
        """
        if design.target.is_at_cutoff:
            errors, magnitudes = self._errors_by_arm(design, weights)
            # Of the monomials about the cutoff, only x^derivative has an effect other than 0.
            effect_errors = errors[:, design.target.derivative]
        else:
            errors, magnitudes = self._errors_along_boundary(design, weights)
            # These say that the control weights add up to -1, and the treated weights to 1.
            effect_errors = errors[[0, -1]]

        are_errors_small = (np.abs(errors) <= tolerance * magnitudes).all()
        return bool(are_errors_small and np.abs(effect_errors).max() < _MAX_EFFECT_ERROR)

    def _errors_by_arm(self, design: Design, weights: Floats) -> tuple[Floats, Floats]:
        """The conditions' errors and the sizes of their terms, each of shape (arms, monomials)."""
        arm_errors = []
        arm_magnitudes = []
        for rows, sign in design.surfaces:
            error, magnitude = self._monomial_sums(design.x[rows], weights[rows])
            error[design.target.derivative] -= sign
            arm_errors.append(error)
            arm_magnitudes.append(magnitude)

        errors = np.array(arm_errors)
        magnitudes = np.array(arm_magnitudes)
        if self.is_top_shared:
            errors[:, -1] = errors[:, -1].sum()
            magnitudes[:, -1] = magnitudes[:, -1].sum()
        return errors, magnitudes

    def _errors_along_boundary(self, design: Design, weights: Floats) -> tuple[Floats, Floats]:
        """The errors and the sizes of their terms: for each monomial, then the treated weights."""
        # The cutoff plays no part. About a far origin, huge terms would excuse any error.
        centre, _ = centre_and_scale(design.x, np.abs(weights))
        errors, magnitudes = self._monomial_sums(design.x - centre, weights)

        _, treated_rows = design.arms
        treated_error = weights[treated_rows].sum() - 1
        constant_magnitude = magnitudes[0]
        return np.append(errors, treated_error), np.append(magnitudes, constant_magnitude)

    def _monomial_sums(self, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """sum_i weight_i * p(x_i) and sum_i |weight_i * p(x_i)|, for each monomial p."""
        features = monomials(x, self.order - 1)
        sums = features @ weights
        magnitudes = np.abs(features, out=features) @ np.abs(weights)
        return sums, magnitudes

    def restore(self, design: Design, weights: Floats) -> Floats | None:
        """Nearby weights that meet the conditions to rounding error; None if there are none.

        Each weight changes in proportion to its size, so that a zero stays a zero.
        """
        if not np.isfinite(weights).all():
            return None

        restored = self.project(design, weights, np.abs(weights))
        if restored is not None:
            return restored

        cleaned = without_specks(weights)
        return self.project(design, cleaned, np.abs(cleaned))

    def least_squares(self, design: Design, regression_weight: Floats) -> Floats | None:
        """The weights of the polynomial regression with these regression weights."""
        return self.project(design, np.zeros(len(design)), regression_weight)

    def project(self, design: Design, gamma: Floats, regression_weight: Floats) -> Floats | None:
        """The weights nearest to `gamma` that meet the conditions; None if there are none.

        Distance is sum(change² / regression_weight). For regressors A and regression weights R,

            change = R A (A' R A)⁻¹ (required sums - A' gamma).
        """
        regressors, required_sums = self.system(design, regression_weight)
        whiten = whitener(regressors.gram(regression_weight))

        for _ in range(_MAX_PROJECTIONS):
            shortfall = required_sums - regressors.sums(gamma)
            coefficients = whiten @ (shortfall @ whiten)
            gamma = gamma + regression_weight * regressors.combine(coefficients)
            if self._hold_to_rounding_error(design, gamma):
                return gamma

        # Beside rows at the cutoff, a lone other value must get a weight of exactly zero.
        gamma = without_specks(gamma)
        if self._hold_to_rounding_error(design, gamma):
            return gamma
        return None

    def _hold_to_rounding_error(self, design: Design, weights: Floats) -> bool:
        return self.hold(design, weights, _ROUNDING_TOLERANCE) and _is_balanced(design, weights)


def without_specks(weights: Floats) -> Floats:
    """The weights, with the tiniest set to zero.

    Beside a mass point, specks of solver noise may be all that breaks the conditions.
    """
    magnitudes = np.abs(weights)
    return np.where(magnitudes > _SPECK_SHARE * magnitudes.max(), weights, 0.0)


def _is_balanced(design: Design, weights: Floats) -> bool:
    """Whether the weighted sum of each covariate is zero, to rounding error."""
    if design.covariates is None:
        return True

    imbalance = np.abs(design.covariates.T @ weights).max()
    return bool(imbalance <= _BALANCE_TOLERANCE * np.abs(weights).sum())
