"""Every Display follows matplotlib's settings and takes any axes."""

import io
import pickle
import re
import shutil

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text

import sklearn_rdd as rdd
from sklearn_rdd import plots
from sklearn_rdd.datasets import make_two_scores
from tests.designs import simple_data

NAME = r"R&D_1 in $, #2 <50% ~ {a^b} \c $"
x, y = (pd.Series(values, name=NAME) for values in simple_data())


def new_axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def pictures():
    """Each way to draw, as a function of the axes. All are made under the default settings."""
    fit = rdd.OptimizedRD(bound=2).fit(x, y)
    kink = rdd.OptimizedRD(bound=2, derivative=1).fit(x, y)
    data = make_two_scores(150, random_state=0)
    scores = pd.DataFrame(data.X, columns=[NAME, "b"])
    plane = rdd.OptimizedRD(cutoff=(0, 0), bound=1).fit(scores, data.y)

    table = rdd.sensitivity(fit, x, y, bounds=[1, 2])
    named = table.set_axis([NAME, "b"])
    points = pd.DataFrame({NAME: [0, 1], "b": [1, 0]})
    along = plots.EffectsDisplay(table, table, points, NAME)
    return {
        "jump": plots.RDDisplay.from_estimator(fit, x, y, donut=0.1, ax=new_axes()).plot,
        "kink": plots.RDDisplay.from_estimator(kink, x, y, ax=new_axes()).plot,
        "weights": plots.WeightsDisplay.from_estimator(fit, x, ax=new_axes()).plot,
        "map of weights": plots.WeightsDisplay.from_estimator(plane, scores, ax=new_axes()).plot,
        "density": plots.DensityDisplay.from_estimator(fit, x, ax=new_axes()).plot,
        "sensitivity": plots.SensitivityDisplay(table, NAME, 1.5).plot,
        "forest": plots.ComparisonDisplay(named, NAME).plot,
        "donut": plots.ComparisonDisplay(table.rename_axis("radius"), NAME).plot,
        "quantiles": plots.QuantileDisplay(table.rename_axis("quantile"), table, NAME).plot,
        "groups": plots.EffectsDisplay(named, named, outcome=NAME).plot,
        "boundary": along.plot,
        "map of effects": along.plot_map,
    }


def drawn(picture):
    ax = new_axes()
    picture(ax)
    return ax


def texts_of(picture):
    texts = [text.get_text() for text in drawn(picture).figure.findobj(Text)]
    return " ".join(texts).replace("\n", " ")


def test_names_are_not_escaped_where_mathematics_is_off(pictures):
    with mpl.rc_context({"text.parse_math": False}):
        for name, picture in pictures.items():
            text = texts_of(picture)
            assert NAME in text and r"\$" not in text, name


def test_all_text_is_escaped_for_latex(pictures):
    with mpl.rc_context({"text.usetex": True}):
        for name, picture in pictures.items():
            text = re.sub(r"\$\\(mathdefault\{.*?\}|pm)\$", "", texts_of(picture))
            assert r"R\&D\_1 in \$," in text, name
            unescaped = re.sub(r"\\text[a-z]+\{\}|\\[#$%&_{}]", "", text)
            assert not set(unescaped) & set("#$%&_{}^~<\\"), name


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("latex"), reason="It needs LaTeX, with cm-super.")
def test_latex_sets_a_picture(pictures):
    with mpl.rc_context({"text.usetex": True}):
        drawn(pictures["jump"]).figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert pdf.getvalue().startswith(b"%PDF")


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_title_stands_above_the_legend(pictures, layout):
    for name, picture in pictures.items():
        ax = Figure(layout=layout).subplots()
        picture(ax)
        title = ax.set_title("Panel A")
        ax.figure.draw_without_rendering()
        if legend := ax.get_legend():
            assert title.get_window_extent().y0 >= legend.get_window_extent().y1 - 1, name

            legend.remove()
            ax.figure.draw_without_rendering()
            assert title.get_window_extent().y0 < ax.get_window_extent().y1 + 15, name


@pytest.mark.parametrize("name", ["jump", "kink", "density", "donut", "weights", "groups"])
def test_a_legend_fits_a_journals_column(pictures, name):
    ax = Figure(figsize=(3.4, 2.8), layout="constrained").subplots()
    pictures[name](ax)
    ax.set(xlabel="x", ylabel="y")
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert 0 <= legend.x0 < legend.x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize(("jump", "noise"), [(100.3, 0.1), (8000, 20_000)])
def test_the_legends_numbers_are_those_of_the_table(jump, noise):
    outcome = jump * (x >= 0) + noise * y
    fit = rdd.OptimizedRD().fit(x, outcome)
    estimate, interval = rdd.results_table({"a": fit}).df.iloc[:2, 0]
    legend = plots.RDDisplay.from_estimator(fit, x, outcome, ax=new_axes()).ax_.get_legend()
    assert legend.texts[-1].get_text() == f"jump {estimate}, 95% interval {interval}"


def test_a_dark_style_has_light_lines_and_dark_shades(pictures):
    with mpl.style.context("dark_background"):
        for name, picture in pictures.items():
            ax = drawn(picture)
            for line in ax.lines:
                assert max(to_rgb(line.get_color())) >= 0.5, name
            for artist in [*ax.patches, *ax.collections]:
                edges = np.reshape(artist.get_edgecolor(), (-1, 4))
                if artist.get_zorder() < 0:
                    assert (np.reshape(artist.get_facecolor(), (-1, 4))[:, :3] < 0.3).all(), name
                else:
                    assert (edges[:, :3].max(axis=1) >= 0.5).all(), name


def two_stages(ax):
    takeup = (x >= 0) * (np.arange(len(x)) % 5 > 0)
    fit = rdd.FuzzyRD(rdd.OptimizedRD(bound=1), takeup_bound=1).fit(x, y, takeup=takeup)
    plots.RDDisplay.from_estimator(fit, x, y, takeup=takeup, ax=ax)


@pytest.mark.parametrize("name", ["sensitivity", "map of weights", "map of effects", "two stages"])
def test_a_second_panel_stays_inside_an_inset(pictures, name):
    outer = new_axes()
    inset = outer.inset_axes([0.5, 0.5, 0.4, 0.4])
    (pictures | {"two stages": two_stages})[name](inset)

    # The panels must follow when their parent moves, in a stored figure too.
    outer = pickle.loads(pickle.dumps(outer))
    outer.set_position([0, 0, 0.5, 0.5])
    outer.figure.draw_without_rendering()

    (inset,) = outer.child_axes
    (second,) = [child for child in inset.child_axes if child.get_visible()]
    assert not inset.get_position().overlaps(second.get_position())
    for panel in (inset, second):
        corners = panel.get_position().get_points()
        assert (corners > 0.249).all() and (corners < 0.451).all()


def test_aliases_replace_the_defaults(pictures):
    curve = pictures["weights"](new_axes(), c="k", lw=3, ls=":", ms=9).ax_.lines[-1]
    assert (curve.get_color(), curve.get_linewidth()) == ("k", 3)
    assert (curve.get_linestyle(), curve.get_markersize()) == (":", 9)

    norm = Normalize(-1, 2)
    dots = pictures["map of weights"](new_axes(), lw=2, ec="k", norm=norm).ax_.collections[0]
    assert (list(dots.get_linewidth()), dots.get_clim()) == ([2], (-1, 2))
    with pytest.raises(ValueError, match="takes cmap"):
        pictures["map of weights"](new_axes(), c="k")
