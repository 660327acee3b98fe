"""Whether the rows, taken together, form a sharp design that can be estimated."""

import math

import numpy as np

from sklearn_rdd._algebra import centre_and_scale, monomials, whitener
from sklearn_rdd._typing import Booleans, Floats, Integers
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.geometry import is_lattice
from sklearn_rdd.data.observations import Observations
from sklearn_rdd.data.sample import ARM_NAMES
from sklearn_rdd.exceptions import warn

# Checks that look at the layout of the places need no more of them than this.
_LAYOUT_PLACES = 6000
# With no more values than this, what the rows at one value share is bias and not noise.
FEW_VALUES = 50
# Up to so many values are a coarse score, if they lie on a lattice, as ages or test scores do.
_SHORT_LATTICE = 250
# On a lattice the median step is the smallest one, but for this factor of rounding.
_LATTICE_SLACK = 1.01

# The outcome, and the power of the running variable that the bound multiplies, may be so many
# powers of ten from 1. Squares of their ratio then stay within the range of floats.
_MAX_EXPONENT = 60

# On a line, so many places beyond two for each term of a polynomial tell it from a jump untested.
_AMPLE_SPARE_PLACES = 50
# These are taken for rounding error, each in standardised units: a singular value of polynomial
# features, a miss of the features at the cutoff, a residual of the arm, and a singular value of
# the running variables.
_FEATURE_RANK_TOLERANCE = 1e-10
_EXTRAPOLATION_TOLERANCE = 1e-8
_ARM_RESIDUAL_TOLERANCE = 1e-7
_COLLINEAR_TOLERANCE = 1e-7


def describe_range(x: Floats, axes: tuple[Axis, ...]) -> str:
    """Each running variable's range and cutoff, in the user's own units."""
    return "; ".join(
        f"{axis.name} runs from {axis.show(column.min())} to {axis.show(column.max())} "
        f"with the cutoff at {axis.show(0.0)}"
        for axis, column in zip(axes, x.T, strict=True)
    )


def thin_places(starts: Integers, most: int = _LAYOUT_PLACES) -> Integers:
    """At most so many of the places, evenly spread through their order."""
    stride = math.ceil(len(starts) / most)
    return starts[::stride]


def require_both_arms(
    x: Floats, treated: Booleans, axes: tuple[Axis, ...], n_missing: int, n_rows: int | None = None
) -> None:
    """`n_rows` is for an `x` that holds only the ends of cells."""
    if len(x) == 0:
        raise ValueError("Every row has a missing value or a sample_weight of zero.")
    if treated.any() and not treated.all():
        return

    message = (
        f"All {n_rows or len(x)} rows are in the {ARM_NAMES[int(treated[0])]} arm, and both arms "
        f"need rows: {describe_range(x, axes)}. Check cutoff, treated and treatment."
    )
    if n_missing:
        message += f" {n_missing} rows with missing values were dropped."
    raise ValueError(message)


def require_both_arms_in_window(
    observations: Observations, is_inside: Booleans, window: float
) -> None:
    for name, arm in zip(ARM_NAMES, observations.arms, strict=True):
        if not is_inside[arm].any():
            ranges = describe_range(observations.x, observations.axes)
            raise ValueError(
                f"window={window:g} leaves no {name} rows; the nearest is at a distance of "
                f"{observations.distance[arm].min():g} ({ranges}). Widen the window."
            )


def require_representable_scale(observations: Observations, order: int) -> None:
    """Refuse units in which the powers that a fit takes would overflow or vanish."""
    # Distances are squared whatever the order.
    power = max(order, 2)
    _require_span_within("The running variable", observations.distance.max(), _MAX_EXPONENT / power)
    if observations.y is not None:
        _require_span_within("y", np.ptp(observations.y), _MAX_EXPONENT)


def _require_span_within(name: str, span: float | np.floating, max_exponent: float) -> None:
    if span > 0 and abs(math.log10(span)) > max_exponent:
        raise ValueError(
            f"{name} spans {span:.3g}, outside the supported 1e-{max_exponent:.0f} to "
            f"1e{max_exponent:.0f}. Rescale it, with any cutoff, window and bound that are in its "
            "units; or mend the values that are out of range."
        )


def require_enough_places(observations: Observations, order: int) -> None:
    """The bias is finite only if the data tell the effect apart from every free polynomial.

    A smoothness class of a given order puts no limit on polynomials of a lower degree.
    """
    if observations.estimand.is_at_cutoff:
        for name, arm, starts in zip(
            ARM_NAMES, observations.arms, observations.arm_starts, strict=True
        ):
            _require_enough_places_in_arm(observations, name, arm, starts, order)
    elif not _separates_arm_from_trend(observations, order):
        ranges = describe_range(observations.x, observations.axes)
        raise ValueError(
            f"The {len(observations.starts)} distinct values of the running variables cannot tell "
            f"the jump from a polynomial of degree {order - 1} ({ranges}). More distinct values "
            "are needed."
        )

    _refuse_collinear(observations, observations.starts, "the data")


def _require_enough_places_in_arm(
    observations: Observations, name: str, arm: slice, starts: Integers, order: int
) -> None:
    """The arm's places must fix a polynomial's value at the cutoff, or for a kink its slope."""
    n_variables = observations.x.shape[1]
    n_terms = math.comb(n_variables + order - 1, n_variables)
    has_place_for_each_term = len(starts) >= n_terms
    # On a line, any distinct values are in general position.
    if n_variables == 1 and has_place_for_each_term:
        return

    is_jump = observations.estimand.derivative == 0
    if is_jump:
        # Rows at the cutoff itself estimate the arm's mean there without extrapolation.
        has_rows_at_cutoff = observations.distance[arm].min() == 0
        if has_rows_at_cutoff or _fixes_value_at_cutoff(observations.x[thin_places(starts)], order):
            return

    # If the number of places is not at fault, say what is, where that is plain.
    if has_place_for_each_term:
        _refuse_collinear(observations, starts, f"the {name} arm")

    requirement = f"{n_terms} in general position"
    if is_jump:
        requirement += ", or rows at the cutoff itself"
    ranges = describe_range(observations.x, observations.axes)
    raise ValueError(
        f"The {name} arm has {len(starts)} distinct value(s) of the running variable "
        f"({ranges}). A smoothness class of order {order} needs {requirement}."
    )


def _fixes_value_at_cutoff(places: Floats, order: int) -> bool:
    """Whether a polynomial's values at the places fix its value at the cutoff.

    They do if some weights have Σ γᵢ p(xᵢ) = p(0) for every monomial p of degree below the order.
    """
    centre, scale = centre_and_scale(places, np.ones(len(places)))
    features = monomials((places - centre) / scale, order - 1)
    features_at_cutoff = monomials(-centre[None] / scale, order - 1)[:, 0]

    gamma, *_ = np.linalg.lstsq(features, features_at_cutoff, rcond=_FEATURE_RANK_TOLERANCE)
    largest_miss = np.abs(features @ gamma - features_at_cutoff).max()
    return bool(largest_miss <= _EXTRAPOLATION_TOLERANCE * np.abs(features_at_cutoff).max())


def _separates_arm_from_trend(observations: Observations, order: int) -> bool:
    """Whether the arm's indicator differs, at the places, from every polynomial of lower order."""
    is_line = observations.x.shape[1] == 1
    if is_line and len(observations.starts) > 2 * order + _AMPLE_SPARE_PLACES:
        return True

    starts = np.concatenate([thin_places(arm_starts) for arm_starts in observations.arm_starts])
    features = monomials(_standardised(observations.x[starts]), order - 1)
    orthonormal_features = whitener(features @ features.T).T @ features

    indicator = observations.treated[starts].astype(float)
    fitted = (orthonormal_features @ indicator) @ orthonormal_features
    return bool(np.abs(indicator - fitted).max() > _ARM_RESIDUAL_TOLERANCE)


def _refuse_collinear(observations: Observations, starts: Integers, where: str) -> None:
    """Refuse running variables that are collinear at the places that begin at `starts`."""
    n_variables = observations.x.shape[1]
    if n_variables == 1:
        return

    places = _standardised(observations.x[thin_places(starts)])
    if np.linalg.matrix_rank(places, rtol=_COLLINEAR_TOLERANCE) < n_variables:
        names = [axis.name for axis in observations.axes]
        ranges = describe_range(observations.x, observations.axes)
        raise ValueError(
            f"The running variables {names} are collinear or constant in {where} ({ranges}). "
            "Each must vary on its own; keep in running those that decide who is treated."
        )


def _standardised(places: Floats) -> Floats:
    centre, scale = centre_and_scale(places, np.ones(len(places)))
    return (places - centre) / scale


def check_clusters(observations: Observations, clusters: Integers) -> None:
    """Refuse clusters that cannot be used, and warn of clustering on a coarse running variable."""
    if observations.input_noise is not None:
        raise ValueError(
            "clusters cannot be combined with noise_variance, which states that the rows are "
            "independent with a known variance. If the rows of a cluster share noise, keep "
            "clusters and leave noise_variance out."
        )

    n_clusters = np.count_nonzero(np.bincount(clusters))
    if n_clusters < 2:
        raise ValueError("clusters has a single label; clustered errors need several clusters.")

    # Beside another way of clustering, as days are beside units, the values add to its variance.
    if len(observations.clusters) > 1:
        return

    is_one_for_each_place = n_clusters == len(observations.starts)
    has_shared_cluster = n_clusters < len(clusters)
    if not (is_one_for_each_place and has_shared_cluster and _is_coarse(observations)):
        return

    # The clusters are the places if the label changes exactly where a new place starts.
    label_changes = 1 + np.flatnonzero(clusters[1:] != clusters[:-1])
    if np.array_equal(label_changes, observations.starts[1:]):
        warn(
            f"clusters are the {n_clusters} values of the running variable. That is right if the "
            "rows at one value share a shock, as those of a village or a day do. But it does not "
            "account for bias from a coarse score, which the bound covers, and it can shrink the "
            "standard error. If in doubt, fit without clusters too, and report the wider interval."
        )


def _is_coarse(observations: Observations) -> bool:
    """A short lattice, unlike units that each have a score of their own, however few they are."""
    if len(observations.starts) > _SHORT_LATTICE:
        return False
    return is_lattice(observations.x[observations.starts], _LATTICE_SLACK)
