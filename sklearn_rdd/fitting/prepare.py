"""From the user's data to an `Outcome`: read the rows, adjust, and judge the noise."""

from dataclasses import replace
from typing import Any

from sklearn_rdd._typing import Data, Floats
from sklearn_rdd.adjustments.cross_fitted import CrossFitted
from sklearn_rdd.data.engine.reading import CellObservations, read_cells
from sklearn_rdd.data.engine.source import EngineSource, is_lazy
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.reading import read_observations, recentre
from sklearn_rdd.data.source import Source
from sklearn_rdd.exceptions import refuse_lazy, warn
from sklearn_rdd.fitting.adjust import check_learnable, learn_near_boundary
from sklearn_rdd.fitting.cells import prepare_cells
from sklearn_rdd.fitting.outcome import Outcome
from sklearn_rdd.fitting.rules.base import RuleAtBound
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.inference.known_noise import stage_loadings
from sklearn_rdd.inference.neighbors import Neighbors
from sklearn_rdd.inference.noise import remove_covariates
from sklearn_rdd.inference.trends import is_short_table
from sklearn_rdd.inference.weighting import classify_weights

_NEEDS_OUTCOME = (
    "This estimator requires y to be passed, but the target y is None. Pass y, or name its column "
    "with outcome=. To plan a study without outcomes, pass noise_variance."
)


def read(settings: Settings, X: Data) -> Observations:
    """The checked rows, after the weight rule and the adjustment have refused what they must."""
    rule = settings.weight_rule
    rule.check_roles(settings.design.roles)
    if is_lazy(X):
        return _read_cells(settings, EngineSource.of(X))
    if settings.adjustment is not None:
        check_learnable(settings.design)

    observations = read_observations(
        Source(X, settings.design.missing),
        settings.design,
        rule.smoothness.order,
        learns_from_covariates=settings.adjustment is not None,
    )
    rule.check_observations(observations)
    if settings.adjustment is not None and len(observations.clusters) > 1:
        raise ValueError(
            "CrossFitted does not support two-way clusters: no folds keep both ways apart. Use "
            "adjustment=None."
        )
    return observations


def prepare(settings: Settings, X: Data) -> Outcome:
    observations = read(settings, X)
    if not isinstance(observations, CellObservations):
        return _prepare_outcome(observations, settings)

    if observations.y is None and "noise_variance" not in settings.design.roles:
        raise ValueError(_NEEDS_OUTCOME)
    return prepare_cells(observations, settings.weight_rule.smoothness)


def prepare_elsewhere(outcome: Outcome, settings: Settings, X: Data, cutoff: Any) -> Outcome:
    """The same rows and arms at another cutoff, which spares reading and ordering them again."""
    source = Source(X, settings.design.missing)
    order = settings.weight_rule.smoothness.order
    observations = recentre(outcome.observations, source, cutoff, order)
    return _prepare_outcome(observations, settings, outcome.neighbors)


def _read_cells(settings: Settings, source: EngineSource) -> CellObservations:
    rule = settings.weight_rule
    if not isinstance(rule, RuleAtBound):
        refuse_lazy("PartiallyLinearRD, which splits the rows,")
    if settings.adjustment is not None:
        refuse_lazy("CrossFitted")
    if settings.variance != "auto":
        refuse_lazy(f"variance={settings.variance!r}")

    observations = read_cells(
        source, settings.design, rule.smoothness.order, rule.follows_precision
    )
    rule.check_observations(observations)
    return observations


def _prepare_outcome(
    observations: Observations, settings: Settings, earlier: Neighbors | None = None
) -> Outcome:
    observed = observations.y
    if observed is None:
        return _prepare_plan(observations)

    values, learned = _less_learned(settings.adjustment, observations, observed)
    adjusted = remove_covariates(observations, values)
    observations = classify_weights(observations, adjusted)
    neighbors = Neighbors(observations, adjusted, earlier)

    name = observations.y_name
    y_loadings, takeup_loadings = stage_loadings(observations)
    variance = _variance_method(observations, settings)
    if observations.input_noise is None:
        outcome = Outcome.with_estimated_noise(name, values, neighbors, variance)
    else:
        outcome = Outcome.with_known_noise(name, values, neighbors, y_loadings)

    learner = None if settings.adjustment is None else type(settings.adjustment.regressor).__name__
    outcome = replace(outcome, observed=observed, learned=learned, learner=learner)
    takeup = _prepare_takeup(outcome, settings.adjustment, variance, takeup_loadings)

    is_steep = outcome.has_steep_trend or (takeup is not None and takeup.has_steep_trend)
    if is_steep and settings.variance == "auto" and outcome.variance == "neighbors":
        # Neighbour residuals would count the trend as noise. Both stages need the same kind.
        outcome = replace(outcome, variance="local")
        takeup = takeup and replace(takeup, variance="local")
    return replace(outcome, takeup=takeup)


def _prepare_plan(observations: Observations) -> Outcome:
    if observations.input_noise is None:
        raise ValueError(_NEEDS_OUTCOME)
    noise = observations.input_noise
    return Outcome.with_noise(classify_weights(observations, None), "y", "known", noise)


def _prepare_takeup(
    outcome: Outcome, adjustment: CrossFitted | None, variance: str, loadings: Floats | None
) -> Outcome | None:
    observed = outcome.observations.takeup
    if observed is None:
        return None

    observations = replace(outcome.observations, input_noise=outcome.observations.takeup_noise)
    values, learned = _less_learned(adjustment, observations, observed)
    neighbors = Neighbors(observations, remove_covariates(observations, values))
    if observations.input_noise is None:
        takeup = Outcome.with_estimated_noise("takeup", values, neighbors, variance)
    else:
        takeup = Outcome.with_known_noise("takeup", values, neighbors, loadings)
    return replace(takeup, observed=observed, learned=learned, learner=outcome.learner)


def _less_learned(
    adjustment: CrossFitted | None, observations: Observations, observed: Floats
) -> tuple[Floats, Floats | None]:
    """The values less a learned function of the covariates, and that function."""
    if adjustment is None:
        return observed, None
    learned = learn_near_boundary(adjustment, observations, observed)
    return observed - learned, learned


def _variance_method(observations: Observations, settings: Settings) -> str:
    """For any noise that is not known."""
    variance = settings.variance
    if variance == "auto":
        if settings.adjustment is None and is_short_table(observations):
            return "pooled"
        # Neighbour residuals presume independent rows whose variances follow their weights.
        suits_neighbors = not observations.clusters and observations.are_precisions
        return "neighbors" if suits_neighbors else "local"

    if variance == "neighbors" and observations.clusters:
        warn(
            'variance="neighbors" cancels whatever neighbouring rows of a cluster share, so the '
            'clustered standard error may be too small. Use variance="local".'
        )
    return variance
