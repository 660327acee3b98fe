"""The parameters and methods that `OptimizedRD` and `LocalLinearRD` share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from sklearn.utils.validation import check_is_fitted

from sklearn_rdd._typing import Data, EstimandName
from sklearn_rdd.adjustments.cross_fitted import CrossFitted
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.data.estimands import Estimand, estimand_for
from sklearn_rdd.data.source import Source
from sklearn_rdd.estimators.base import SharpRD
from sklearn_rdd.estimators.memory import recall_arrays, without_named_roles
from sklearn_rdd.exceptions import warn
from sklearn_rdd.fitting.prepare import prepare
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.certified import resolve_smoothness

_KEYWORDS = ("treatment", "sample_weight", "clusters", "noise_variance")
Method = TypeVar("Method", bound=Callable[..., Any])


def _listing_keywords(method: Method) -> Method:
    """Show `**arrays` as the keywords that it takes, which scikit-learn looks for.

    Written out with a default of None, they could not tell a None that was passed from none at all.
    """
    signature = inspect.signature(method)
    *positional, _ = signature.parameters.values()
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in _KEYWORDS
    ]
    vars(method)["__signature__"] = signature.replace(parameters=[*positional, *keywords])
    return method


@dataclass(kw_only=True, repr=False, eq=False)
class BoundedRD(SharpRD):
    """`OptimizedRD` documents the parameters."""

    __metadata_request__fit: ClassVar = dict.fromkeys(_KEYWORDS, True)
    __metadata_request__score: ClassVar = dict.fromkeys(_KEYWORDS, True)

    covariates: Any = None
    sample_weight: Any = None
    clusters: Any = None
    noise_variance: Any = None
    smoothness: SmoothnessClass | None = None
    bound: float | BoundSelector | None = None
    estimand: EstimandName = "point"
    criterion: str = "mse"
    variance: str = "auto"
    derivative: int = 0
    adjustment: CrossFitted | None = None

    @_listing_keywords
    def score(self, X: Data, y: Data = None, **arrays: Data) -> float:
        """Minus the worst-case MSE of a refit on these rows, with `bound_` held fixed.

        This ranks methods at one bound. It cannot choose the bound or the class: the smallest
        always wins, whether or not it is true. The arguments are those of `fit`.
        """
        check_is_fitted(self)
        fit_input = self.result_.provenance.input
        assert fit_input is not None
        Source(X).header.require_same_columns(fit_input.header, type(self).__name__)

        given = arrays if y is None else arrays | {"y": y}
        recalled, lost = recall_arrays(self, lambda: X, given)
        if "treatment" in lost:
            raise ValueError(
                "fit was given treatment, so score needs it too. In a search, name its column "
                "with treatment=, or turn on sklearn.set_config(enable_metadata_routing=True)."
            )
        for role in lost:
            warn(
                f"fit was given {role} and score was not, so it judges another variance. In a "
                f"search, name its column with {role}=, or turn on metadata routing."
            )

        unwanted = [role for role, values in given.items() if values is None]
        refit = without_named_roles(self, X, unwanted).copy_with(**self.result_.bounds())
        settings = refit.to_settings()
        settings = replace(settings, design=settings.design.with_arrays(recalled | given))
        estimate = settings.weight_rule.solve(prepare(settings, X)).reduced_form.inference
        return -(estimate.max_bias**2 + estimate.std_error**2)

    def to_settings(self) -> Settings:
        estimand = estimand_for(self.estimand, self.derivative)
        design = self._stated_design(estimand, self.covariates)
        return Settings(design, self._weight_rule(estimand), self.variance, self.adjustment)

    def _weight_rule(self, estimand: Estimand) -> RuleAtBound:
        raise NotImplementedError

    def _rule_parameters(self, estimand: Estimand, smoothness: Any) -> dict[str, Any]:
        return {
            "smoothness": resolve_smoothness(smoothness, estimand.derivative),
            "bound": self.bound,
            "criterion": self.criterion,
            "confidence_level": self.confidence_level,
            "tol": self.tol,
        }
