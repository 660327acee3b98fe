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


def discrete_scores(n):
    counts = (n * SHARES).round().astype(int)
    return np.repeat(VALUES, counts)


def gaussian_scores(n):
    """Evenly spaced quantiles, which look like a sample but have none of its noise."""
    return norm.ppf((np.arange(n) + 0.5) / n)


def draw_scaled_weights(x, n, ax, color):
    # The weights depend on the scores and the noise alone, so no outcome is needed.
    fit = OptimizedRD(bound=BOUND).fit(x, None, noise_variance=1)

    # About n^(4/5) rows of a continuous design carry weight, so on this scale the weights keep
    # their height as n grows. Scaling in place changes the array that the Display reads.
    fit.weights_ *= n**0.8
    WeightsDisplay.from_estimator(fit, x, ax=ax, label=f"n = {n:,}", color=color)


def weights_as_n_grows():
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    sample_sizes = [1000, 3000, 9000, 27_000]
    colors = plt.cm.viridis(np.linspace(0, 0.85, len(sample_sizes)))

    for n, color in zip(sample_sizes, colors, strict=True):
        draw_scaled_weights(discrete_scores(n), n, left, color)
        draw_scaled_weights(gaussian_scores(n), n, right, color)

    label = "weight per row × $n^{4/5}$"
    left.set(title="Discrete", ylabel=label)
    right.set(title="Gaussian", ylabel=label)
    return figure


def worst_mse(estimator, n):
    """On the discrete design, with each value as one row that stands for n * share of them."""
    fit = estimator.fit(VALUES, None, sample_weight=n * SHARES, noise_variance=1)
    return fit.std_error_**2 + fit.max_bias_**2


def mse_relative_to_kernels():
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    left.stem(VALUES, SHARES, basefmt=" ")
    left.set(xlabel="x", ylabel="probability")

    sample_sizes = np.geomspace(333, 300_000, 30)
    optimized = OptimizedRD(bound=BOUND)
    optimized_mse = np.array([worst_mse(optimized, n) for n in sample_sizes])

    for kernel, linestyle in {"uniform": "--", "triangular": "-"}.items():
        local_linear = LocalLinearRD(kernel=kernel, bound=BOUND)
        kernel_mse = np.array([worst_mse(local_linear, n) for n in sample_sizes])
        right.semilogx(sample_sizes, kernel_mse / optimized_mse, linestyle, label=kernel)

    right.axhline(1, color="0.5", linewidth=0.8)
    right.set(xlabel="n", ylabel="worst-case MSE over the optimized one")
    right.legend(frameon=False)
    return figure


def main(folder=Path("figures")):
    folder.mkdir(exist_ok=True)
    weights_as_n_grows().savefig(folder / "weights_as_n_grows.png")
    mse_relative_to_kernels().savefig(folder / "mse_relative_to_kernels.png")


if __name__ == "__main__":
    main()
