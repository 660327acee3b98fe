"""
Audit a global polynomial
=========================

How biased can a global quartic regression be, if the second derivative is at most B?
"""

import numpy as np
import pandas as pd
from causaldata import gov_transfers

from sklearn_rdd import OptimizedRD, worst_case_bias


def polynomial_weights(x, treated, degree):
    """The weights on y of the jump between two least-squares polynomials."""
    weights, powers = np.zeros(len(x)), np.vander(x / np.abs(x).max(), degree + 1, increasing=True)
    for rows, sign in ((treated, 1), (~treated, -1)):
        weights[rows] = sign * np.linalg.pinv(powers[rows])[0]
    return weights


def main():
    # Manacorda, Miguel and Vigorito (2011): households below an income line get a transfer.
    df = gov_transfers.load_pandas().data
    x, y = df["Income_Centered"].to_numpy(float), df["Support"].to_numpy(float)
    rd = OptimizedRD(treated="<").fit(x, y)
    candidates = {
        "difference of means": polynomial_weights(x, rd.treated_, 0),
        "global quartic": polynomial_weights(x, rd.treated_, 4),
        "optimized": rd.weights_,
    }
    rows = {
        name: {
            "estimate": weights @ y,
            "max_bias": worst_case_bias(x, weights, bound=rd.bound_, treatment=rd.treated_),
            "std_dev": np.sqrt(weights**2 @ rd.noise_variance_),
        }
        for name, weights in candidates.items()
    }
    table = pd.DataFrame(rows).T.eval("worst_rmse = (max_bias**2 + std_dev**2) ** 0.5")
    print(f"B = {rd.bound_:.4g}\n{table.round(4)}")
    return table


if __name__ == "__main__":
    main()
