"""Built-in assumptions, restated as a researcher would state a new one."""

import cvxpy as cp
import numpy as np

from sklearn_rdd import ConstrainedSmoothness


def second_differences(f, x):
    return cp.diff(cp.diff(f) / np.diff(x)) / ((x[2:] - x[:-2]) / 2)


class StatedSecondDerivative(ConstrainedSmoothness):
    order = 2

    def constraints(self, f, x, bound):
        return [cp.abs(second_differences(f, x)) <= bound]


class StatedConcave(ConstrainedSmoothness):
    order = 2

    def constraints(self, f, x, bound):
        curvature = second_differences(f, x)
        return [curvature <= 0, curvature >= -bound]


class StatedMonotone(ConstrainedSmoothness):
    order = 2

    def constraints(self, f, x, bound):
        return [cp.abs(second_differences(f, x)) <= bound, cp.diff(f) >= 0]
