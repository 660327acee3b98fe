"""Did units sort across the cutoff? A test of the density's jump that allows for bias.

Twice the root of a Poisson count plus a quarter has a variance of about 1 whatever its mean. So the
test is an ordinary fit to the cells of a histogram, with known noise and an estimated bound.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.analysis.histogram import Histogram, histogram
from sklearn_rdd.analysis.pipelines import unwrap
from sklearn_rdd.bounds.process.rule import GaussianProcessBound
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.reading import read_study
from sklearn_rdd.data.table import Table
from sklearn_rdd.estimators.base import settings_of
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.fitting.pose import pose
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.fitting.solve import solve
from sklearn_rdd.results.ratio import outcome_part
from sklearn_rdd.results.record import Result
from sklearn_rdd.results.summary import Summary

_CELLS_FOR_HEAPING = 30


class DensityTest:
    """The result of `density_test`.

    Attributes
    ----------
    p_value_ : float
    density_ : (float, float)
        The control and the treated density at the cutoff, per unit of the running variable.
    estimate_, conf_int_
        Of their difference, treated minus control.
    cells_ : pandas.DataFrame
        The histogram: each cell's `centre` (from the cutoff), `count`, `density`, whether it is
        `treated`, and its `weight` in the test.
    """

    def __init__(self, result: Result, cells: pd.DataFrame, axis: Axis) -> None:
        assert result.levels is not None
        self.result_, self.cells_, self.axis_ = result, cells, axis
        self.p_value_, self.density_ = result.p_value, result.levels
        self.estimate_, self.conf_int_ = result.estimate, result.conf_int()

    def to_frame(self) -> pd.DataFrame:
        """One row: the jump in the density with its interval, and the two densities."""
        row = dict(list(self.result_.row().items())[:8])
        densities = {"density_control": self.density_[0], "density_treated": self.density_[1]}
        return pd.DataFrame([row | densities])

    def summary(self) -> Summary:
        """The results and what they rest on, for a terminal or a notebook."""
        return self.result_.summary("Density test")

    def __repr__(self) -> str:
        return repr(self.summary())


def density_test(estimator: Any, X: Data, **fit_params: Data) -> DensityTest:
    """Test for a jump in the density of the running variable at the estimator's cutoff.

    For one running variable: continuous, coarse, heaped or dates. The estimator gives the design
    and the confidence level; the bound on the density's curvature is `GaussianProcessBound`'s.
    `sample_weight` must hold counts of units. `clusters` are allowed for.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, density_test
    >>> from sklearn_rdd.datasets import make_sharp
    >>> x = make_sharp(5000, random_state=0).X
    >>> density_test(OptimizedRD(), x).p_value_ > 0.05
    True
    >>> density_test(OptimizedRD(), x + 0.1 * (abs(x + 0.03) < 0.03)).p_value_ < 0.05
    True
    """
    estimator, X, fit_params = unwrap(estimator, X, None, fit_params)
    settings = settings_of(estimator)
    observations = _read(settings, X, fit_params)
    x, axis = observations.x[:, 0], observations.axes[0]
    is_treated_above = x[observations.arms[1]].mean() > x[observations.arms[0]].mean()
    is_above = observations.treated == is_treated_above
    if not x[~is_above].max() <= 0 <= x[is_above].min() or x[~is_above].max() == x[is_above].min():
        raise ValueError("density_test needs the arms to be the two sides of the cutoff.")
    holds_cutoff = is_above[x == 0].any() if (x == 0).any() else settings.treated in (">=", "<")
    cells = histogram(x, is_above, observations.sample_weight, bool(holds_cutoff))
    if (n_cells := min((cells.centres < 0).sum(), (cells.centres > 0).sum())) < 3:
        raise ValueError(
            f"density_test needs 3 values on each side of the cutoff; one has {n_cells}."
        )

    roots = 2 * np.sqrt(cells.counts + 0.25)
    noise = _noise(cells, roots)
    by_cell = noise + cells.doubt / (cells.counts + 0.25)
    plain = Settings(
        "optimized",
        treated=">=" if is_treated_above else "<",
        bound=GaussianProcessBound(),
        confidence_level=settings.confidence_level,
    )
    # A cell holds many units, so its leverage is no cause for a warning.
    with collecting():
        fit = outcome_part(solve(pose(plain, cells.centres, roots, noise_variance=by_cell), plain))
    fit = replace(
        fit, std_error=max(fit.std_error, _clustered_error(observations, cells, fit.weights))
    )
    per_count = 1 / (cells.kept.sum() * cells.width)
    table: dict[str, Any] = {"centre": cells.centres + cells.edge, "count": cells.counts}
    table |= {"density": per_count * cells.counts, "treated": fit.treated, "weight": fit.weights}
    return DensityTest(
        _as_density(fit, observations, cells, noise, per_count), pd.DataFrame(table), axis
    )


def _read(settings: Settings, X: Data, fit_params: dict[str, Data]) -> Observations:
    given = {k: v for k, v in fit_params.items() if k not in ("takeup", "noise_variance")}
    design: dict[str, Any] = {
        "order": 1,
        "derivative": 0,
        "estimand": "point",
        "uses_covariates": None,
    }
    with collecting():
        observations = read_study(
            Table(X, settings.missing), None, **settings.reading | design, **given
        )
    if observations.x.shape[1] > 1:
        raise ValueError(
            f"density_test supports one running variable; got {observations.x.shape[1]}."
        )
    if (observations.sample_weight != np.rint(observations.sample_weight)).any():
        raise ValueError(
            "density_test takes only counts of units as sample_weight, and these are not whole. "
            "Leave sampling weights out."
        )
    return observations


def _noise(cells: Histogram, roots: Floats) -> float:
    """Heaping shows as second differences that are clearly too large."""
    split = np.searchsorted(cells.centres, 0)
    sides = roots[:split][-_CELLS_FOR_HEAPING:], roots[split:][:_CELLS_FOR_HEAPING]
    if min(map(len, sides)) > 5:
        # Units that sort gather in the cells beside the cutoff, and must not pass for noise.
        sides = sides[0][:-1], sides[1][1:]
    squares = np.concatenate([np.diff(side, 2) for side in sides]) ** 2 / 6
    found = float(squares.mean())
    return found if found > 1 + 3 * np.sqrt(4 / len(squares)) else 1.0


def _clustered_error(observations: Observations, cells: Histogram, weights: Floats) -> float:
    if observations.clusters is None:
        return 0.0
    per_unit = np.append(weights / np.sqrt(cells.counts + 0.25), 0.0)[cells.cell]
    scores = np.bincount(observations.clusters, per_unit * cells.kept)
    sizes = np.bincount(observations.clusters, observations.sample_weight)
    return float(np.linalg.norm(scores - sizes / sizes.sum() * scores.sum()))


def _as_density(
    fit: Result, observations: Observations, cells: Histogram, noise: float, per_count: float
) -> Result:
    """A difference of squares is the difference of the roots times their sum."""
    assert fit.levels is not None
    roots = np.clip(fit.levels, 0, None)
    factor = per_count * max(roots.sum(), 1.0) / 4
    control, treated = (float(level) for level in per_count * roots**2 / 4)
    counts = [f"{observations.sample_weight[arm].sum():,.0f}" for arm in observations.arms]
    rows = [
        ("Density", f"{control:.4g} control, {treated:.4g} treated"),
        ("Units", "{} control, {} treated".format(*counts)),
        (
            "Cells",
            f"{len(cells.counts)} of width {cells.width:.4g} {observations.axes[0].unit or ''}".strip(),
        ),
    ]
    if len(observations.missing_rows):
        rows.append(("Rows dropped", f"{len(observations.missing_rows)} with a missing value"))
    notes = ["A jump suggests that units sorted across the cutoff. No jump does not rule that out."]
    if (n_heaped := observations.sample_weight.sum() - cells.kept.sum()) >= 1:
        notes.append(f"{n_heaped:,.0f} units in heaps, which occur on both sides, are not counted.")
    if noise > 1:
        notes.append(f"Heaps or clusters make the counts {noise:.2g} times as variable as usual.")
    return Result(
        estimate=factor * fit.estimate,
        max_bias=factor * fit.max_bias,
        std_error=factor * fit.std_error,
        level=fit.level,
        weights=factor * fit.weights,
        offset=0.0,
        scores=None,
        effect=f"jump at {observations.axes[0].name} = {observations.axes[0].show(0.0)}",
        rows=tuple(rows),
        notes=tuple(notes),
        levels=(control, treated),
    )
