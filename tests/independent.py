"""Calculations of the bias and of the optimum that share no code with the package."""

from math import factorial

import cvxpy as cp
import numpy as np


def merged(x, weights):
    """The distinct points that carry weight, with their total weights."""
    points, place = np.unique(x[weights != 0], axis=0, return_inverse=True)
    return points, np.bincount(place.ravel(), weights[weights != 0])


def surfaces(x, treated, weights, estimand):
    """Each unknown function's rows, with x measured from a point where it is expanded."""
    if estimand == "weighted":
        return [(np.ones(len(x), dtype=bool), x - x[np.abs(weights).argmax()])]
    return [(~treated, x), (treated, x)]


def moment_error(x, treated, weights, order, estimand="point"):
    """The largest error in the moment conditions, relative to the terms summed."""
    errors = [abs(weights[treated].sum() - 1), abs(weights[~treated].sum() + 1)]
    errors = [error / np.abs(weights).sum() for error in errors]
    for rows, centred in surfaces(x, treated, weights, estimand):
        for power in range(1, order):
            terms = weights[rows, None] * centred[rows].reshape(rows.sum(), -1) ** power
            errors.append(np.max(np.abs(terms.sum(0)) / (np.abs(terms).sum(0) + 1e-300)))
    return max(errors)


def slope_moment_error(x, treated, weights, order):
    """The same for weights that estimate the change of slope."""
    terms = [
        (weights * arm * x**p, sign * (p == 1))
        for arm, sign in ((treated, 1), (~treated, -1))
        for p in range(order)
    ]
    return max(abs(term.sum() - target) / np.abs(term).sum() for term, target in terms)


def worst_function(x, treated, weights, order, estimand="point"):
    """At the rows with weight, a function with |derivative| <= 1 and nearly the largest bias.

    Its derivative is +1 or -1 on each of many small cells, whichever adds to the bias. It is in
    the class, so no valid bound is below its bias.
    """
    values = np.zeros(len(x), dtype=np.longdouble)
    for rows, centred in surfaces(x, treated, weights, estimand):
        for side in (-1, 1):
            own = rows & (weights != 0) & (side * centred > 0)
            if not own.any():
                continue
            distance, place = np.unique(side * centred[own], return_inverse=True)
            totals = np.bincount(place, weights[own])
            knots = np.unique(np.r_[0, distance[:: 1 + len(distance) // 150], distance[-1]])
            steps = np.linspace(0, len(knots) - 1, 1200)
            edges = np.union1d(knots, np.interp(steps, np.arange(len(knots)), knots))
            edges = np.union1d(edges, np.linspace(0, distance[-1], 300))
            ramp = (distance.astype(np.longdouble)[:, None] - edges).clip(min=0)
            powers = np.prod([ramp] * order, axis=0) / factorial(order)
            responses = powers[:, :-1] - powers[:, 1:]
            values[own] = (responses @ np.sign(totals @ responses))[place]
    return values


def attained_bias(x, treated, weights, order, estimand="point"):
    return float(weights @ worst_function(x, treated, weights, order, estimand))


def taylor_bias(x, treated, weights, order):
    points, totals = merged(np.column_stack([treated, x]), weights)
    return np.abs(totals) @ np.linalg.norm(points[:, 1:], axis=1) ** order / factorial(order)


def primal_mse(
    x, treated, bound, order, estimand="point", is_taylor=False, balanced=None, derivative=0
):
    """The paper's primal problem at unit noise, with the bias integral on a fine grid."""
    gamma = cp.Variable(len(x))
    constraints = [gamma @ (treated * x**derivative) == 1, gamma @ (~treated * x**derivative) == -1]
    constraints += [] if balanced is None else [gamma @ balanced == 0]
    bias, powers = 0, [power for power in range(order) if power != derivative]
    for rows in [np.ones(len(x))] if estimand == "weighted" else [~treated, treated]:
        constraints += [gamma @ (rows * x**power) == 0 for power in powers]
        for side in (-1, 1):
            if (rows * side * x > 0).any():
                edges = np.linspace(0, (rows * side * x).max(), 400)
                ramps = rows * (side * x - edges[:, None]).clip(min=0) ** order / factorial(order)
                bias += cp.norm1(bound * np.diff(ramps, axis=0) @ gamma)
    if is_taylor:
        values = np.unique(x)
        totals = (values[:, None] == x) @ gamma
        bias = bound * cp.abs(totals) @ np.abs(values) ** order / factorial(order)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(gamma) + cp.square(bias)), constraints)
    return problem.solve(solver=cp.CLARABEL)


def all_pairs_bias(x, treated, weights, estimand="point"):
    """The exact worst case under a Hessian norm of 1, from Wells's condition on every pair."""
    total = 0.0
    for rows, centred in surfaces(x, treated, weights, estimand):
        origin = np.zeros((1, x.shape[1]))
        z, gamma = merged(np.vstack([origin, centred[rows]]), np.append(1e-300, weights[rows]))
        if len(z) == 1:
            continue
        total += gamma @ all_pairs_function(z, gamma)
    return total


def all_pairs_function(z, gamma):
    """At the distinct points z, the values with the largest sum under gamma, which kills planes."""
    f, g = cp.Variable(len(z)), cp.Variable(z.shape)
    i, j = np.triu_indices(len(z), 1)
    v = z[j] - z[i]
    length = np.linalg.norm(v, axis=1)
    e = 2 * (f[j] - f[i] - cp.sum(cp.multiply(g[i] + g[j], v), axis=1) / 2) / length**2
    parts = [(g[j, k] - g[i, k]) / length for k in range(z.shape[1])]
    anchor = np.linalg.norm(z, axis=1).argmin()
    constraints = [
        cp.norm(cp.vstack([e, *parts]), axis=0) <= 1 - cp.abs(e),
        f[anchor] == 0,
        g[anchor] == 0,
    ]
    cp.Problem(cp.Maximize(gamma @ f), constraints).solve(solver=cp.CLARABEL)
    return f.value


def explicit_bias(x, treated, weights, estimand="point"):
    """The largest bias at some saddles, bowls, folds and ripples with a Hessian norm of 1."""
    rng, total = np.random.default_rng(0), 0.0
    for rows, centred in surfaces(x, treated, weights, estimand):
        z, gamma = centred[rows & (weights != 0)], weights[rows & (weights != 0)]
        scale, functions = np.average(np.linalg.norm(z, axis=1), weights=np.abs(gamma)) or 1, []
        for _ in range(200):
            turned = z @ np.linalg.qr(rng.normal(size=(z.shape[1],) * 2))[0]
            k, phase = rng.uniform(0.3, 5) / scale, rng.uniform(0, 7)
            ripple = np.cos(k * turned + phase) - np.cos(phase) + k * turned * np.sin(phase)
            functions += [
                turned**2 @ rng.choice([-0.5, 0.5], z.shape[1]),
                turned[:, 0] * np.abs(turned[:, 0]) / 2,
                ripple.sum(axis=1) / k**2,
            ]
        total += np.abs(np.array(functions) @ gamma).max()
    return total
