import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_rdd.inference.intervals import critical_value, half_width, p_value
from sklearn_rdd.inference.ratio_set import Stage, ratio_set
from sklearn_rdd.inference.scores import Scores


def test_published_critical_values():
    found = [critical_value(ratio, 0.95) for ratio in (0, 0.5, 1, 2, 5)]
    assert found == pytest.approx([1.95996398, 2.18147744, 2.64614555, 3.64485371, 6.64485363])


@given(st.floats(0, 1e3), st.floats(1e-3, 1e3), st.floats(0.5, 0.999))
def test_the_p_value_at_the_end_of_the_interval_is_alpha(bias, std_error, level):
    edge = half_width(bias, std_error, level)
    assert p_value(edge, bias, std_error) == pytest.approx(1 - level, rel=1e-6)


def test_without_noise_only_the_bias_is_left():
    assert half_width(2.0, 0.0, 0.95) == 2.0
    assert (p_value(1.0, 2.0, 0.0), p_value(3.0, 2.0, 0.0)) == (1.0, 0.0)


def test_the_ratio_set_is_what_a_scan_of_sharp_tests_accepts():
    rng, shapes = np.random.default_rng(0), set()
    for _ in range(60):
        top, bottom = (
            Stage(3 * rng.normal(), rng.uniform(0, 1), Scores(rng.normal(size=3) / 2))
            for _ in range(2)
        )
        pieces = ratio_set(top, bottom, 0.95)
        shapes.add((len(pieces), np.isfinite(pieces).any()))
        assert np.isinf(pieces).any() == (abs(bottom.estimate) <= bottom.half_width(0.95))
        for c in np.tan(np.linspace(-1.57, 1.57, 100)):
            std_error = np.linalg.norm(top.scores.values - c * bottom.scores.values)
            width = half_width(top.max_bias + abs(c) * bottom.max_bias, std_error, 0.95)
            is_accepted = abs(top.estimate - c * bottom.estimate) <= width
            assert is_accepted == any(low <= c <= high for low, high in pieces)
    assert shapes == {(1, True), (2, True), (1, False)}
