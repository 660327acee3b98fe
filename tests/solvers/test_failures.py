"""Whatever the solver returns, the interval is valid or there is none."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_rdd import BoundedSecondDerivative, CertificationError, OptimizedRD, Proposal
from sklearn_rdd.solvers import conic, minimax
from tests import independent
from tests.designs import simple_data

DAMAGE = {
    "nan": lambda v: v * np.nan,
    "zero": lambda v: v * 0,
    "noise": lambda v: np.random.default_rng(0).normal(size=len(v)),
    "rough": lambda v: v * np.random.default_rng(0).uniform(0.7, 1.3, len(v)),
}


@pytest.fixture(params=DAMAGE)
def broken_solver(request, monkeypatch):
    def solve(*arguments, **options):
        good, damage = conic.solve_conic(*arguments, **options), DAMAGE[request.param]
        return replace(good, primal=damage(good.primal), dual=damage(good.dual))

    monkeypatch.setattr(minimax, "solve_conic", solve)


def test_one_variable(broken_solver):
    x, y = simple_data()
    with pytest.warns(ConvergenceWarning, match="valid"):
        fit = OptimizedRD(bound=2).fit(x, y)
    assert independent.moment_error(x, x >= 0, fit.weights_, 2) < 1e-9
    attained = 2 * independent.attained_bias(x, x >= 0, fit.weights_, 2)
    assert attained <= fit.max_bias_ <= attained * 1.001


def test_two_variables(broken_solver):
    X = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    with pytest.warns(ConvergenceWarning, match="valid"):
        fit = OptimizedRD(cutoff=(0, 0), bound=5).fit(X, None, noise_variance=1)
    assert 5 * independent.all_pairs_bias(X, fit.treated_, fit.weights_) <= fit.max_bias_ < np.inf


def test_weights_that_cannot_be_certified_give_no_interval():
    class DifferenceOfMeans(BoundedSecondDerivative):
        def propose(self, design, bound):
            treated = design.treated
            yield Proposal(treated / treated.sum() - ~treated / (~treated).sum())

    estimator = OptimizedRD(smoothness=DifferenceOfMeans(), bound=1)
    with pytest.raises(CertificationError, match="no weights with a finite"):
        estimator.fit(*simple_data())
    assert not hasattr(estimator, "estimate_")


def test_the_program_does_not_grow_with_n(monkeypatch):
    sizes = []

    def solve(curvature, linear, *rest, **options):
        sizes.append(len(linear))
        return conic.solve_conic(curvature, linear, *rest, **options)

    monkeypatch.setattr(minimax, "solve_conic", solve)
    largest = []
    for n in (2000, 200_000):
        OptimizedRD(bound=2).fit(*simple_data(n))
        largest.append(max(sizes))
    assert largest[1] <= 1.5 * largest[0] < 1000
