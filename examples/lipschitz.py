"""
A smoothness class of your own
==============================

A new smoothness class in one method, outside the package.
"""

import cvxpy as cp
import numpy as np

from sklearn_rdd import (
    BoundedDerivative,
    ConstrainedSmoothness,
    OptimizedRD,
    check_smoothness_class,
    compare,
)
from sklearn_rdd.datasets import make_sharp


class Lipschitz(ConstrainedSmoothness):
    """Each arm's mean has a slope of at most the bound in size."""

    # The bound refers to the first derivative.
    order = 1

    def constraints(self, f, x, bound):
        # |f(x[i + 1]) - f(x[i])| <= bound * (x[i + 1] - x[i]), at the nodes x of a grid.
        return [cp.abs(cp.diff(f)) <= bound * np.diff(x)]


def main():
    check_smoothness_class(Lipschitz())

    # The package has the same class built in, so the two rows should agree.
    estimators = {
        "plug-in": OptimizedRD(smoothness=Lipschitz(), bound=1.5),
        "built in": OptimizedRD(smoothness=BoundedDerivative(order=1), bound=1.5),
    }
    data = make_sharp(2000, random_state=0)
    table = compare(estimators, data.X, data.y)

    print(table[["estimate", "max_bias", "half_width"]].round(4))
    return table


if __name__ == "__main__":
    main()
