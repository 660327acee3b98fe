"""The grid-free fits beside the paper's lattice program: 81 x 81 nodes, four directions, cvxpy."""

import time

import cvxpy as cp
import numpy as np

from sklearn_rdd import OptimizedRD, SplineRidgeBound, datasets

SIDE, STEP = 81, 1 / 40
ESTIMANDS = ("point", "weighted")


def curvature_limits(f, limit):
    middle = f[1:-1, 1:-1]
    return [
        cp.abs(f[2:, :] - 2 * f[1:-1, :] + f[:-2, :]) <= limit,
        cp.abs(f[:, 2:] - 2 * f[:, 1:-1] + f[:, :-2]) <= limit,
        cp.abs(f[2:, 2:] - 2 * middle + f[:-2, :-2]) <= 2 * limit,
        cp.abs(f[2:, :-2] - 2 * middle + f[:-2, 2:]) <= 2 * limit,
    ]


def lattice_estimate(data, estimand, bound, noise):
    """The summer-school scores are whole numbers from -40 to 40, so each pupil is on a node."""
    cells = data.y.groupby([*data.X.to_numpy().T, data.treatment]).agg(["mean", "size"])
    i, j, treated = (cells.index.get_level_values(level).to_numpy() for level in range(3))
    precision, nodes = cells["size"].to_numpy() / noise, (i.astype(int) + 40, j.astype(int) + 40)
    scale, control = cp.Variable(), cp.Variable((SIDE, SIDE))
    constraints = curvature_limits(control, scale * STEP**2)
    if estimand == "point":
        other = cp.Variable((SIDE, SIDE))
        constraints += curvature_limits(other, scale * STEP**2)
        values = cp.multiply(treated, other[nodes]) + cp.multiply(~treated, control[nodes])
        effect = other[40, 40] - control[40, 40]
    else:
        effect = cp.Variable()
        values = control[nodes] + effect * treated
    cost = precision @ values**2 / 4 + scale**2 / (4 * bound**2) - effect
    cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)
    return precision * values.value / 2 @ cells["mean"]


def timed(call, *arguments, **keywords):
    start = time.perf_counter()
    return call(*arguments, **keywords), time.perf_counter() - start


def main():
    summer, baseline = datasets.fetch_summer_school(), {}
    for estimand in ESTIMANDS:
        for bound in (0.5, 1):
            rd = OptimizedRD(cutoff=(0, 0), estimand=estimand, bound=bound, variance="ols")
            _, ours = timed(rd.fit, summer.X / 40, summer.y, treatment=summer.treatment)
            found, theirs = timed(lattice_estimate, summer, estimand, bound, rd.noise_variance_[0])
            baseline.setdefault(estimand, theirs)
            print(
                f"summer school, {estimand}, B = {bound}: {theirs / ours:.0f} times faster "
                f"({ours:.2f} s, {theirs:.1f} s); estimates {rd.estimate_:.4f}, {found:.4f}",
                flush=True,
            )
    market, km = datasets.fetch_media_market(), np.pi * 6371 / 180
    for estimand in ESTIMANDS:
        for outcome in ("e2008g", "age", "black", "dem", "female"):
            given = {"X": market.X * km, "y": market.frame[outcome], "treatment": market.treatment}
            rd = OptimizedRD(
                cutoff=np.multiply(market.cutoff, km),
                estimand=estimand,
                bound=SplineRidgeBound(),
                variance="ols",
            )
            ours = timed(rd.fit, **given)[1]
            print(
                f"media market, {estimand}, {outcome}: {ours / baseline['weighted']:.2f} of the "
                f"weighted lattice fit ({ours:.2f} s), gap {rd.optimality_gap_:.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
