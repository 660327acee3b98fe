"""The moment conditions: weights have a finite bias only if they reproduce low polynomials."""

from dataclasses import dataclass

import numpy as np

from sklearn_rdd._algebra import Regressors, centre_and_scale, monomials, whitener
from sklearn_rdd._typing import Floats
from sklearn_rdd.solvers.design import Design

# A condition holds when its error is below this share of the size of the terms summed.
# Our own weights are held to rounding error; the looser figure admits those of other software.
_OWN_TOLERANCE = 1e-12
_AUDIT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Moments:
    """Conditions for the polynomials of degree below `order`, and for any covariates.

    With `is_top_shared`, the arms have one coefficient on the highest power between them.
    """

    order: int
    is_top_shared: bool = False

    def system(self, design: Design, emphasis: Floats) -> tuple[Regressors, Floats]:
        """Regressors and the sums that they must have, in a basis suited to the emphasis."""
        blocks, targets = [], []
        for rows, sign in design.surfaces:
            centre, scale = centre_and_scale(design.x[rows], emphasis[rows])
            if np.array_equal(scale, np.ones_like(scale)):
                # All the emphasis may be on one point, which leaves only the cutoff for scale.
                scale = np.where(centre != 0, np.abs(centre), 1.0) if sign else scale
            block = monomials((design.x[rows] - centre) / scale, self.order - 1)
            target = sign * monomials(-centre[None] / scale, self.order - 1)[:, 0]
            if design.derivative:
                target = np.append(0.0, target[:-1] * np.arange(1, self.order) / scale)
            if self.is_top_shared:
                block[-1] *= scale[0] ** (self.order - 1)
                target[-1] *= scale[0] ** (self.order - 1)
            blocks.append(block)
            targets.append(target)
        features, target = self._stack(design, blocks, targets)
        if design.covariates is not None:
            target = np.concatenate([target, np.zeros(design.covariates.shape[1])])
        return Regressors(features, design.covariates), target

    def _stack(
        self, design: Design, blocks: list[Floats], targets: list[Floats]
    ) -> tuple[Floats, Floats]:
        if not design.target.is_at_cutoff:
            return np.vstack([blocks[0], design.treated]), np.append(targets[0], 1.0)
        size = len(blocks[0])
        features = np.zeros((2 * size, len(design)))
        features[:size, design.arms[0]], features[size:, design.arms[1]] = blocks
        target = np.concatenate(targets)
        if not self.is_top_shared:
            return features, target
        features[size - 1] += features[-1]
        target[size - 1] += target[-1]
        return features[:-1], target[:-1]

    def hold(self, design: Design, weights: Floats, tolerance: float = _AUDIT_TOLERANCE) -> bool:
        """Whether the polynomial conditions hold, each relative to the size of its terms.

        Tied points must not be merged first: their weights may cancel to mere rounding error.
        """
        size = np.abs(weights)
        errors, sizes = [], []
        for rows, sign in design.surfaces:
            x = design.x[rows]
            if not sign:
                x = x - centre_and_scale(x, size)[0]
            features = monomials(x, self.order - 1)
            errors.append(features @ weights[rows])
            errors[-1][design.derivative] -= sign
            sizes.append(np.abs(features, out=features) @ size[rows])
        if not design.target.is_at_cutoff:
            errors.append(np.array([weights[design.arms[1]].sum() - 1]))
            sizes.append(sizes[0][:1])
        elif self.is_top_shared:
            errors[0][-1] = errors[1][-1] = errors[0][-1] + errors[1][-1]
            sizes[0][-1] = sizes[1][-1] = sizes[0][-1] + sizes[1][-1]
        is_small = np.abs(np.concatenate(errors)) <= tolerance * np.concatenate(sizes)
        # However large the weights, they must still add up to an effect.
        return bool(is_small.all() and max(abs(e[design.derivative]) for e in errors) < 1e-3)

    def restore(self, design: Design, weights: Floats) -> Floats | None:
        """Nearby weights that meet the conditions to rounding error; None if there are none."""
        if not np.isfinite(weights).all():
            return None
        restored = self.project(design, weights, np.abs(weights))
        if restored is None:
            cleaned = without_specks(weights)
            restored = self.project(design, cleaned, np.abs(cleaned))
        return restored

    def least_squares(self, design: Design, emphasis: Floats) -> Floats | None:
        """The weights of the polynomial regression with these regression weights."""
        return self.project(design, np.zeros(len(design)), emphasis)

    def project(self, design: Design, weights: Floats, emphasis: Floats) -> Floats | None:
        """Meet the conditions with the least change, measured as sum(change² / emphasis)."""
        regressors, target = self.system(design, emphasis)
        whiten = whitener(regressors.gram(emphasis))
        # Further passes take out the rounding error of an ill-conditioned first one.
        for _ in range(6):
            shortfall = target - regressors.sums(weights)
            weights = weights + emphasis * regressors.combine(whiten @ (shortfall @ whiten))
            if self.hold(design, weights, _OWN_TOLERANCE) and _is_balanced(design, weights):
                return weights
        # Beside rows at the cutoff, a lone other value must get a weight of exactly zero.
        weights = without_specks(weights)
        is_met = self.hold(design, weights, _OWN_TOLERANCE) and _is_balanced(design, weights)
        return weights if is_met else None


def without_specks(weights: Floats) -> Floats:
    """Beside a mass point, specks of solver noise may be all that breaks the conditions."""
    return np.where(np.abs(weights) > 1e-6 * np.abs(weights).max(), weights, 0.0)


def _is_balanced(design: Design, weights: Floats) -> bool:
    """Covariates are scaled to at most 1 in size, so one tolerance serves them all."""
    if design.covariates is None:
        return True
    imbalance = np.abs(design.covariates.T @ weights).max()
    return bool(imbalance <= 0.01 * _OWN_TOLERANCE * np.abs(weights).sum())
