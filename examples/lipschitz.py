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
    order = 1

    def constraints(self, f, x, bound):
        return [cp.abs(cp.diff(f)) <= bound * np.diff(x)]


def main():
    check_smoothness_class(Lipschitz())
    data = make_sharp(2000, random_state=0)
    estimators = {
        "plug-in": OptimizedRD(smoothness=Lipschitz(), bound=1.5),
        "built in": OptimizedRD(smoothness=BoundedDerivative(order=1), bound=1.5),
    }
    table = compare(estimators, data.X, data.y)
    print(table[["estimate", "max_bias", "half_width"]].round(4))
    return table


if __name__ == "__main__":
    main()
