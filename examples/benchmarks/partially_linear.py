"""PartiallyLinearRD's coverage and mean width at n = 500, beside the published widths."""

import warnings

import numpy as np

from sklearn_rdd import PartiallyLinearRD, RDWarning
from sklearn_rdd.datasets import make_sharp

# Of 95% intervals, from Ghosh, Imbens and Wager's R package.
PUBLISHED = {"cct1": 0.238, "cct2": 0.388, "cct3": 0.290, "ik": 0.177, "noise": 1.007}


def trial(design, seed):
    data = make_sharp(design=design, random_state=seed)
    fit = PartiallyLinearRD().fit(data.X, data.y)
    return abs(fit.estimate_ - data.effect) <= fit.half_width_, 2 * fit.half_width_


if __name__ == "__main__":
    warnings.simplefilter("ignore", RDWarning)
    for design, published in PUBLISHED.items():
        coverage, width = np.mean([trial(design, seed) for seed in range(1000)], axis=0)
        print(f"{design}: coverage {coverage:.3f}, width {width:.3f} against {published:.3f}")
