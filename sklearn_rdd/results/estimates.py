"""An estimate with its confidence set: one weighted sum, or the ratio of two."""

from dataclasses import dataclass
from math import inf, isnan, nan
from typing import Any, NoReturn

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.parameters import check_choice, check_confidence_level, check_number
from sklearn_rdd.exceptions import NotApplicableError
from sklearn_rdd.inference.intervals import half_width, one_sided_width, p_value
from sklearn_rdd.inference.ratio_set import Pieces, Stage, ratio_set
from sklearn_rdd.inference.scores import AnyScores
from sklearn_rdd.results.summary import Line, show_interval, show_level


@dataclass(frozen=True, eq=False)
class LinearEstimate:
    """`value` is `weights @ y + offset`, and its bias is at most `max_bias` in size."""

    # NaN for a plan, which has no outcomes.
    value: float
    max_bias: float
    std_error: float
    confidence_level: float
    # For every row of the input.
    weights: Floats
    offset: float = 0.0
    # What the standard error is made of, for combining this estimate with others.
    scores: AnyScores | None = None
    # The control and the treated mean (or slope) at the cutoff.
    arm_means: tuple[float, float] | None = None

    @property
    def half_width(self) -> float:
        return half_width(self.max_bias, self.std_error, self.confidence_level)

    @property
    def p_value(self) -> float:
        if isnan(self.value):
            return nan
        return p_value(self.value, self.max_bias, self.std_error)

    def conf_int(self, level: Any = None, alternative: str = "two-sided") -> tuple[float, float]:
        check_choice(alternative, "alternative", ("two-sided", "less", "greater"))
        level = self.confidence_level if level is None else check_confidence_level(level)

        if alternative == "two-sided":
            width = half_width(self.max_bias, self.std_error, level)
            return self.value - width, self.value + width

        width = one_sided_width(self.max_bias, self.std_error, level)
        if alternative == "less":
            return -inf, self.value + width
        return self.value - width, inf

    def conf_set(self, level: Any = None) -> Pieces:
        return [self.conf_int(level)]

    def power(self, effect: Any) -> float:
        """The least chance that the interval excludes 0: the bias may pull the estimate to 0."""
        size = abs(check_number(effect, "effect", low=-inf))
        mean = max(size - self.max_bias, 0.0)
        if self.std_error == 0:
            return float(mean > self.half_width)
        return self._chance_to_exclude_zero(mean / self.std_error)

    def detectable_effect(self, power: Any) -> float:
        """The least size of an effect that has this power."""
        power = check_number(power, "power (0.8 for 80%)", high=1.0, strict=True)
        if self.std_error == 0:
            return self.max_bias + self.half_width
        if self._chance_to_exclude_zero(0.0) >= power:
            return 0.0

        # One standard error past the point where the near tail alone gives the power.
        enough = self.half_width / self.std_error + ndtri(power) + 1
        z_score = brentq(lambda z: self._chance_to_exclude_zero(z) - power, 0, enough)
        return self.max_bias + z_score * self.std_error

    def _chance_to_exclude_zero(self, z_score: float) -> float:
        """Φ(z − h) + Φ(−z − h), with the estimate's mean z and the half-width h in errors."""
        critical_value = self.half_width / self.std_error
        return float(ndtr(z_score - critical_value) + ndtr(-z_score - critical_value))

    def record(self) -> dict[str, Any]:
        """Its columns of a table."""
        width = self.half_width
        return {
            "estimate": self.value,
            "std_error": self.std_error,
            "max_bias": self.max_bias,
            "half_width": width,
            "conf_low": self.value - width,
            "conf_high": self.value + width,
            "p_value": self.p_value,
            "confidence_level": self.confidence_level,
        }

    def summary_lines(self) -> list[Line]:
        interval = f"{show_level(self.confidence_level)} interval"
        if isnan(self.value):
            lines = [("Estimate", "none without y"), (interval, f"± {self.half_width:.4g}")]
        else:
            lines = [
                ("Estimate", f"{self.value:.4g}"),
                (interval, show_interval(*self.conf_int())),
                ("p-value", f"{self.p_value:.2g}"),
            ]
        return [
            *lines,
            ("Standard error", f"{self.std_error:.4g}"),
            ("Maximum bias", f"{self.max_bias:.4g}"),
        ]


@dataclass(frozen=True, eq=False)
class InvertedSet:
    """A ratio of two jumps, with every value that a bias-aware test does not reject."""

    numerator: LinearEstimate
    denominator: LinearEstimate
    # At the numerator's confidence level.
    pieces: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, numerator: LinearEstimate, denominator: LinearEstimate) -> "InvertedSet":
        pieces = _invert(numerator, denominator, numerator.confidence_level)
        return cls(numerator, denominator, tuple(pieces))

    @property
    def value(self) -> float:
        if self.denominator.value == 0:
            return nan
        return self.numerator.value / self.denominator.value

    @property
    def confidence_level(self) -> float:
        return self.numerator.confidence_level

    @property
    def p_value(self) -> float:
        """The ratio is zero exactly when its numerator is."""
        return self.numerator.p_value

    def conf_set(self, level: Any = None) -> Pieces:
        if level in (None, self.confidence_level):
            return list(self.pieces)
        return _invert(self.numerator, self.denominator, check_confidence_level(level))

    def conf_int(self, level: Any = None, alternative: str = "two-sided") -> tuple[float, float]:
        """The hull of the set."""
        if alternative != "two-sided":
            raise ValueError(f"FuzzyRD has only two-sided sets; got alternative={alternative!r}.")

        ends = [float(end) for piece in self.conf_set(level) for end in piece]
        return min(ends, default=nan), max(ends, default=nan)

    def power(self, effect: Any) -> NoReturn:
        raise NotApplicableError(
            "power does not support FuzzyRD, where it depends on the true first stage. Use "
            "reduced_form_.power(effect * first_stage), with the first stage that you expect."
        )

    def detectable_effect(self, power: Any) -> NoReturn:
        raise NotApplicableError(
            "detectable_effect does not support FuzzyRD, where it depends on the true first stage. "
            "Divide reduced_form_.detectable_effect() by the first stage that you expect."
        )

    def record(self) -> dict[str, Any]:
        """A standard error and a bias would not hold under a weak first stage."""
        low, high = self.conf_int()
        return {
            "estimate": self.value,
            "std_error": nan,
            "max_bias": nan,
            "half_width": (high - low) / 2,
            "conf_low": low,
            "conf_high": high,
            "p_value": self.p_value,
            "confidence_level": self.confidence_level,
        }

    def summary_lines(self) -> list[Line]:
        lines = [
            ("Estimate", f"{self.value:.4g}"),
            (f"{show_level(self.confidence_level)} set", self._show_pieces()),
            ("p-value", f"{self.p_value:.2g}"),
        ]
        for label, stage in (("First stage", self.denominator), ("Reduced form", self.numerator)):
            lines.append((label, f"{stage.value:.4g} {show_interval(*stage.conf_int())}"))
        return lines

    def _show_pieces(self) -> str:
        text = " and ".join(show_interval(*piece) for piece in self.pieces)
        if self.pieces == ((-inf, inf),):
            return f"the whole line, {text}"
        if len(self.pieces) == 2:
            return f"two rays, {text}"
        return text or "empty"


def _invert(numerator: LinearEstimate, denominator: LinearEstimate, level: float) -> Pieces:
    if numerator.scores is None or denominator.scores is None:
        raise ValueError("Version 0.1.0 stored this fit's set at one level only. Fit it again.")

    reduced_form = Stage(numerator.value, numerator.max_bias, numerator.scores)
    first_stage = Stage(denominator.value, denominator.max_bias, denominator.scores)
    return ratio_set(reduced_form, first_stage, level)
