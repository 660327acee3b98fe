"""Did units sort across the cutoff? A test of the density's jump that allows for bias.

Twice the root of a Poisson count plus a quarter has a variance of about 1 whatever its mean. So the
test is an ordinary fit to the cells of a histogram, with known noise and an estimated bound.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.bounds.process.rule import GaussianProcessBound
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.estimands import Jump
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.reading import read_observations
from sklearn_rdd.diagnostics.density.histogram import Histogram, histogram
from sklearn_rdd.estimators.optimized import OptimizedRD
from sklearn_rdd.exceptions import NotApplicableError, collecting, saying_once, warn
from sklearn_rdd.refitting.call import FitCall, recall
from sklearn_rdd.results.diagnostics import Diagnostics
from sklearn_rdd.results.estimates import LinearEstimate
from sklearn_rdd.results.provenance import Provenance
from sklearn_rdd.results.result import Result
from sklearn_rdd.results.summary import Summary, Wording

_UNUSED_ROLES = ("y", "takeup", "noise_variance")
# Added under the root, it keeps the variance near 1 for small counts.
_QUARTER = 0.25
# A bound needs a curvature, and so three cells on each side.
_MIN_CELLS = 3
# Extra noise is judged among so many cells on each side, and must be so many standard errors.
_CELLS_FOR_HEAPING = 30
_CLEAR_EXCESS = 3
# With no more cells on a side than this, none can be spared from that judgement.
_FEW_CELLS = 5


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
        jump = result.inference
        assert jump.arm_means is not None
        self.result_ = result
        self.cells_ = cells
        self.axis_ = axis
        self.p_value_ = jump.p_value
        self.density_ = jump.arm_means
        self.estimate_ = jump.value
        self.conf_int_ = jump.conf_int()

    def to_frame(self) -> pd.DataFrame:
        """One row: the jump in the density with its interval, and the two densities."""
        control, treated = self.density_
        densities = {"density_control": control, "density_treated": treated}
        return pd.DataFrame([self.result_.inference.record() | densities])

    def summary(self) -> Summary:
        """The results and what they rest on, for a terminal or a notebook."""
        return self.result_.summary("Density test")

    def __repr__(self) -> str:
        return repr(self.summary())


@saying_once()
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
    call = recall(estimator, X, None, fit_params, _UNUSED_ROLES).resolved()

    is_fits_own = not any(key.endswith("sample_weight") for key in fit_params)
    if is_fits_own and not _are_whole(_read(call).sample_weight):
        warn(
            "The estimator's sample_weight does not hold counts of units, so the density test "
            "counts each row once. Pass sample_weight=None to say so."
        )
        call = call.without("sample_weight")
    return density_of(call)


def density_of(call: FitCall) -> DensityTest:
    observations = _read(call)
    if not _are_whole(observations.sample_weight):
        raise ValueError(
            "density_test takes only counts of units as sample_weight, and these are not whole. "
            "Leave sampling weights out."
        )

    x = observations.x[:, 0]
    control_mean, treated_mean = (x[arm].mean() for arm in observations.arms)
    is_treated_above = bool(treated_mean > control_mean)
    cells = _count(observations, is_treated_above)

    roots = 2 * np.sqrt(cells.counts + _QUARTER)
    noise = _overdispersion(cells, roots)
    estimator = OptimizedRD(
        treated=">=" if is_treated_above else "<",
        bound=GaussianProcessBound(),
        confidence_level=call.settings.weight_rule.confidence_level,
    )
    # A cell holds many units, so its leverage is no cause for a warning.
    with collecting():
        cell_noise = noise + cells.doubt / (cells.counts + _QUARTER)
        fit: Any = estimator.fit(cells.centres, roots, noise_variance=cell_noise)

    jump = fit.result_.inference
    clustered = _clustered_error(observations, cells, jump.weights)
    jump = replace(jump, std_error=max(jump.std_error, clustered))

    density_per_count = 1 / (cells.kept.sum() * cells.width)
    table = {
        "centre": cells.centres + cells.edge,
        "count": cells.counts,
        "density": density_per_count * cells.counts,
        "treated": fit.treated_,
        "weight": jump.weights,
    }
    jump = _as_density(jump, density_per_count)
    result = Result(jump, Diagnostics(), Provenance(_describe(jump, observations, cells, noise)))
    return DensityTest(result, pd.DataFrame(table), observations.axes[0])


def _read(call: FitCall) -> Observations:
    """Every unit with a score counts, whatever its outcome and covariates."""
    call = call.without(*_UNUSED_ROLES).resolved()
    source = call.source()
    design = call.settings.design

    with collecting():
        roles = replace(design.roles.pinned(source.header), covariates=None)
        design = replace(design, roles=roles, estimand=Jump())
        observations = read_observations(source, design, order=1)
    if len(observations.axes) > 1:
        raise NotApplicableError(
            f"density_test supports one running variable; got {len(observations.axes)}."
        )
    return observations


def _are_whole(sample_weight: Floats) -> bool:
    return bool((sample_weight == np.rint(sample_weight)).all())


def _count(observations: Observations, is_treated_above: bool) -> Histogram:
    x = observations.x[:, 0]
    is_above = observations.treated == is_treated_above
    last_below = x[~is_above].max()
    first_above = x[is_above].min()
    if not last_below <= 0 <= first_above or last_below == first_above:
        raise NotApplicableError("density_test needs the arms to be the two sides of the cutoff.")

    if (x == 0).any():
        is_cutoff_above = bool(is_above[x == 0].any())
    else:
        is_cutoff_above = observations.input.design.treated in (">=", "<")
    cells = histogram(x, is_above, observations.sample_weight, is_cutoff_above)

    n_cells = min((cells.centres < 0).sum(), (cells.centres > 0).sum())
    if n_cells < _MIN_CELLS:
        raise NotApplicableError(
            f"density_test needs {_MIN_CELLS} values on each side of the cutoff; one has {n_cells}."
        )
    return cells


def _overdispersion(cells: Histogram, roots: Floats) -> float:
    """The roots' variance: 1, unless their second differences are clearly too large."""
    n_below = np.searchsorted(cells.centres, 0)
    below = roots[:n_below][-_CELLS_FOR_HEAPING:]
    above = roots[n_below:][:_CELLS_FOR_HEAPING]
    if min(len(below), len(above)) > _FEW_CELLS:
        # Units that sort gather in the cells beside the cutoff, and must not pass for noise.
        below = below[:-1]
        above = above[1:]

    # A second difference has 1 + 4 + 1 times the variance of a cell. They overlap, so the mean of
    # m of their squares has a variance of about 4 / m.
    squares = np.concatenate([np.diff(below, 2), np.diff(above, 2)]) ** 2 / 6
    variance = float(squares.mean())
    return variance if variance > 1 + _CLEAR_EXCESS * np.sqrt(4 / len(squares)) else 1.0


def _clustered_error(observations: Observations, cells: Histogram, gamma: Floats) -> float:
    """One more unit in a cell moves the estimate by γ / √count, summed here by cluster."""
    clusters = observations.cluster_codes
    if clusters is None:
        return 0.0

    # A row outside the histogram has the cell -1, and so gets the last of these.
    influence = np.append(gamma / np.sqrt(cells.counts + _QUARTER), 0.0)[cells.cell]
    scores = np.bincount(clusters, influence * cells.kept)
    n_units = np.bincount(clusters, observations.sample_weight)
    expected = n_units / n_units.sum() * scores.sum()
    return float(np.linalg.norm(scores - expected))


def _as_density(jump: LinearEstimate, density_per_count: float) -> LinearEstimate:
    """A count is r² / 4, so a difference of counts is (r₁ − r₀)(r₁ + r₀) / 4."""
    assert jump.arm_means is not None
    roots = np.clip(jump.arm_means, 0, None)
    factor = density_per_count * max(roots.sum(), 1.0) / 4
    control, treated = density_per_count * roots**2 / 4
    return LinearEstimate(
        value=factor * jump.value,
        max_bias=factor * jump.max_bias,
        std_error=factor * jump.std_error,
        confidence_level=jump.confidence_level,
        weights=factor * jump.weights,
        arm_means=(float(control), float(treated)),
    )


def _describe(
    jump: LinearEstimate, observations: Observations, cells: Histogram, noise: float
) -> Wording:
    assert jump.arm_means is not None
    (axis,) = observations.axes
    control, treated = jump.arm_means
    n_control, n_treated = (observations.sample_weight[arm].sum() for arm in observations.arms)

    lines = [
        ("Density", f"{control:.4g} control, {treated:.4g} treated"),
        ("Units", f"{n_control:,.0f} control, {n_treated:,.0f} treated"),
        ("Cells", f"{len(cells.counts)} of width {cells.width:.4g} {axis.unit or ''}".strip()),
    ]
    n_missing = len(observations.input.missing_rows)
    if n_missing:
        lines.append(("Rows dropped", f"{n_missing} with a missing value"))

    notes = ["A jump suggests that units sorted across the cutoff. No jump does not rule that out."]
    n_heaped = observations.sample_weight.sum() - cells.kept.sum()
    if n_heaped >= 1:
        notes.append(f"{n_heaped:,.0f} units in heaps, which occur on both sides, are not counted.")
    if noise > 1:
        notes.append(f"Heaps or clusters make the counts {noise:.2g} times as variable as usual.")
    return Wording(f"jump at {axis.name} = {axis.show(0.0)}", tuple(lines), tuple(notes))
