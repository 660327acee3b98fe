"""A call of `fit`, held as a value that a tool can change one thing in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sklearn_rdd._typing import Data, Integers
from sklearn_rdd.data.containers import take_rows
from sklearn_rdd.data.engine.source import EngineSource, is_lazy
from sklearn_rdd.data.header import Header
from sklearn_rdd.data.observations import Observations, numbering_rows
from sklearn_rdd.data.roles import PARAMETER_OF_ROLE, TAKEUP_ROLES, Roles
from sklearn_rdd.data.source import Source, header_of
from sklearn_rdd.estimators.base import RDEstimator
from sklearn_rdd.estimators.memory import (
    recall_arrays,
    source_of_same_rows,
    without_named_roles,
)
from sklearn_rdd.estimators.subclasses import arguments_reaching_fit, has_own_fit
from sklearn_rdd.exceptions import refuse_lazy, warn
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.prepare import prepare, read
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.refitting.pipelines import as_last_step_saw, earlier_steps, last_step, route


@dataclass(frozen=True, eq=False)
class PipelineSteps:
    """What surrounds the estimator in a pipeline."""

    last_name: str
    earlier: Pipeline | None
    # The keywords of the earlier steps, while they are still to be fitted.
    fit_params: dict[str, Data] = field(default_factory=dict)
    is_fitted: bool = False


@dataclass(frozen=True, eq=False)
class FitCall:
    # Unfitted, and the last step if there is a pipeline.
    estimator: RDEstimator
    X: Data
    # By role, y among them.
    arrays: dict[str, Data]
    pipeline: PipelineSteps | None = None

    # What a tool has set aside before a pipeline has shown which columns the last step gets.
    unused_roles: tuple[str, ...] = ()
    unused_columns: tuple[Any, ...] = ()
    # Where these rows stand among the user's, if they are not all of them.
    user_rows: Integers | None = None
    # Whether X and the arrays are already what a subclass's own `fit` makes of them.
    is_inside_own_fit: bool = False

    # What a tool may change.

    def with_parameters(self, **parameters: Any) -> "FitCall":
        return replace(self, estimator=self.estimator.copy_with(**parameters))

    def with_arrays(self, **arrays: Data) -> "FitCall":
        return replace(self, arrays=self.arrays | arrays)

    def without(self, *roles: str, columns: Iterable[Any] = ()) -> "FitCall":
        """Leave out roles, named or not; and columns that must not be left over as covariates."""
        return replace(
            self,
            arrays={role: values for role, values in self.arrays.items() if role not in roles},
            unused_roles=(*self.unused_roles, *roles),
            unused_columns=(*self.unused_columns, *columns),
        )

    def reduced_form(self) -> "FitCall":
        """The sharp fit to the outcome alone."""
        call = self.inside_own_fit().without(*TAKEUP_ROLES).resolved()
        return replace(call, estimator=call.estimator.sharp_estimator())

    def take(self, rows: Integers | EngineSource) -> "FitCall":
        """Some of the rows. Earlier steps that are not yet fitted will see only these.

        The rows of a lazy frame have no positions, and come as a filtered frame.
        """
        if isinstance(rows, EngineSource):
            return replace(self, X=rows)
        n_rows = Source(self.X).n_rows

        def taken(arrays: Mapping[str, Data]) -> dict[str, Data]:
            return {name: take_rows(values, rows, n_rows, name) for name, values in arrays.items()}

        pipeline = self.pipeline
        if pipeline is not None:
            pipeline = replace(pipeline, fit_params=taken(pipeline.fit_params))
        return replace(
            self,
            X=take_rows(self.X, rows, n_rows, "X"),
            arrays=taken(self.arrays),
            pipeline=pipeline,
            user_rows=rows if self.user_rows is None else self.user_rows[rows],
        )

    def resolved(self) -> "FitCall":
        """With X as the last step gets it, and with what was set aside gone from its parameters."""
        call = self._after_earlier_steps()
        if not call.unused_roles and not call.unused_columns:
            return call

        estimator = without_named_roles(
            call.estimator, call.X, call.unused_roles, call.unused_columns
        )
        return replace(call, estimator=estimator, unused_roles=(), unused_columns=())

    def inside_own_fit(self) -> "FitCall":
        """Resolved, and past any changes that a subclass's `fit` makes to its arguments."""
        call = self.resolved()
        if call.is_inside_own_fit or not has_own_fit(call.estimator):
            return call

        reached = arguments_reaching_fit(call.estimator, call.X, call.arrays)
        if reached is None:
            return call
        return replace(call, X=reached.X, arrays=reached.arrays, is_inside_own_fit=True)

    # What a tool may ask.

    @property
    def settings(self) -> Settings:
        """The estimator's, with the arrays among its roles."""
        settings = self.estimator.to_settings()
        design = replace(settings.design, roles=settings.design.roles.without(*self.unused_roles))
        return replace(settings, design=design.with_arrays(self.arrays))

    @property
    def roles(self) -> Roles:
        return self.settings.design.roles

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.X, EngineSource)

    def header(self) -> Header:
        return header_of(self.X)

    def source(self) -> Source:
        return Source(self.X, self.settings.design.missing)

    def outcome_name(self) -> str | None:
        """For a resolved call."""
        return self.roles.outcome_name(self.header())

    def read(self, *, allows_cells: bool = False) -> Observations:
        """A tool must say so if it can work with the cells of a lazy frame."""
        call = self._for_tool(allows_cells)
        return read(call.settings, call.X)

    def prepare(self, *, allows_cells: bool = False) -> Outcome:
        """All that does not depend on the bound."""
        call = self._for_tool(allows_cells)
        return prepare(call.settings, call.X)

    def fit(self) -> RDEstimator:
        """A fitted copy of the last step."""
        call = self.resolved()
        estimator = call.estimator.copy_with()
        with numbering_rows(call.user_rows):
            if call.is_inside_own_fit:
                outcome = call.prepare(allows_cells=True)
                return estimator.set_result(call.settings.weight_rule.solve(outcome))

            keywords = dict(call.arrays)
            y = keywords.pop("y", None)
            return estimator.fit(call.X, y, **keywords)

    def as_given(self, fitted: RDEstimator) -> Any:
        """A fitted last step, put back in its pipeline if it came in one. For a resolved call."""
        if self.pipeline is None:
            return fitted
        earlier = [] if self.pipeline.earlier is None else self.pipeline.earlier.steps
        return Pipeline([*earlier, (self.pipeline.last_name, fitted)])

    def _for_tool(self, allows_cells: bool) -> "FitCall":
        if self.is_lazy and not allows_cells:
            refuse_lazy("This tool")
        return self.inside_own_fit()

    def _after_earlier_steps(self) -> "FitCall":
        pipeline = self.pipeline
        if pipeline is None or pipeline.earlier is None or pipeline.is_fitted:
            return self

        earlier = clone(pipeline.earlier)
        X = earlier.fit_transform(self.X, self.arrays.get("y"), **pipeline.fit_params)
        fitted = PipelineSteps(pipeline.last_name, earlier, is_fitted=True)
        return replace(self, X=X, pipeline=fitted)


def recall(
    estimator: Any,
    X: Data,
    y: Data,
    fit_params: Mapping[str, Data],
    unused: Iterable[str] = (),
) -> FitCall:
    """What a tool was handed, completed by what the estimator's own fit was given.

    A keyword that is passed as None means that there is to be none. `unused` are roles that the
    tool has no use for, and so does not miss.
    """
    final = last_step(estimator)
    if is_lazy(X):
        if earlier_steps(estimator) is not None:
            refuse_lazy("A pipeline with earlier steps")
        X = EngineSource.of(X)

    to_earlier_steps, given = route(estimator, fit_params)
    if y is not None:
        given["y"] = y

    recalled, lost = recall_arrays(final, lambda: as_last_step_saw(estimator, X), given, unused)
    for role in lost:
        _warn_of_lost(role)

    pipeline = None
    if isinstance(estimator, Pipeline):
        # With metadata routing, an earlier step may have asked for the same arrays.
        to_earlier_steps = route(estimator, recalled).to_earlier_steps | to_earlier_steps
        last_name, _ = estimator.steps[-1]
        pipeline = PipelineSteps(last_name, earlier_steps(estimator), to_earlier_steps)

    unwanted = [role for role, values in given.items() if values is None]
    call = FitCall(final.copy_with(), X, recalled | given, pipeline)
    _warn_if_earlier_steps_differ(estimator, call)
    return call.without(*unwanted, *unused)


def _warn_of_lost(role: str) -> None:
    parameter = PARAMETER_OF_ROLE[role]
    warn(
        f"The estimator was fitted with {role}, which this call lacks and cannot reuse: the rows "
        "or the outcome differ, or the fit kept no copy. So the result is without it. Pass "
        f"{role} again, or name its column with the estimator's {parameter}=. To go without, pass "
        f"{role}=None."
    )


def _warn_if_earlier_steps_differ(estimator: Any, call: FitCall) -> None:
    """Only the last step remembers its arguments. The others can show only by their result."""
    final = last_step(estimator)
    if earlier_steps(estimator) is None or not hasattr(final, "result_"):
        return

    is_same_before = source_of_same_rows(final, lambda: as_last_step_saw(estimator, call.X))
    if is_same_before and not source_of_same_rows(final, lambda: call.resolved().X):
        warn(
            "Fitted again, the pipeline's earlier steps give another running variable than they "
            "did. If they were given keywords, such as scaler__sample_weight, pass those again."
        )
