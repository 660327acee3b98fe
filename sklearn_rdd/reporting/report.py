"""A fit with its checks, as one page."""

import platform
import warnings
from importlib.metadata import version
from typing import Any

import numpy as np

from sklearn_rdd._typing import Data
from sklearn_rdd._version import __version__
from sklearn_rdd.analysis.pipelines import unwrap
from sklearn_rdd.data.table import column_name
from sklearn_rdd.exceptions import CertificationError, collecting, naming, warn
from sklearn_rdd.reporting.page import Report, Section
from sklearn_rdd.reporting.sections import Sections

_SECTIONS = {
    "Summary": Sections.summary,
    "The outcome": Sections.outcome,
    "Weights": Sections.weights,
    "Sensitivity to the bound": Sections.sensitivity,
    "Density test": Sections.density,
    "Covariate placebos": Sections.covariates,
    "False cutoffs": Sections.false_cutoffs,
    "Donut": Sections.donut,
}
_PACKAGES = "numpy", "scipy", "pandas", "scikit-learn", "clarabel"


def report(
    estimator: Any, X: Data, y: Data, *, placebos: Data = None, **fit_params: Data
) -> Report:
    """Fit a copy of an estimator or pipeline, and put it with its checks on one HTML page.

    The page has the summary, the RD plot, the weights, sensitivity with the breakdown bound, the
    density test, covariate placebos, false cutoffs, the donut, every warning, and the call. A check
    that does not apply is left out with its reason. The page needs no network and has no scripts.

    Parameters
    ----------
    placebos : data frame or dict of columns, optional
        Outcomes that were fixed before treatment.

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
    if y is None:
        raise ValueError("report needs y. For a planned study, see the fit's summary().")
    sections = [Section(title) for title in _SECTIONS]
    with warnings.catch_warnings(record=True, action="always") as foreign, collecting() as notices:
        final, table, given = unwrap(estimator, X, y, fit_params)
        content = Sections(final.fit(table, y, **given), table, y, placebos, given)
        own = list(notices)
        for section, fill in zip(sections, _SECTIONS.values(), strict=True):
            with naming(section.title):
                try:
                    fill(content, section)
                except (ValueError, CertificationError) as reason:
                    section.left_out = str(reason)
    for notice in own:
        warn(*notice)
    # A check reads the same data again, and need not repeat what the fit said of them.
    said = [message for message, _ in own]
    said += [text for text, _ in notices[len(own) :] if not text.endswith(tuple(said))]
    said += [str(caught.message) for caught in foreign]
    packages = [f"sklearn_rdd {__version__}", f"Python {platform.python_version()}"]
    versions = ", ".join([*packages, *(f"{name} {version(name)}" for name in _PACKAGES)])
    call = _call(estimator, {"X": X, "y": y, "placebos": placebos, **fit_params})
    return Report(final.summary().title, sections, list(dict.fromkeys(said)), call, versions)


def _call(estimator: Any, data: dict[str, Data]) -> str:
    lines = [f"estimator = {estimator.__repr__(N_CHAR_MAX=100_000)}", "report(", "    estimator,"]
    for name, values in data.items():
        if np.isscalar(values):
            lines.append(f"    {name}={values!r},")
        elif values is not None:
            shape = getattr(values, "shape", None) or (len(values),)
            named = f" named {column_name(values)!r}" * (
                len(shape) == 1 and bool(column_name(values))
            )
            keyword = "" if name in ("X", "y") else f"{name}="
            lines.append(
                f"    {keyword}{name},  # {type(values).__name__}{named}, shape {tuple(shape)}"
            )
    return "\n".join([*lines, ")"])
