"""Ghosh, Imbens and Wager's procedure, which needs no bound."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import check_random_state

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.bounds.choice import Bound, warn_if_doubtful
from sklearn_rdd.bounds.cubic import TEST_LEVEL, CubicModels, Half
from sklearn_rdd.estimators.problem import Problem
from sklearn_rdd.estimators.results import SharpRD, warn_if_unconverged
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.regression import LinearFit
from sklearn_rdd.inference.spread import measure_spread
from sklearn_rdd.inference.variance import WeightedSum
from sklearn_rdd.sample.parameters import check_level, check_number
from sklearn_rdd.sample.reading import read_study
from sklearn_rdd.sample.study import Study
from sklearn_rdd.sample.table import Table
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative
from sklearn_rdd.smoothness.certified import certify_finite, least_mse
from sklearn_rdd.smoothness.shared_curvature import SharedCurvature


class PartiallyLinearRD(SharpRD):
    """Minimax weights for a bounded third derivative, with the bound found by cross-fitting.

    Unless a test rejects it, the arms share their curvature at the cutoff, which shortens the
    interval. The guarantee is asymptotic: a difference in curvature that the test misses can
    make it under-cover, as it does on standard designs with thousands of rows. Its cubics are
    global, so do not use it on a long-tailed score. It warns when its bound is under half of
    `GaussianProcessBound`'s. For a sharp design with one running variable.

    Parameters
    ----------
    cutoff, treated, running, window, confidence_level, tol, missing
        As in `OptimizedRD`.
    random_state : int, RandomState or None, default=0
        Splits the rows in halves.

    Attributes
    ----------
    form_ : {"shared", "separate"}
        Whether the arms have one curvature at the cutoff.
    curvature_p_value_ : float
        Of the test that chose the form.
    bound_ : float
        The mean of the halves' bounds on the third derivative, in the data's units.
        `max_bias_` is certified at it for the final weights.
    optimality_gap_ : float
        The larger of the halves' gaps.

    The other attributes are those of `OptimizedRD`.

    References
    ----------
    Ghosh, Imbens and Wager (2025), arXiv 2503.09907.
    """

    __metadata_request__fit: ClassVar = {"treatment": True}

    def __init__(
        self,
        *,
        cutoff: Any = 0.0,
        treated: str | Callable[[Any], Any] = ">=",
        running: Any = None,
        window: float | None = None,
        confidence_level: float = 0.95,
        tol: float | None = None,
        random_state: Any = 0,
        missing: str = "raise",
    ) -> None:
        self.cutoff = cutoff
        self.treated = treated
        self.running = running
        self.window = window
        self.confidence_level = confidence_level
        self.tol = tol
        self.random_state = random_state
        self.missing = missing

    def fit(
        self,
        X: Data,
        y: Data,
        *,
        treatment: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        noise_variance: Data = None,
    ) -> Self:
        """As in `OptimizedRD`, except that the last three arguments are refused."""
        with self._fitting():
            _refuse(sample_weight=sample_weight, clusters=clusters, noise_variance=noise_variance)
            study = self._read(Table(X, self.missing), y, treatment=treatment)
            tol = 0.001 if self.tol is None else check_number(self.tol, "tol", strict=True)
            assert study.y is not None
            models = CubicModels(study.x, study.y, study.treated)
            smoothness = SharedCurvature() if models.is_shared else BoundedDerivative(order=3)
            halves = models.split(check_random_state(self.random_state))
            weights, gap = _cross_fit(study, halves, smoothness, tol)

            bound = Bound(float(np.mean([half.bound for half in halves])), "cross-fitted cubics")
            noise = np.full(2, np.mean([half.noise for half in halves]))
            problem = Problem(
                study, study.y, study.y, "local", noise, False, Neighbors(study, study.y)
            )
            on_points = np.add.reduceat(weights, study.starts)
            certified = certify_finite(smoothness, problem.design, on_points, bound.value)
            total = WeightedSum(study, np.flatnonzero(weights), weights[weights != 0], "local")
            self.form_ = "shared" if models.is_shared else "separate"
            self.curvature_p_value_ = models.p_value
            results = replace(certified, gap=gap), total, measure_spread(total, noise)
            self._record(problem, smoothness, bound, *results, _scores(total, study.y))
            warn_if_unconverged(gap, tol)
            warn_if_doubtful(
                bound, study.sample(study.y), 3, "OptimizedRD(bound=GaussianProcessBound())"
            )
            remedy = " For clusters or weights, use OptimizedRD."
            problem.check_noise(total, self.std_error_, bound.value, 3, remedy)
            return self

    def _read(self, table: Table, y: Data, *, treatment: Data = None) -> Study:
        check_level(self.confidence_level)
        if y is None:
            raise ValueError("PartiallyLinearRD requires y to be passed, but the target y is None.")
        design = {name: getattr(self, name) for name in ("cutoff", "treated", "running", "window")}
        study = read_study(table, y, order=3, treatment=treatment, **design)
        if study.x.shape[1] > 1:
            raise ValueError(
                f"PartiallyLinearRD supports one running variable; got {study.x.shape[1]}. "
                "Use OptimizedRD."
            )
        assert study.y is not None
        # Ties in x are put in order of y, so that the split ignores the order of the input.
        return study.take(np.lexsort([study.y, study.x[:, 0], study.treated]))

    def _method_rows(self) -> list[tuple[str, str]]:
        test = f"p = {self.curvature_p_value_:.2g}; separate at {TEST_LEVEL} or less"
        return [
            ("Form", f"{self.form_} curvature, chosen by an F-test ({test})"),
            ("Guarantee", "asymptotic, unlike that of a bound fixed in advance"),
        ]


def _refuse(**columns: Data) -> None:
    for name, values in columns.items():
        if values is not None:
            raise ValueError(f"PartiallyLinearRD does not support {name}. Use OptimizedRD.")


def _cross_fit(
    study: Study, halves: tuple[Half, Half], smoothness: SmoothnessClass, tol: float
) -> tuple[Floats, float]:
    """The mean of each half's own minimax weights, and the larger gap."""
    weights, gap = np.zeros(len(study.x)), 0.0
    for half in halves:
        rows = np.sort(half.rows)
        problem = Problem(study.take(rows), None, None, "local", np.full(2, half.noise))
        certified = least_mse(smoothness, problem.design, half.bound, tol)
        own = problem.on_rows(certified.weights)
        weights[rows[own.rows]] = own.weights / 2
        gap = max(gap, certified.gap)
    return weights, gap


def _scores(total: WeightedSum, y: Floats) -> Floats:
    fit = LinearFit(total.study, total.rows, total.weights**2)
    return total.weights * fit.residuals(y) / np.sqrt((1 - fit.leverage).clip(min=1e-12))
