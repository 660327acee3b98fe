"""Sums within clusters, with their small-sample corrections."""

import numpy as np

from sklearn_rdd._algebra import whitener
from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.inference.regression import LinearFit


def effective_clusters(cluster: Integers, variance: Floats) -> float:
    """How many equal clusters would spread the rows' shares of the variance as evenly."""
    shares = np.bincount(cluster, variance / variance.sum())
    return float(1 / (shares @ shares))


def plain_scores(cluster: Integers, scores: Floats) -> Floats:
    """Totals for clusters numbered from 0, scaled up by G / (G - 1) in variance."""
    totals = np.bincount(cluster, scores)
    return totals * np.sqrt(len(totals) / (len(totals) - 1))


def jackknife_scores(
    cluster: Integers, weights: Floats, residuals: Floats, fit: LinearFit
) -> tuple[Floats, Booleans]:
    """Totals of weight times residual, with each cluster's lines fitted without it (CR3).

    A cluster that alone fixes a line has no such total. Its rows are returned as a mask.
    """
    basis = whitener((fit.trend * fit.emphasis) @ fit.trend.T).T @ fit.trend

    def totals(values: Floats) -> Floats:
        return np.array([np.bincount(cluster, values * feature) for feature in basis], float).T

    own = np.stack([totals(fit.emphasis * feature) for feature in basis], axis=1)
    others = np.eye(len(basis)) - own
    is_pivotal = np.trace(own, axis1=1, axis2=2) > 0.99
    is_pivotal[is_pivotal] = np.linalg.eigvalsh(others[is_pivotal])[:, 0] < 1e-8
    others[is_pivotal] = np.eye(len(basis))
    shift = np.linalg.solve(others, totals(fit.emphasis * residuals)[:, :, None])[:, :, 0]
    scores = np.bincount(cluster, weights * residuals) + (totals(weights) * shift).sum(axis=1)
    return scores[~is_pivotal], is_pivotal[cluster]
