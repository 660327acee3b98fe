"""Simulated designs with the cutoff at 0.

Each returns a Bunch with `X`, `y`, `treatment`, the true `effect` at the cutoff, and `bound`, the
true largest second derivative. `random_state` is anything that `numpy.random.default_rng` takes.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from sklearn.utils import Bunch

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
    rng, n = np.random.default_rng(random_state), check_integer(n_samples, "n_samples", low=1)
    if design == "tails":
        if n_values is not None:
            raise ValueError('The design "tails" has no range to cut into n_values bins.')
        x = rng.standard_t(1.5, n)
        y = np.tanh(x) + rng.normal(0, 0.3, n)
        return Bunch(X=x[:, None], y=y, treatment=x >= 0, effect=0.0, kink=0.0, bound=4 / 27**0.5)
    x = rng.uniform(-1, 1, n) if design == "noise" else 2 * rng.beta(2, 4, n) - 1
    if n_values is not None:
        step = 2 / check_integer(n_values, "n_values", low=2)
        x = (np.floor((x + 1) / step) + 0.5 - n_values / 2) * step
    below, above = (Polynomial(coefficients) for coefficients in _MEANS[design])
    noise = rng.normal(0, 1 if design == "noise" else 0.1295, n)
    return Bunch(
        X=x[:, None],
        y=np.where(x >= 0, above(x), below(x)) + noise,
        treatment=x >= 0,
        effect=float(above(0) - below(0)),
        kink=float(above.deriv()(0) - below.deriv()(0)),
        bound=max(_largest_curvature(below, -1, 0), _largest_curvature(above, 0, 1)),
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
    rng, n = np.random.default_rng(random_state), check_integer(n_samples, "n_samples", low=1)
    X = rng.uniform(-1, 1, (n, 2))
    treatment = (X >= 0).all(axis=1)
    mean = np.sin(X[:, 0]) + np.cos(X[:, 1]) + 0.5 * treatment
    y = mean + rng.normal(0, check_number(noise, "noise"), n)
    return Bunch(X=X, y=y, treatment=treatment, effect=0.5, bound=1.0)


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
    rng, n = np.random.default_rng(random_state), check_integer(n_samples, "n_samples", low=1)
    x, reluctance = rng.uniform(-1, 1, n), rng.uniform(size=n)
    jump = check_number(first_stage, "first_stage", high=0.7)
    # Bent opposite ways on the two sides, which is the hard case for bias.
    bend = x * np.abs(x)
    takeup = (reluctance < 0.2 + 0.1 * bend + jump * (x >= 0)).astype(float)
    y = takeup + 0.4 * bend + 3 * (0.5 - reluctance) + rng.normal(0, 0.3, n)
    return Bunch(
        X=x[:, None], y=y, takeup=takeup, treatment=x >= 0, effect=1.0, bound=1.0, takeup_bound=0.2
    )


def _largest_curvature(mean: Polynomial, low: float, high: float) -> float:
    turns = mean.deriv(3).roots().real.clip(low, high)
    return float(np.abs(mean.deriv(2)(np.append(turns, [low, high]))).max())
