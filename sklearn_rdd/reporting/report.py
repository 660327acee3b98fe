"""A fit with its checks, as one page."""

import platform
import warnings
from importlib.metadata import version
from typing import Any

import numpy as np

from sklearn_rdd._typing import Data
from sklearn_rdd._version import __version__
from sklearn_rdd.data.containers import column_name
from sklearn_rdd.data.engine.source import EngineSource, is_lazy
from sklearn_rdd.diagnostics.placebos import Placebos
from sklearn_rdd.exceptions import (
    CertificationError,
    NotApplicableError,
    Notice,
    collecting,
    give_notice,
    merge_alike,
    naming,
    warn,
)
from sklearn_rdd.refitting.call import recall
from sklearn_rdd.reporting.page import Report, Section
from sklearn_rdd.reporting.sections import Sections

_SECTIONS = {
    "Summary": Sections.summary,
    "The outcome": Sections.outcome,
    "Weights": Sections.weights,
    "Sensitivity to the bound": Sections.sensitivity,
    "Density test": Sections.density,
    "Bounds under sorting": Sections.sorting,
    "Covariate placebos": Sections.covariates,
    "False cutoffs": Sections.false_cutoffs,
    "Donut": Sections.donut,
}
_PACKAGES = "numpy", "scipy", "pandas", "scikit-learn", "clarabel"
# scikit-learn cuts a repr short at this many characters; the page is to show all of it.
_WHOLE_REPR = 100_000


def report(
    estimator: Any, X: Data, y: Data = None, *, placebos: Data = None, **fit_params: Data
) -> Report:
    """Fit a copy of an estimator or pipeline, and put it with its checks on one HTML page.

    The page has the summary, the RD plot, the weights, sensitivity with the breakdown bound, the
    density test, covariate placebos, false cutoffs, the donut, every warning, and the call. If the
    density test rejects, the table of `manipulation_bounds` follows it. A check that does not apply
    is left out with its reason, and one whose weights cannot be certified is shown as failed. Bad
    input raises an error. The page needs no network and has no scripts.

    Parameters
    ----------
    placebos : names of columns of X, data frame or dict of columns, optional
        Outcomes that were fixed before treatment, as `placebo` takes them.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, report
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> page = report(OptimizedRD(), data.X, data.y)
    >>> len(page.tables["False cutoffs"])
    10
    >>> page.save("rd.html")
    """
    with warnings.catch_warnings(record=True, action="always") as foreign:
        with collecting() as fit_notices:
            call = recall(estimator, X, y, fit_params).resolved()
            if "y" not in call.roles:
                raise ValueError("report needs y. For a planned study, see the fit's summary().")
            fit = call.fit()

        with collecting() as check_notices:
            outcomes = None if placebos is None else Placebos.read(placebos, X)
            sections = _fill_sections(Sections(fit, call, outcomes))

    # The fit's warnings are for the user now, and the checks' only for the page.
    for notice in merge_alike(fit_notices):
        give_notice(notice)
    foreign_notices = [Notice(str(warning.message)) for warning in foreign]
    notices = merge_alike([*fit_notices, *check_notices, *foreign_notices])

    arguments = {"X": X, "y": y, "placebos": placebos, **fit_params}
    reused = [role for role in call.arrays if arguments.get(role) is None]
    code = _show_call(estimator, arguments | {role: call.arrays[role] for role in reused})
    return Report(fit.summary().title, sections, list(map(str, notices)), code, _versions())


def _fill_sections(content: Sections) -> list[Section]:
    sections = []
    for title, fill in _SECTIONS.items():
        section = Section(title)
        with naming(title):
            try:
                fill(content, section)
            except NotApplicableError as reason:
                section.left_out = str(reason)
            except CertificationError as error:
                section.failure = str(error)
                warn(f"this check failed. {error}")

        if section.about or section.rows or section.left_out or section.failure:
            sections.append(section)
    return sections


def _versions() -> str:
    own = [f"sklearn_rdd {__version__}", f"Python {platform.python_version()}"]
    return ", ".join([*own, *(f"{name} {version(name)}" for name in _PACKAGES)])


def _show_call(estimator: Any, arguments: dict[str, Data]) -> str:
    """The code that makes the page again, with a comment in place of each array."""
    lines = [
        f"estimator = {estimator.__repr__(N_CHAR_MAX=_WHOLE_REPR)}",
        "report(",
        "    estimator,",
    ]
    for name, values in arguments.items():
        is_list_of_names = isinstance(values, list) and all(isinstance(v, str) for v in values)
        if np.isscalar(values) or (name == "placebos" and is_list_of_names):
            lines.append(f"    {name}={values!r},")
        elif values is not None:
            keyword = "" if name in ("X", "y") else f"{name}="
            lines.append(f"    {keyword}{name},  # {_describe_array(values)}")
    return "\n".join([*lines, ")"])


def _describe_array(values: Data) -> str:
    if is_lazy(values):
        return f"a lazy frame of {EngineSource.of(values).engine}"

    shape = tuple(getattr(values, "shape", None) or (len(values),))
    kind = type(values).__name__
    if len(shape) == 1 and column_name(values):
        kind += f" named {column_name(values)!r}"
    return f"{kind}, shape {shape}"
