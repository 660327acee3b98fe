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
    """The weights on y of the jump between two least-squares polynomials.

    In an arm with the matrix of powers P, the coefficients are pinv(P) @ y. The first is the
    value at the cutoff, so the first row of pinv(P) holds its weights.
    """
    # Scaling x keeps the powers well conditioned, and leaves the value at 0 as it is.
    powers = np.vander(x / np.abs(x).max(), degree + 1, increasing=True)

    weights = np.zeros(len(x))
    weights[treated] = np.linalg.pinv(powers[treated])[0]
    weights[~treated] = -np.linalg.pinv(powers[~treated])[0]
    return weights


def audit(weights, x, y, rd):
    """Judge any weights by the bound and the noise of the optimized fit `rd`."""
    max_bias = worst_case_bias(x, weights, bound=rd.bound_, treatment=rd.treated_)
    std_dev = np.sqrt(weights**2 @ rd.noise_variance_)
    return {
        "estimate": weights @ y,
        "max_bias": max_bias,
        "std_dev": std_dev,
        "worst_rmse": np.sqrt(max_bias**2 + std_dev**2),
    }


def main():
    # Manacorda, Miguel and Vigorito (2011): households below an income line get a transfer.
    df = gov_transfers.load_pandas().data
    x = df["Income_Centered"].to_numpy(float)
    y = df["Support"].to_numpy(float)
    rd = OptimizedRD(treated="<").fit(x, y)

    candidates = {
        "difference of means": polynomial_weights(x, rd.treated_, degree=0),
        "global quartic": polynomial_weights(x, rd.treated_, degree=4),
        "optimized": rd.weights_,
    }
    audits = {name: audit(weights, x, y, rd) for name, weights in candidates.items()}
    table = pd.DataFrame.from_dict(audits, orient="index")

    print(f"B = {rd.bound_:.4g}")
    print(table.round(4))
    return table


if __name__ == "__main__":
    main()
