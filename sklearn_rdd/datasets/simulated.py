"""Simulated designs with the cutoff at 0.

Each returns a Bunch with `X`, `y`, `treatment`, the true `effect` at the cutoff, and `bound`, the
true largest second derivative. `random_state` is anything that `numpy.random.default_rng` takes.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from sklearn.utils import Bunch

from sklearn_rdd._typing import Floats
from sklearn_rdd.data.parameters import check_choice, check_integer, check_number

# Coefficients of 1, x, x², ... below and above the cutoff. The first three are from Calonico,
# Cattaneo and Titiunik (2014), and "ik" is from Imbens and Kalyanaraman (2012).
_MEANS = {
    "cct1": ([0.48, 1.27, 7.18, 20.21, 21.54, 7.33], [0.52, 0.84, -3, 7.99, -9.01, 3.56]),
    "cct2": ([3.71, 2.3, 3.28, 1.45, 0.23, 0.03], [0.26, 18.49, -54.81, 74.3, -45.02, 9.83]),
    "cct3": ([0.48, 1.27, -3.59, 14.147, 23.694, 10.995], [0.52, 0.84, -0.3, -2.397, -0.901, 3.56]),
    "ik": ([0.0, 0.0, 3.0], [0.0, 0.0, 4.0]),
    "noise": ([0.0], [0.0]),
}
# The standard deviation of the noise in those papers' simulations.
_PUBLISHED_NOISE_SD = 0.1295

# In "tails", x has a mean but no variance, so a few rows lie very far from the cutoff.
_TAILS_DEGREES_OF_FREEDOM = 1.5
# The largest value of |tanh″(x)| = 2 |t| (1 − t²), where t = tanh(x). It is at t² = 1/3.
_TANH_CURVATURE = 4 / 27**0.5

# In `make_fuzzy`, take-up would reach 0.3 with no jump, and a probability cannot pass 1.
_MAX_FIRST_STAGE = 0.7


def make_sharp(
    n_samples: int = 500,
    *,
    design: str = "cct1",
    n_values: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """One of the field's standard designs, "cct1", "cct2", "cct3", "ik" and "noise"; or "tails".

    x is 2 Beta(2, 4) - 1 and the noise has sd 0.1295, except in "noise", where x is uniform on
    [-1, 1] and y is standard normal. With `n_values`, x is rounded to the midpoints of that many
    equal bins before y is drawn. In "tails", x is Student's t with 1.5 degrees of freedom, the mean
    is tanh(x) and the noise has sd 0.3. The Bunch also has `kink`, the change of slope.

    Examples
    --------
    >>> from sklearn_rdd.datasets import make_sharp
    >>> make_sharp(design="cct2", random_state=0).effect
    -3.45
    """
    check_choice(design, "design", [*_MEANS, "tails"])
    rng = np.random.default_rng(random_state)
    n_samples = check_integer(n_samples, "n_samples", low=1)

    if design == "tails":
        if n_values is not None:
            raise ValueError('The design "tails" has no range to cut into n_values bins.')
        return _make_tails(n_samples, rng)

    x: Floats
    if design == "noise":
        x = rng.uniform(-1, 1, n_samples)
        noise_sd = 1.0
    else:
        x = 2 * rng.beta(2, 4, n_samples) - 1
        noise_sd = _PUBLISHED_NOISE_SD
    if n_values is not None:
        x = _round_to_midpoints(x, check_integer(n_values, "n_values", low=2))

    control_coef, treated_coef = _MEANS[design]
    control_mean = Polynomial(control_coef)
    treated_mean = Polynomial(treated_coef)

    treatment = x >= 0
    mean = np.where(treatment, treated_mean(x), control_mean(x))
    y = mean + rng.normal(0, noise_sd, n_samples)

    control_bound = _largest_curvature(control_mean, -1, 0)
    treated_bound = _largest_curvature(treated_mean, 0, 1)
    return Bunch(
        X=x[:, None],
        y=y,
        treatment=treatment,
        effect=float(treated_mean(0) - control_mean(0)),
        kink=float(treated_mean.deriv()(0) - control_mean.deriv()(0)),
        bound=max(control_bound, treated_bound),
    )


def make_two_scores(
    n_samples: int = 2000, *, noise: float = 1.0, random_state: Any = None
) -> Bunch:
    """Two scores, uniform on a square. Rows with both at least 0 are treated, with effect 0.5.

    Examples
    --------
    >>> from sklearn_rdd.datasets import make_two_scores
    >>> make_two_scores(100, random_state=0).X.shape
    (100, 2)
    """
    rng = np.random.default_rng(random_state)
    n_samples = check_integer(n_samples, "n_samples", low=1)
    noise_sd = check_number(noise, "noise")

    X = rng.uniform(-1, 1, (n_samples, 2))
    treatment = (X >= 0).all(axis=1)

    # The mean's Hessian is diag(−sin x₁, −cos x₂), whose norm is at most 1.
    effect = 0.5
    mean = np.sin(X[:, 0]) + np.cos(X[:, 1]) + effect * treatment
    y = mean + rng.normal(0, noise_sd, n_samples)
    return Bunch(X=X, y=y, treatment=treatment, effect=effect, bound=1.0)


def make_fuzzy(
    n_samples: int = 2000, *, first_stage: float = 0.5, random_state: Any = None
) -> Bunch:
    """Take-up jumps by `first_stage` and has an effect of 1. Those keener on it do better anyway.

    The Bunch also has `takeup`, and `takeup_bound` for the second derivative of its mean.

    Examples
    --------
    >>> from sklearn_rdd.datasets import make_fuzzy
    >>> make_fuzzy(100, random_state=0).takeup.shape
    (100,)
    """
    rng = np.random.default_rng(random_state)
    n_samples = check_integer(n_samples, "n_samples", low=1)
    first_stage = check_number(first_stage, "first_stage", high=_MAX_FIRST_STAGE)

    x = rng.uniform(-1, 1, n_samples)
    treatment = x >= 0
    # Its second derivative is −2 on one side and 2 on the other, which is the hard case for bias.
    bend = x * np.abs(x)

    # Reluctance lowers both take-up and the outcome, so it confounds a plain comparison.
    reluctance = rng.uniform(size=n_samples)
    takeup_probability = 0.2 + 0.1 * bend + first_stage * treatment
    takeup = (reluctance < takeup_probability).astype(float)
    noise = rng.normal(0, 0.3, n_samples)
    y = takeup + 0.4 * bend + 3 * (0.5 - reluctance) + noise

    # Mean take-up has 0.1 of the bend, and the mean of y 0.1 + 0.4. The bounds are twice that.
    return Bunch(
        X=x[:, None],
        y=y,
        takeup=takeup,
        treatment=treatment,
        effect=1.0,
        bound=1.0,
        takeup_bound=0.2,
    )


def _make_tails(n_samples: int, rng: np.random.Generator) -> Bunch:
    x = rng.standard_t(_TAILS_DEGREES_OF_FREEDOM, n_samples)
    y = np.tanh(x) + rng.normal(0, 0.3, n_samples)
    return Bunch(X=x[:, None], y=y, treatment=x >= 0, effect=0.0, kink=0.0, bound=_TANH_CURVATURE)


def _round_to_midpoints(x: Floats, n_bins: int) -> Floats:
    """The midpoint of each value's bin, among so many equal bins of [-1, 1]."""
    bin_width = 2 / n_bins
    bin_number = np.floor((x + 1) / bin_width)
    bins_from_centre = bin_number + 0.5 - n_bins / 2
    return bins_from_centre * bin_width


def _largest_curvature(mean: Polynomial, low: float, high: float) -> float:
    """The largest |μ″| on [low, high], which is at an end or where μ‴ is 0."""
    # Complex or outside roots become other points of the interval, which do no harm.
    stationary_points = mean.deriv(3).roots().real.clip(low, high)
    candidates = np.append(stationary_points, [low, high])
    second_derivative = mean.deriv(2)
    return float(np.abs(second_derivative(candidates)).max())
