import numpy as np
import pytest
import rdhonest

from sklearn_rdd import OptimizedRD, PolynomialBound, QuadraticBound, RDWarning, Sample


def sample(x, y):
    x = x.reshape(len(x), -1)
    return Sample(x, y, x[:, 0] >= 0, np.ones(len(x)))


def test_the_quartic_rule_on_lee08():
    lee = rdhonest.load_lee08()
    assert OptimizedRD().fit(lee["margin"], lee["voteshare"]).bound_ == pytest.approx(0.14281081)


def test_the_quadratic_rule_on_the_papers_data(published):
    schooling, summer = published("compulsory_schooling"), published("summer_school")
    rule = QuadraticBound(multiplier=1)
    fit = OptimizedRD(cutoff=47, bound=rule, variance="ols").fit(schooling.X, schooling.y)
    assert fit.bound_ == pytest.approx(0.005925, abs=5e-7)
    assert fit.noise_variance_ == pytest.approx(1.105862, abs=5e-7)
    for outcome, expected in ("zmscr02", 0.211), ("zrscr02", 0.463):
        rows = Sample(summer.X / 40, summer.frame[outcome], summer.treatment, np.ones(30_741))
        assert rule.select(rows, 2) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(("order", "largest"), [(1, 3 / 4), (2, 3), (3, 12), (4, 24)])
def test_derivatives_of_a_known_quartic(order, largest):
    x = np.linspace(-1, 1, 201)
    # Its second derivative, 12 x (x - 1), is largest inside the arm's range.
    y = (x >= 0) * (x**4 - 2 * x**3 + 0.75 * x) if order > 1 else 0.75 * x
    assert PolynomialBound(multiplier=2).select(sample(x, y), order) == pytest.approx(2 * largest)


def test_heavy_tails():
    x = np.random.default_rng(0).standard_cauchy(20_000)
    assert PolynomialBound().select(sample(x, 1.5 * x**2), 2) == pytest.approx(3)


def test_the_hessian_norm_in_several_variables():
    x = np.random.default_rng(0).uniform(-1, 1, (500, 3)) * [1, 10, 0.1]
    hessian = np.array([[1, 2, 0], [2, -3, 1], [0, 1, 0.5]])
    y = ((x @ hessian) * x).sum(axis=1) / 2
    assert QuadraticBound(1).select(sample(x, y), 2) == pytest.approx(np.linalg.norm(hessian, 2))
    norms = [np.linalg.norm(hessian + np.diag([6 * point[0], 0, 0]), 2) for point in x]
    assert PolynomialBound().select(sample(x, y + x[:, 0] ** 3), 2) == pytest.approx(max(norms))


def test_few_values_lower_the_degree():
    x = np.repeat(np.arange(-3.0, 8), 5)
    with pytest.warns(RDWarning, match="control arm.*one of degree 2"):
        assert PolynomialBound().select(sample(x, x**2), 2) == pytest.approx(2)


def test_a_degree_below_the_order_is_refused():
    rows = sample(np.linspace(-1, 1, 50), np.ones(50))
    with pytest.raises(ValueError, match="QuadraticBound cannot"):
        QuadraticBound().select(rows, 3)
    with pytest.raises(ValueError, match="degree"):
        PolynomialBound(degree=1).select(rows, 2)
