"""What a fitted estimator brings to a later call: the arrays of its fit, and its named columns."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from sklearn_rdd._typing import Data
from sklearn_rdd.data.containers import single_column
from sklearn_rdd.data.roles import NOISE_ROLES, PARAMETER_OF_ROLE, Roles
from sklearn_rdd.data.source import Source, header_of
from sklearn_rdd.data.stated_design import is_single_number
from sklearn_rdd.estimators.base import RDEstimator
from sklearn_rdd.estimators.subclasses import arguments_reaching_fit, has_own_fit
from sklearn_rdd.exceptions import collecting

Estimator = TypeVar("Estimator", bound=RDEstimator)


class Recalled(NamedTuple):
    """The arrays that the fit had and a call lacks."""

    arrays: dict[str, Data]
    # The roles whose arrays cannot be reused. A lost outcome is not listed: the fit says so itself.
    lost: list[str]


def recall_arrays(
    estimator: RDEstimator,
    get_X: Callable[[], Data],
    given: Mapping[str, Data],
    unused: Iterable[str] = (),
) -> Recalled:
    """`given` holds the call's arrays, in which None means that there is to be none.

    X is asked for only if it is needed, since a pipeline must first transform it.
    """
    if not hasattr(estimator, "result_"):
        return Recalled({}, [])
    fit_input = estimator.result_.provenance.input
    assert fit_input is not None

    roles = estimator.to_settings().design.roles
    settled = {*given, *roles.names, *unused}
    if given.get("noise_variance") is not None and "noise_variance" not in fit_input.array_roles:
        # A new known noise and no outcome ask for a plan.
        settled.add("y")
    lacking = [role for role in fit_input.array_roles if role not in settled]
    if not lacking:
        return Recalled({}, [])

    if has_own_fit(estimator):
        # It would change the kept arrays a second time. But it may supply some of them itself.
        supplied = arguments_reaching_fit(estimator, get_X(), given)
        lacking = [role for role in lacking if supplied is None or role not in supplied.arrays]
        return Recalled({}, [role for role in lacking if role != "y"])

    kept = fit_input.design.roles.arrays
    source = source_of_same_rows(estimator, get_X, given.get("y"), lacking)
    reusable = [role for role in lacking if role in kept and source is not None]
    if given.get("y") is not None and not _is_same_outcome(given["y"], kept.get("y")):
        # A known noise is that of one outcome.
        reusable = [role for role in reusable if role not in NOISE_ROLES]

    arrays = {role: kept[role] for role in reusable}
    if source is not None and source.index is not None:
        for role in reusable:
            if not is_single_number(kept[role]):
                arrays[role] = kept[role].set_axis(source.index)
    return Recalled(arrays, [role for role in lacking if role not in arrays and role != "y"])


def _is_same_outcome(y: Data, kept: Data) -> bool:
    """A plan had none, and its noise is meant for whichever comes."""
    return kept is None or bool(single_column(y, "y").reset_index(drop=True).equals(kept))


def without_named_roles(
    estimator: Estimator, X: Data, roles: Iterable[str], also_named: Iterable[Any] = ()
) -> Estimator:
    """A copy that does not use these roles, or the further columns that a tool has named.

    Neither may then become a running variable or a covariate by being left over.
    """
    stated = estimator.to_settings().design.roles
    parameters: dict[str, Any] = {
        PARAMETER_OF_ROLE[role]: None for role in roles if role in stated.names
    }

    also_named = list(also_named)
    if stated.is_open_ended and (parameters or also_named):
        parameters |= pinned_parameters(stated.pinned(header_of(X), also_named))
    return estimator.copy_with(**parameters)


def pinned_parameters(roles: Roles) -> dict[str, Any]:
    return {"running": roles.running, "covariates": roles.covariates}


def source_of_same_rows(
    estimator: RDEstimator, get_X: Callable[[], Data], y: Data = None, reused: Iterable[str] = ()
) -> Source | None:
    """X, if it is known to hold the rows of the estimator's fit."""
    fit_input = estimator.result_.provenance.input
    if fit_input is None or fit_input.signature is None:
        return None

    roles = estimator.to_settings().design.roles
    try:
        with collecting():
            source = Source(get_X())
            running = roles.locate(source.header).running
            is_same = source.n_rows == fit_input.header.n_rows
            is_same = is_same and fit_input.signature.matches(source, running, y, list(reused))
    except ValueError:
        # The fit that follows will say what is wrong with X, if anything is.
        return None
    return source if is_same else None
