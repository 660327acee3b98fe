"""The grid-free fits beside the paper's lattice program: 81 x 81 nodes, four directions, cvxpy."""

import time

import cvxpy as cp
import numpy as np

from sklearn_rdd import OptimizedRD, SplineRidgeBound, datasets

# The summer-school scores are whole numbers from -40 to 40, so each pupil is on a node.
MAX_SCORE = 40
SIDE = 2 * MAX_SCORE + 1
CUTOFF_NODE = (MAX_SCORE, MAX_SCORE)
# The distance between nodes, once the scores are scaled to [-1, 1] as in the paper.
STEP = 1 / MAX_SCORE

EARTH_RADIUS_KM = 6371
KM_PER_DEGREE = np.pi * EARTH_RADIUS_KM / 180

ESTIMANDS = ("point", "weighted")


def curvature_constraints(f, curvature):
    """Limit the second differences of f along both axes and both diagonals."""
    limit = curvature * STEP**2
    middle = f[1:-1, 1:-1]
    return [
        cp.abs(f[2:, :] - 2 * f[1:-1, :] + f[:-2, :]) <= limit,
        cp.abs(f[:, 2:] - 2 * f[:, 1:-1] + f[:, :-2]) <= limit,
        # The square of a diagonal step is twice as large.
        cp.abs(f[2:, 2:] - 2 * middle + f[:-2, :-2]) <= 2 * limit,
        cp.abs(f[2:, :-2] - 2 * middle + f[:-2, 2:]) <= 2 * limit,
    ]


def cell_means(data):
    """One row for each pair of scores, with its arm, its mean outcome and its number of pupils."""
    math, reading = data.X.to_numpy().T
    cells = data.y.groupby([math, reading, data.treatment]).agg(["mean", "size"])
    return cells.rename_axis(["math", "reading", "treated"]).reset_index()


def lattice_estimate(data, estimand, bound, noise_variance):
    """Solve the dual of the minimax problem, over functions f on the lattice:

        minimise    sum_i precision_i f_i² / 4  +  curvature² / (4 bound²)  -  effect(f)
        subject to  |second derivatives of f| <= curvature.

    The weight of cell i is then precision_i f_i / 2.
    """
    cells = cell_means(data)
    treated = cells["treated"].to_numpy()
    precision = cells["size"].to_numpy() / noise_variance
    nodes = (cells["math"].to_numpy(int) + MAX_SCORE, cells["reading"].to_numpy(int) + MAX_SCORE)

    curvature = cp.Variable()
    f_control = cp.Variable((SIDE, SIDE))
    constraints = curvature_constraints(f_control, curvature)
    if estimand == "point":
        # Each arm has a function of its own, and the effect is their gap at the cutoff.
        f_treated = cp.Variable((SIDE, SIDE))
        constraints += curvature_constraints(f_treated, curvature)
        f = cp.multiply(treated, f_treated[nodes]) + cp.multiply(~treated, f_control[nodes])
        effect = f_treated[CUTOFF_NODE] - f_control[CUTOFF_NODE]
    else:
        # The arms share one function, and differ by a constant effect.
        effect = cp.Variable()
        f = f_control[nodes] + effect * treated

    cost = precision @ f**2 / 4 + curvature**2 / (4 * bound**2) - effect
    cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)

    gamma = precision * f.value / 2
    return gamma @ cells["mean"]


def timed(call, *arguments, **keywords):
    """What the call returns, and the seconds that it took."""
    start = time.perf_counter()
    result = call(*arguments, **keywords)
    return result, time.perf_counter() - start


def summer_school():
    """Time both methods. Return the lattice's seconds, by estimand and bound."""
    data = datasets.fetch_summer_school()
    X = data.X / MAX_SCORE

    lattice_seconds = {}
    for estimand in ESTIMANDS:
        for bound in (0.5, 1):
            rd = OptimizedRD(cutoff=(0, 0), estimand=estimand, bound=bound, variance="ols")
            _, ours = timed(rd.fit, X, data.y, treatment=data.treatment)

            # With variance="ols", every row has the same noise variance.
            noise_variance = rd.noise_variance_[0]
            estimate, theirs = timed(lattice_estimate, data, estimand, bound, noise_variance)
            lattice_seconds[estimand, bound] = theirs

            print(
                f"summer school, {estimand}, B = {bound}: {theirs / ours:.0f} times faster "
                f"({ours:.2f} s, {theirs:.1f} s); estimates {rd.estimate_:.4f}, {estimate:.4f}",
                flush=True,
            )
    return lattice_seconds


def media_market(lattice_seconds):
    """These voters are on no lattice, so a lattice fit of the other study is the yardstick."""
    data = datasets.fetch_media_market()
    X = data.X * KM_PER_DEGREE
    cutoff = np.multiply(data.cutoff, KM_PER_DEGREE)

    for estimand in ESTIMANDS:
        for outcome in ("e2008g", "age", "black", "dem", "female"):
            rd = OptimizedRD(
                cutoff=cutoff, estimand=estimand, bound=SplineRidgeBound(), variance="ols"
            )
            _, ours = timed(rd.fit, X, data.frame[outcome], treatment=data.treatment)
            print(
                f"media market, {estimand}, {outcome}: {ours / lattice_seconds:.2f} of the "
                f"weighted lattice fit ({ours:.2f} s), gap {rd.optimality_gap_:.3f}",
                flush=True,
            )


def main():
    lattice_seconds = summer_school()
    media_market(lattice_seconds["weighted", 0.5])


if __name__ == "__main__":
    main()
