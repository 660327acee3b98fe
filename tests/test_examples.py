"""The examples run, and reproduce the exact solutions of the paper's programs."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from examples import (
    audit_polynomial,
    border_map,
    close_elections,
    college_subsidy,
    compulsory_schooling,
    lipschitz,
    media_market,
    media_market_border,
    mortgages,
    simulated_figures,
    study_figures,
    summer_school,
    whole_paper,
)
from sklearn_rdd import RDWarning

# (estimate, half-width) for: optimized, Taylor class, triangular, uniform.
TABLE_1 = [
    [(0.0304, 0.0715), (0.0373, 0.0805), (0.0322, 0.0737), (0.0213, 0.0761)],
    [(0.0423, 0.0839), (0.0522, 0.0967), (0.0498, 0.0866), (0.0581, 0.0893)],
    [(0.0571, 0.0999), (0.0664, 0.1180), (0.0632, 0.1036), (0.0649, 0.1085)],
    [(0.0718, 0.1316), (0.0685, 0.1761), (0.0709, 0.1370), (0.0649, 0.1465)],
]
# For: point, weighted.
TABLE_3 = [
    [(0.0381, 0.0914), (0.0717, 0.0366)],
    [(0.0241, 0.1232), (0.0652, 0.0432)],
    [(0.0181, 0.0965), (0.0416, 0.0367)],
    [(-0.0089, 0.1279), (0.0430, 0.0427)],
]


def test_table_1(published):
    published("compulsory_schooling")
    table, (estimates, half_widths) = compulsory_schooling.main(), np.vstack(TABLE_1).T
    assert table["estimate"].to_numpy() == pytest.approx(estimates, abs=0.001)
    assert table["half_width"].to_numpy() == pytest.approx(half_widths, abs=0.0003)


def test_table_3(published):
    published("summer_school")
    table, (estimates, half_widths) = summer_school.main(), np.vstack(TABLE_3).T
    both = table.drop(index="one variable", level="design")
    assert both["estimate"].to_numpy() == pytest.approx(estimates, abs=0.003)
    assert (both["half_width"] / half_widths).between(0.995, 1.01).all()
    widths = table["half_width"].unstack()
    assert (widths["weighted"] < widths["one variable"]).all()
    assert widths["one variable"].tolist() == pytest.approx([0.040, 0.047, 0.075, 0.090], rel=0.03)


def test_table_4(published):
    published("media_market")
    table = media_market.main()
    placebos = table.drop(index="turnout", level="outcome")
    assert len(placebos) == 8
    assert ((placebos["conf_low"] < 0) & (placebos["conf_high"] > 0)).all()
    assert (table["optimality_gap"] <= 0.1).all()
    # The paper's standard errors for age imply a bound of about 19.
    assert 19 / 1.5 < table.loc[("point", "age"), "bound"] < 19 * 1.5


def test_audit():
    worst = audit_polynomial.main()["worst_rmse"]
    assert worst["optimized"] < worst["global quartic"] < worst["difference of means"] == np.inf


def test_plug_in():
    plug_in, built_in = lipschitz.main()["half_width"]
    assert plug_in == pytest.approx(built_in, rel=0.01)


@pytest.fixture
def saved(monkeypatch):
    """The figures that an example saves, by name."""
    figures, save = {}, Figure.savefig

    def record(figure, path, **options):
        save(figure, path, **options | {"dpi": 40})
        figures[getattr(path, "stem", None)] = figure

    monkeypatch.setattr(Figure, "savefig", record)
    return figures


def curves(ax):
    """The lines that show data, as (x, y) rows."""
    return [line.get_xydata() for line in ax.lines if len(line.get_xdata()) > 2]


def reach(dots):
    return np.average(np.linalg.norm(dots.get_offsets(), axis=1), weights=dots.get_array() ** 2)


def test_mortgages(tmp_path, saved):
    table = mortgages.main(tmp_path)
    assert 0 < table.loc["optimized", "conf_low"] < table.loc["optimized", "conf_high"] < 1
    first_stage, _, forest = saved["mortgages"].axes
    assert f"{table.loc['optimized', 'first_stage']:.4f}" in str(first_stage.get_legend().texts)
    assert [label.get_text() for label in forest.get_yticklabels()] == list(table.index)


def test_close_elections(tmp_path, saved):
    with pytest.warns(RDWarning, match="Pass clusters"):
        table = close_elections.main(tmp_path)
    independent, clustered, distinct = table["std_error"]
    assert clustered > 1.4 * independent
    assert clustered == pytest.approx(distinct, rel=0.1)
    control, treated = curves(saved["close_elections"].axes[1])
    assert control[:, 0].max() < 0.5 <= treated[:, 0].min()


def test_simulated_figures(tmp_path, saved):
    simulated_figures.main(tmp_path)
    treated = curves(saved["weights_as_n_grows"].axes[1])[1::2]
    reaches = [curve[curve[:, 1] > 0.05 * curve[:, 1].max(), 0].max() for curve in treated]
    # Theory: the reach shrinks as n to the power -1/5, and n triples.
    assert np.divide(reaches[1:], reaches[:-1]) == pytest.approx([3**-0.2] * 3, rel=0.02)
    uniform, triangular = (c[:, 1] for c in curves(saved["mse_relative_to_kernels"].axes[1]))
    assert min(uniform.min(), triangular.min()) > 0.999
    assert uniform.mean() > triangular.mean() > 1.005


def test_study_figures(published, tmp_path, saved):
    for name in ("compulsory_schooling", "summer_school", "media_market"):
        published(name)
    study_figures.main(tmp_path)
    counts = published("compulsory_schooling").X["x"].value_counts()
    totals = [counts[c[:, 0]] @ c[:, 1] for c in curves(saved["schooling_weights"].axes[0])]
    assert totals == pytest.approx([-1, 1] * 3, abs=0.002)
    for name in ("two_score_weights", "geographic_weights"):
        point, weighted = (ax.collections[0] for ax in saved[name].axes[:2])
        heaviest = point.get_offsets()[np.abs(point.get_array()).argmax()]
        assert np.linalg.norm(heaviest) < 0.25 * np.linalg.norm(point.get_offsets(), axis=1).max()
        # The weighted estimand draws on the whole boundary, far from the point too.
        assert reach(weighted) > 1.5 * reach(point)
    math = curves(saved["two_score_sensitivity"].axes[0])[0]
    assert np.interp([0.5, 1], *math.T) == pytest.approx([0.0717, 0.0652], abs=0.003)


def test_college_subsidy(published, tmp_path, saved):
    published("college_subsidy")
    estimates = college_subsidy.main(tmp_path).to_frame()["estimate"]
    assert estimates.tolist() == pytest.approx([0.352, 0.213, 0.178], abs=0.001)
    assert curves(saved["college_subsidy"].axes[0])[0][:, 1] == pytest.approx(estimates)


@pytest.mark.slow
def test_media_market_border(published, tmp_path, saved):
    published("media_market")
    effects = media_market_border.main(tmp_path)
    band = effects.to_frame(simultaneous=True)
    assert ((band["conf_low"] < 0) & (band["conf_high"] > 0)).all()
    dots = saved["media_market_border"].axes[1].collections[-1]
    assert np.allclose(dots.get_offsets(), effects.points_)


@pytest.mark.slow
def test_border_map(tmp_path, saved):
    effects = border_map.main(tmp_path)
    band = effects.to_frame(simultaneous=True)
    assert (
        border_map.true_effect(effects.points_).between(band["conf_low"], band["conf_high"]).all()
    )
    dots = saved["border_map"].axes[1].collections[-1]
    assert np.allclose(dots.get_offsets(), effects.points_)


@pytest.mark.slow
def test_whole_paper(published, tmp_path, saved):
    published("turkish_mayors")
    fit = whole_paper.main(tmp_path)["All"]
    # Meyersson's finding is about 3 points.
    assert fit.estimate_ == pytest.approx(3, abs=0.3)
    assert f"Estimate & {fit.estimate_:.2f}" in (tmp_path / "results.tex").read_text(
        encoding="utf-8"
    )
    assert saved["rd"].axes[0].lines[-1].get_ydata() == pytest.approx(fit.levels_)
    assert "Left out" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(Path(whole_paper.__file__).read_text(encoding="utf-8").splitlines()) < 60
