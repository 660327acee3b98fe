"""
The paper's simulated figures
=============================

Imbens and Wager's two figures on simulated designs, saved in figures/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

from sklearn_rdd import LocalLinearRD, OptimizedRD
from sklearn_rdd.plots import WeightsDisplay

BOUND = 5
# A few unevenly spaced values, with more of the mass on one side.
VALUES = np.array([-1, -0.8, -0.6, -0.45, -0.35, -0.15, -0.1, 0.05, 0.15, 0.2, 0.3, 0.5, 0.7, 1])
SHARES = np.array([2, 3, 1, 4, 2, 1, 3, 1, 5, 3, 6, 4, 3, 2]) / 40


def weights_as_n_grows():
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    colors = plt.cm.viridis(np.linspace(0, 0.85, 4))
    for n, color in zip((1000, 3000, 9000, 27_000), colors, strict=True):
        discrete = np.repeat(VALUES, (n * SHARES).round().astype(int))
        gaussian = norm.ppf((np.arange(n) + 0.5) / n)
        for ax, x in zip(axes, (discrete, gaussian), strict=True):
            fit = OptimizedRD(bound=BOUND).fit(x, None, noise_variance=1)
            # On this scale the weights of a continuous design keep their height as n grows.
            fit.weights_ *= n**0.8
            WeightsDisplay.from_estimator(fit, x, ax=ax, label=f"n = {n:,}", color=color)
    for ax, title in zip(axes, ("Discrete", "Gaussian"), strict=True):
        ax.set(title=title, ylabel="weight per row × $n^{4/5}$")
    return figure


def mse_relative_to_kernels():
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    left.stem(VALUES, SHARES, basefmt=" ")
    left.set(xlabel="x", ylabel="probability")
    sizes = np.geomspace(333, 300_000, 30)

    def worst_mse(estimator, n):
        fit = estimator.fit(VALUES, None, sample_weight=n * SHARES, noise_variance=1)
        return fit.std_error_**2 + fit.max_bias_**2

    best = np.array([worst_mse(OptimizedRD(bound=BOUND), n) for n in sizes])
    for kernel, line in (("uniform", "--"), ("triangular", "-")):
        mse = [worst_mse(LocalLinearRD(kernel=kernel, bound=BOUND), n) for n in sizes]
        right.semilogx(sizes, mse / best, line, label=kernel)
    right.axhline(1, color="0.5", linewidth=0.8)
    right.set(xlabel="n", ylabel="worst-case MSE over the optimized one")
    right.legend(frameon=False)
    return figure


def main(folder=Path("figures")):
    folder.mkdir(exist_ok=True)
    for draw in (weights_as_n_grows, mse_relative_to_kernels):
        draw().savefig(folder / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
