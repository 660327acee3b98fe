"""The flow of a fit, for estimators that take a smoothness class and a bound."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any, ClassVar, Self

from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Data, Estimand
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.choice import choose_bound
from sklearn_rdd.estimators.problem import Problem, pose
from sklearn_rdd.estimators.results import SharpRD
from sklearn_rdd.exceptions import warn
from sklearn_rdd.inference.spread import measure_spread
from sklearn_rdd.sample.parameters import check_choice, check_level, check_number
from sklearn_rdd.sample.reading import read_study
from sklearn_rdd.sample.study import Study
from sklearn_rdd.sample.table import Table
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import Certified, resolve_smoothness
from sklearn_rdd.solvers.design import Design


class BoundedRD(SharpRD, ABC):
    """A subclass says how weights are chosen; `OptimizedRD` documents the parameters."""

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("treatment", "sample_weight", "clusters", "noise_variance"), True
    )
    __metadata_request__score: ClassVar = __metadata_request__fit

    def __init__(
        self,
        *,
        cutoff: Any = 0.0,
        treated: str | Callable[[Any], Any] = ">=",
        running: Any = None,
        covariates: Any = None,
        smoothness: SmoothnessClass | None = None,
        bound: float | BoundSelector | None = None,
        estimand: Estimand = "point",
        criterion: str = "mse",
        window: float | None = None,
        variance: str = "auto",
        confidence_level: float = 0.95,
        tol: float | None = None,
        missing: str = "raise",
    ) -> None:
        self.cutoff = cutoff
        self.treated = treated
        self.running = running
        self.covariates = covariates
        self.smoothness = smoothness
        self.bound = bound
        self.estimand = estimand
        self.criterion = criterion
        self.window = window
        self.variance = variance
        self.confidence_level = confidence_level
        self.tol = tol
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
        """Estimate the effect and its interval.

        Parameters
        ----------
        X : array, list, series or data frame
            The running variables and any covariates. Other columns may hold anything.
        y : array-like of shape (n,), or None
            The outcome. None, with `noise_variance`, plans a study: weights, bias and
            interval length, with NaN for the estimate.
        treatment : array-like of 0/1 or bool, optional
            The side of the boundary, for a region of any shape. It overrides `treated`.
        sample_weight : array-like of shape (n,), optional
            Precisions, such as the counts behind cell means, or sampling weights; on any scale.
        clusters : array-like of shape (n,), optional
            Labels of groups of rows whose errors may be correlated.
        noise_variance : float or array-like of shape (n,), optional
            A known sigma², for both the weights and the standard error.
        """
        with self._fitting():
            problem = self._prepare(
                X,
                y,
                treatment=treatment,
                sample_weight=sample_weight,
                clusters=clusters,
                noise_variance=noise_variance,
            )
            return self._fit_prepared(problem)

    def score(
        self,
        X: Data,
        y: Data,
        *,
        treatment: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        noise_variance: Data = None,
    ) -> float:
        """Minus the worst-case MSE of a refit on these rows, with `bound_` held fixed.

        This ranks methods at one bound. It cannot choose the bound or the class: the smallest
        always wins, whether or not it is true.
        """
        check_is_fitted(self)
        self._require_fitted_columns(Table(X))
        if treatment is None and self._has_treatment_:
            raise ValueError(
                "fit was given treatment, so score needs it too. In a search, turn on "
                "sklearn.set_config(enable_metadata_routing=True) to have it passed."
            )
        noise = {"clusters": clusters, "noise_variance": noise_variance}
        for name in self._unscored_:
            if noise[name] is None:
                warn(f"fit was given {name} and score was not, so it judges another variance.")
        refit = self._with_bound(self.bound_)
        refit.fit(X, y, treatment=treatment, sample_weight=sample_weight, **noise)
        return -(refit.max_bias_**2 + refit.std_error_**2)

    def _prepare(self, X: Data, y: Data, **columns: Data) -> Problem:
        """The steps that do not depend on the bound."""
        return pose(self._read(Table(X, self.missing), y, **columns), self.variance)

    def _fit_prepared(self, problem: Problem, checks_noise: bool = True) -> Self:
        smoothness = resolve_smoothness(self.smoothness)
        bound = choose_bound(self.bound, problem.study, problem.adjusted, smoothness.order)
        problem = problem.at_bound(bound.value, smoothness.order)
        certified = self._weigh(smoothness, problem.design, bound.value)
        total = problem.on_rows(certified.weights)
        spread = measure_spread(total, problem.noise)
        self._record(problem, smoothness, bound, certified, total, spread, problem.scores(total))
        if checks_noise:
            problem.check_noise(total, self.std_error_, bound.value, smoothness.order)
        return self

    @abstractmethod
    def _weigh(self, smoothness: SmoothnessClass, design: Design, bound: float) -> Certified:
        """Choose the weights, and certify their bias."""

    def _read(self, table: Table, y: Data, **columns: Data) -> Study:
        check_choice(self.criterion, "criterion", ("mse", "ci_length"))
        check_level(self.confidence_level)
        return read_study(
            table,
            y,
            order=resolve_smoothness(self.smoothness).order,
            cutoff=self.cutoff,
            treated=self.treated,
            running=self.running,
            covariates=self.covariates,
            estimand=self.estimand,
            window=self.window,
            **columns,
        )

    def _tol(self, design: Design) -> float:
        if self.tol is None:
            return 0.001 if design.x.shape[1] == 1 else 0.1
        return check_number(self.tol, "tol", strict=True)

    def _with_bound(self, bound: float | None) -> Self:
        """An unfitted copy. It shares the strategies, which a fit clones before it uses them."""
        other = copy(self)
        other._forget()
        other.bound = bound
        return other
