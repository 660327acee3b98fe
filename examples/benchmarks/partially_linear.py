"""PartiallyLinearRD's coverage and mean width at n = 500, beside the published widths."""

import warnings

import numpy as np

from sklearn_rdd import PartiallyLinearRD, RDWarning
from sklearn_rdd.datasets import make_sharp

# Of 95% intervals, from Ghosh, Imbens and Wager's R package.
PUBLISHED = {"cct1": 0.238, "cct2": 0.388, "cct3": 0.290, "ik": 0.177, "noise": 1.007}

N_DRAWS = 1000


def trial(design, seed):
    """Whether one draw's interval covers the effect, and its width."""
    data = make_sharp(design=design, random_state=seed)
    fit = PartiallyLinearRD().fit(data.X, data.y)

    covers = abs(fit.estimate_ - data.effect) <= fit.half_width_
    return covers, 2 * fit.half_width_


def main():
    warnings.simplefilter("ignore", RDWarning)
    for design, published in PUBLISHED.items():
        trials = [trial(design, seed) for seed in range(N_DRAWS)]
        coverage, width = np.mean(trials, axis=0)
        print(f"{design}: coverage {coverage:.3f}, width {width:.3f} against {published:.3f}")


if __name__ == "__main__":
    main()
