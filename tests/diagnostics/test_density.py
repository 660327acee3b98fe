import numpy as np
import pandas as pd
import pytest
from causaldata import gov_transfers_density
from scipy.stats import norm

from sklearn_rdd import FuzzyRD, OptimizedRD, density_test
from sklearn_rdd.plots import DensityDisplay

RD = OptimizedRD()
x = np.random.default_rng(0).normal(0.5, 1, 20_000)
# A third of those below the cutoff are gone.
THINNED = x[(x >= 0) | (np.arange(len(x)) % 3 > 0)]


@pytest.mark.parametrize("step", [0, 0.01, 0.2])
def test_it_finds_each_sides_density(step):
    found = density_test(RD, np.floor(THINNED / step) * step if step else THINNED)
    above = norm.pdf(0, 0.5) * len(x) / len(THINNED)
    assert found.density_ == pytest.approx((2 / 3 * above, above), rel=0.08)
    assert found.estimate_ == pytest.approx(found.density_[1] - found.density_[0])
    assert found.conf_int_[0] < above / 3 < found.conf_int_[1]
    assert found.p_value_ == found.to_frame()["p_value"][0] < 0.01


def test_sides_units_dates_and_counts():
    days = np.floor(15 * THINNED)
    expected = density_test(RD, days)
    cells = pd.Series(days).value_counts()
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(days, unit="D")
    months = pd.PeriodIndex.from_ordinals(600 + days.astype(int), freq="M").to_timestamp()
    for same in (
        density_test(FuzzyRD(OptimizedRD(treated="<=", bound=9)), -days, takeup=days > 3),
        density_test(OptimizedRD(cutoff=-0.5), days),
        density_test(RD, cells.index, sample_weight=cells.to_numpy()),
        density_test(OptimizedRD(cutoff="2020-03-01"), dates),
        density_test(RD, days, treatment=days >= 0),
    ):
        assert same.density_ == pytest.approx(expected.density_, rel=1e-4)
        assert same.p_value_ == pytest.approx(expected.p_value_, rel=0.01)
    assert density_test(OptimizedRD(treated="<"), days).density_ == pytest.approx(
        expected.density_[::-1]
    )
    by_month = density_test(OptimizedRD(cutoff="2020-01-01"), months)
    assert by_month.p_value_ == pytest.approx(expected.p_value_, rel=0.01)
    assert density_test(RD, 1e6 * THINNED).p_value_ == pytest.approx(
        density_test(RD, THINNED).p_value_, rel=0.01
    )


def test_an_empty_value_beside_the_cutoff_counts():
    scores = np.floor(10 * x)
    assert density_test(RD, np.where(scores == -1, 0, scores)).p_value_ < 0.001


def test_a_heap_at_the_cutoff_is_sorting_unless_there_are_others_like_it():
    is_rounded = np.arange(len(x)) % 10 == 0
    everywhere = np.where(is_rounded, np.round(4 * x) / 4, x)
    assert "in heaps" in str(density_test(RD, everywhere).summary())
    assert density_test(RD, everywhere).p_value_ > 0.05
    assert density_test(RD, np.where(everywhere == 0, 0, x)).p_value_ < 0.01


def test_copies_in_clusters_add_no_evidence():
    unit = np.arange(3000).repeat(4)
    once, copied = density_test(RD, x[:3000]), density_test(RD, x[unit], clusters=unit)
    assert np.ptp(copied.conf_int_) == pytest.approx(np.ptp(once.conf_int_), rel=0.2)


def test_real_data(published):
    assert density_test(RD, published("senate").X).p_value_ == pytest.approx(0.4, abs=0.1)
    assert density_test(RD, published("turkish_mayors").X).p_value_ == pytest.approx(0.25, abs=0.1)
    incomes = gov_transfers_density.load_pandas().data["Income_Centered"]
    assert density_test(OptimizedRD(treated="<"), incomes).p_value_ > 0.05


@pytest.mark.parametrize(
    ("estimator", "X", "given", "message"),
    [
        (OptimizedRD(cutoff=(0, 0)), np.c_[x, x[::-1]], {}, "one running variable"),
        (RD, x, {"sample_weight": 1 + x**2}, "only counts"),
        (RD, x, {"treatment": (x > 0) & (x < 1)}, "two sides of the cutoff"),
        (RD, np.floor(x).clip(-2, 1), {}, "needs 3 values"),
    ],
    ids=range(4),
)
def test_refusals(estimator, X, given, message):
    with pytest.raises(ValueError, match=message):
        density_test(estimator, X, **given)


def test_the_picture_has_the_histograms_area():
    display = DensityDisplay.from_estimator(OptimizedRD(cutoff=5), THINNED + 5)
    steps = [line.get_xydata() for line in display.ax_.lines[0:4:2]]
    area = sum(np.abs(np.diff(step[:, 0])) @ step[:-1, 1] for step in steps)
    assert area == pytest.approx(0.98, abs=0.01)
    assert display.ax_.lines[3].get_xydata().tolist() == [[5, display.density[1]]]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["continuous", "coarse", "heaped", "clustered"])
def test_size(kind):
    rejects = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        x, given = rng.normal(3, 20, 3000), {}
        if kind == "clustered":
            given = {"clusters": np.arange(3000) // 6}
            x = x[given["clusters"]] + rng.normal(size=3000)
        x = {
            "coarse": np.floor(x / 4),
            "heaped": np.where(rng.random(3000) < 0.2, x.round(-1), x),
        }.get(kind, x)
        rejects.append(density_test(RD, x, **given).p_value_ < 0.05)
    print(f"{kind}: size {np.mean(rejects):.3f}")
    assert np.mean(rejects) <= 0.07
