"""The picture of quantile and distribution effects."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from sklearn_rdd import OptimizedRD, distribution_effects, quantile_effects
from sklearn_rdd.datasets import make_sharp
from sklearn_rdd.plots import QuantileDisplay

DATA = make_sharp(2000, random_state=0)
Y = pd.Series(DATA.y, name=r"$ per \day $")


def test_it_draws_the_table_with_arrows_and_their_reason():
    effects = quantile_effects(OptimizedRD(), DATA.X, Y, quantiles=[0.005, 0.5])
    _, ax = plt.subplots()
    display = QuantileDisplay.from_effects(effects, ax=ax)
    assert display.figure_ is ax.figure

    (dots,) = [line for line in ax.lines if line.get_marker() == "o"]
    np.testing.assert_array_equal(dots.get_ydata(), effects.to_frame()["estimate"])

    unbounded, median = ax.collections[0].get_segments()
    band = effects.to_frame(simultaneous=True)
    assert tuple(unbounded[:, 1]) == ax.get_ylim()
    assert median[:, 1].tolist() == band.loc[0.5, ["conf_low", "conf_high"]].tolist()

    arrows = [line for line in ax.lines if line.get_marker() in ("v", "^")]
    assert {float(np.squeeze(line.get_xdata())) for line in arrows} == {0.005}
    assert "too few rows" in ax.get_legend().get_title().get_text()

    colors = {to_hex(line.get_color()) for line in ax.lines}
    assert colors.isdisjoint({"#000000", "#ffffff"})
    # Read as mathematics, the outcome's name would fail to draw.
    ax.figure.draw_without_rendering()


def test_thresholds_without_a_band():
    effects = distribution_effects(OptimizedRD(), DATA.X, Y)
    ax = QuantileDisplay.from_effects(effects, simultaneous=False, outcome="pay").ax_

    assert not ax.collections
    assert ax.get_ylabel() == "Effect on P(pay ≤ threshold), with 95% interval"
    assert ax.get_legend().get_title().get_text() == ""

    with pytest.raises(ValueError, match="result of quantile_effects"):
        QuantileDisplay.from_effects(effects.to_frame())
