import warnings

import numpy as np
import pandas as pd
import pytest
from causaldata import gov_transfers_density
from scipy.stats import norm

from sklearn_rdd import FuzzyRD, OptimizedRD, RDWarning, density_test
from sklearn_rdd.exceptions import NotApplicableError
from sklearn_rdd.plots import DensityDisplay
from sklearn_rdd.refitting.call import recall
from sklearn_rdd.reporting.page import Section
from sklearn_rdd.reporting.sections import Sections

RD = OptimizedRD()
x = np.random.default_rng(0).normal(0.5, 1, 20_000)
# A third of those below the cutoff are gone.
THINNED = x[(x >= 0) | (np.arange(len(x)) % 3 > 0)]


def vote_shares(rng, n):
    voters = 6 + rng.geometric(1 / 40, n)
    return rng.binomial(voters, rng.beta(4, 5, n)) / voters


@pytest.mark.parametrize("step", [0, 0.01, 0.2])
def test_it_finds_each_sides_density(step):
    found = density_test(RD, np.floor(THINNED / step) * step if step else THINNED)
    above = norm.pdf(0, 0.5) * len(x) / len(THINNED)
    assert found.density_ == pytest.approx((2 / 3 * above, above), rel=0.08)
    assert found.estimate_ == pytest.approx(found.density_[1] - found.density_[0])
    assert found.conf_int_[0] < above / 3 < found.conf_int_[1]
    for (low, high), truth in zip(found.density_conf_int_, (2 / 3 * above, above), strict=True):
        assert 0.7 * truth < low < truth < high < 1.3 * truth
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
    with pytest.warns(RDWarning, match="heap of about .* at x = 0 .* counts it"):
        assert density_test(RD, np.where(scores == -1, 0, scores)).p_value_ < 0.001


def test_a_heap_at_the_cutoff_is_sorting_unless_there_are_others_like_it():
    is_rounded = np.arange(len(x)) % 10 == 0
    everywhere = np.where(is_rounded, np.round(4 * x) / 4, x)
    assert "in heaps" in str(density_test(RD, everywhere).summary())
    assert density_test(RD, everywhere).p_value_ > 0.05
    with pytest.warns(RDWarning, match="sorted, or were rounded"):
        assert density_test(RD, np.where(everywhere == 0, 0, x)).p_value_ < 0.01


@pytest.mark.parametrize(
    ("label", "stretch"),
    [
        (lambda step: step + 2 * (step // 5), 1.4),
        (lambda step: np.round(step * 10 / 3), 10 / 3),
        (lambda step: np.expm1(step / 20), 1 / 20),
    ],
    ids=["working days", "rounded thirds", "growing gaps"],
)
def test_uneven_labels_give_what_the_steps_give(label, stretch):
    steps = np.floor(8 * THINNED)
    expected = density_test(RD, steps)
    found = density_test(RD, label(steps))

    assert stretch * np.array(found.density_) == pytest.approx(expected.density_, rel=0.08)
    assert found.p_value_ < 0.001


def test_brackets_of_any_width_give_the_density_within_them():
    starts = np.cumsum(np.tile([0.05, 0.2, 0.1], 40)).round(2) - 7
    found = density_test(RD, starts[np.searchsorted(starts, THINNED, "right") - 1])
    assert found.density_ == pytest.approx(density_test(RD, THINNED).density_, rel=0.08)


def test_a_value_that_is_missing_at_the_cutoff_alone_is_an_empty_cell():
    days = np.floor(8 * x)
    dates = days + 2 * (days // 5)
    found = density_test(RD, dates[(days < -3) | (days >= 0)])

    controls = found.cells_.query("not treated")
    assert controls["count"].iloc[-1] == 0
    assert found.p_value_ < 0.001


def test_a_stray_value_between_two_steps_is_no_hole():
    steps = np.floor(8 * x)
    found = density_test(RD, np.append(steps, [-0.4, -2.7, 5.5]))
    assert found.density_ == pytest.approx(density_test(RD, steps).density_, rel=0.01)


def test_rounded_units_count_towards_the_density_and_the_jump():
    is_rounded = np.arange(len(THINNED)) % 5 > 0
    # Rounding down keeps every unit on its side.
    found = density_test(RD, np.where(is_rounded, np.floor(5 * THINNED) / 5, THINNED))

    assert found.density_ == pytest.approx(density_test(RD, THINNED).density_, rel=0.08)
    assert found.cells_["rounded"].sum() == pytest.approx(0.8 * len(THINNED), rel=0.05)
    assert found.p_value_ < 0.001


def test_sorting_among_the_rounded_units_alone_is_seen():
    scores = np.where(np.arange(len(x)) % 4 == 0, np.floor(4 * x) / 4 + 0.125, x)
    with pytest.warns(RDWarning, match="at x = 0.125"):
        assert density_test(RD, np.where(scores == -0.125, 0.125, scores)).p_value_ < 0.001


def test_a_spike_counts_near_the_cutoff_and_not_far_from_it():
    with pytest.warns(RDWarning, match="heap of about 399 units at x = 0.04"):
        assert density_test(RD, np.append(x, np.full(400, 0.04))).p_value_ < 0.001

    far = density_test(RD, np.append(x, np.full(400, 2.0)))
    assert far.p_value_ == pytest.approx(density_test(RD, x).p_value_, abs=0.05)
    assert far.cells_["set_aside"].sum() == pytest.approx(399)


@pytest.mark.parametrize("side", [">=", ">"])
def test_tied_votes_are_set_aside_and_named(side):
    shares = vote_shares(np.random.default_rng(0), 20_000)
    with pytest.warns(RDWarning, match="at x = 0.5 .* sets it aside"):
        found = density_test(OptimizedRD(cutoff=0.5, treated=side), shares)
    assert found.p_value_ > 0.05


def test_survey_weights_add_no_evidence_and_counts_do():
    steps = np.floor(8 * x)
    weights = np.random.default_rng(1).integers(200, 400, len(x))
    plain = np.ptp(density_test(RD, steps).conf_int_)
    surveyed = density_test(RD, steps, sample_weight=weights)
    assert np.ptp(surveyed.conf_int_) == pytest.approx(plain, rel=0.25)

    table = pd.DataFrame({"step": steps, "half": np.arange(len(x)) % 2}).value_counts()
    counted = density_test(RD, table.index.get_level_values(0), sample_weight=table.to_numpy())
    assert np.ptp(counted.conf_int_) == pytest.approx(plain)


def test_the_report_counts_the_units_of_cell_means():
    counts = pd.Series(np.floor(8 * THINNED)).value_counts()
    steps = counts.index.to_numpy()
    means = np.random.default_rng(0).normal(size=len(steps))
    call = recall(OptimizedRD(bound=0.1), steps, means, {"sample_weight": counts.to_numpy()})

    section = Section("Density test")
    with warnings.catch_warnings(action="ignore"):
        Sections(call.fit(), call, None).density(section)

    expected = density_test(RD, np.floor(8 * THINNED)).to_frame()
    pd.testing.assert_frame_equal(section.table, expected)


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
        (OptimizedRD(estimand="weighted"), np.c_[x, x[::-1]], {"treatment": x > 0}, "one running"),
        (RD, x, {"sample_weight": 1 + x**2}, "only counts"),
        (RD, x, {"treatment": (x > 0) & (x < 1)}, "two sides of the cutoff"),
        (RD, np.floor(x).clip(-2, 1), {}, "needs 3 values"),
    ],
    ids=range(5),
)
def test_refusals(estimator, X, given, message):
    with pytest.raises(ValueError, match=message) as refusal:
        density_test(estimator, X, **given)
    is_bad_input = "sample_weight" in given
    assert isinstance(refusal.value, NotApplicableError) != is_bad_input


@pytest.mark.parametrize("is_even", [True, False])
def test_the_picture_has_the_histograms_area(is_even):
    scores = THINNED if is_even else np.expm1(np.floor(8 * THINNED) / 20)
    display = DensityDisplay.from_estimator(OptimizedRD(cutoff=5), scores + 5)

    steps = [line.get_xydata() for line in display.ax_.lines if "steps" in line.get_drawstyle()]
    area = sum(np.abs(np.diff(step[:, 0])) @ step[:-1, 1] for step in steps)
    assert area == pytest.approx(0.98, abs=0.01)


def test_the_picture_has_each_sides_fit_and_the_heaps_set_aside():
    test = density_test(RD, np.append(THINNED, np.full(400, 2.0)))
    ax = DensityDisplay.from_test(test).ax_

    for arm, lines in enumerate([ax.lines[1:4], ax.lines[5:8]]):
        marker, curve, interval = lines
        assert marker.get_xydata().tolist() == [[0, test.density_[arm]]]
        assert curve.get_xydata()[0].tolist() == [0, test.density_[arm]]
        assert tuple(interval.get_ydata()) == test.density_conf_int_[arm]

    # The treated side's curve follows the normal density that the scores were drawn from.
    scores, heights = ax.lines[6].get_data()
    assert heights == pytest.approx(norm.pdf(scores, 0.5) * len(x) / (len(THINNED) + 400), rel=0.1)

    assert any(patch.get_hatch() and patch.get_paths() for patch in ax.collections)
    assert "heaps set aside" in [text.get_text() for text in ax.get_legend().get_texts()]


def in_fives_of_seven(scores):
    days = np.floor(scores)
    return days + 2 * ((days + 2) // 5)


# How a smooth score is recorded.
RECORDINGS = {
    "continuous": lambda rng, x: x,
    "coarse": lambda rng, x: np.floor(x / 4),
    "uneven": lambda rng, x: in_fives_of_seven(x / 2),
    "heaped": lambda rng, x: np.where(rng.random(len(x)) < 0.2, x.round(-1), x),
    "mostly rounded": lambda rng, x: np.where(rng.random(len(x)) < 0.85, 4 * (x / 4).round(), x),
}
N_DRAWS = 150


def rejection_rate(draw, n_draws):
    with warnings.catch_warnings(action="ignore", category=RDWarning):
        tests = [density_test(RD, **draw(np.random.default_rng(seed))) for seed in range(n_draws)]
    return np.mean([test.p_value_ < 0.05 for test in tests])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*RECORDINGS, "tied", "clustered", "surveyed"])
def test_size(kind):
    def draw(rng):
        x = rng.gamma(6, 8, 3000) - 40
        if kind == "tied":
            return {"X": vote_shares(rng, 3000) - 0.5}
        if kind == "clustered":
            clusters = np.arange(3000) // 6
            return {"X": x[clusters] + rng.normal(size=3000), "clusters": clusters}
        if kind == "surveyed":
            return {"X": np.floor(x), "sample_weight": np.ceil(rng.lognormal(3, 1, 3000))}
        return {"X": RECORDINGS[kind](rng, x)}

    size = rejection_rate(draw, N_DRAWS)
    print(f"{kind}: size {size:.3f}")
    assert size <= 0.08


# Where most units are rounded to the nearest step the power is low, as the manual says.
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["continuous", "coarse", "uneven", "heaped"])
def test_power(kind):
    def draw(rng):
        x = rng.gamma(6, 8, 3000) - 40
        moves = (x > -8) & (x < 0) & (rng.random(3000) < 0.4)
        return {"X": RECORDINGS[kind](rng, np.where(moves, -x, x))}

    power = rejection_rate(draw, N_DRAWS // 5)
    print(f"{kind}: power {power:.3f}")
    assert power >= 0.8
