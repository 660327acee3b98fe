"""Seeded running variables of awkward kinds, with the cutoff at 0."""

import numpy as np

KINDS = ["continuous", "integer", "ties", "mass_point", "hole", "cauchy", "lopsided"]


def draw_x(kind, n, rng):
    if kind == "continuous":
        return rng.normal(size=n)
    if kind == "integer":
        return rng.integers(-12, 13, size=n).astype(float)
    if kind == "ties":
        values = np.concatenate([-rng.uniform(size=7), rng.uniform(size=7)])
        return np.concatenate([values, rng.choice(values, n - 14, p=rng.dirichlet(np.ones(14)))])
    if kind == "mass_point":
        return rng.uniform(-1, 1, n) * (rng.uniform(size=n) > 0.3)
    if kind == "hole":
        return rng.choice([-1, 1], n) * rng.uniform(0.3, 1, n)
    if kind == "cauchy":
        return rng.standard_cauchy(n)
    if kind == "lopsided":
        return np.concatenate([-rng.exponential(0.05, 12), rng.exponential(2, n - 12)])
    raise ValueError(kind)


def natural_bound(x, order):
    """The bound at which the mean moves by one noise unit over the data's typical size."""
    return np.median(np.abs(x[x != 0])) ** -order


def simple_data(n=600, seed=0):
    """A jump of 1 in a mean whose second derivative is 2."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return x, (x >= 0) + x**2 + 0.3 * rng.normal(size=n)
