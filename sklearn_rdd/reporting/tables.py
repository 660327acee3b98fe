"""Fits side by side, for LaTeX, Word or HTML."""

from collections.abc import Callable, Mapping
from math import floor, isfinite, isnan, log10
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from sklearn_rdd.data.parameters import check_flag, check_integer
from sklearn_rdd.results.ratio import Ratio, outcome_part
from sklearn_rdd.results.record import Result
from sklearn_rdd.results.summary import show_level, show_set

_STAR_LEVELS = (0.1, 0.05, 0.01)
_MAIN, _DETAILS = "Results", "Details"


def results_table(
    fits: Mapping[Any, Any], *, stars: bool = False, digits: int | None = None, **options: Any
) -> Any:
    """A `maketables` table with a column for each fit. It needs the extra `tables`.

    The bias-aware interval stands under each estimate, since the estimate ± 1.96 standard errors
    would mislead. Use the table's `make(type="tex")`, `"docx"` or `"gt"` (HTML), or its `save`. All
    text is escaped for the format. The LaTeX needs booktabs, makecell, tabularx and threeparttable.

    Parameters
    ----------
    fits : mapping
        Column headings to fitted estimators, pipelines or combinations of effects.
    stars : bool, default=False
        Mark bias-aware p-values below 0.1, 0.05 and 0.01.
    digits : int or None, default=None
        Decimals of the estimates. None shows three digits of each interval's half-width.
    **options
        For `maketables.MTable`, such as `caption`, `tab_label` and `notes`.

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD, results_table
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> table = results_table({"50% & more": OptimizedRD().fit(data.X, data.y)})
    >>> r"50\\% \\& more" in table.make(type="tex")
    True
    """
    try:
        from sklearn_rdd.reporting.escaped import EscapedTable
    except ImportError as error:
        raise ImportError("results_table needs maketables: install the extra [tables].") from error
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError(f"fits must be a dict of named, fitted estimators; got {fits!r}.")
    digits = None if digits is None else check_integer(digits, "digits", low=0, high=15)
    results = [_result_of(name, fit) for name, fit in fits.items()]
    columns = [_column(result, check_flag(stars, "stars"), digits) for result in results]
    labels = dict.fromkeys(
        label for column in sorted(columns, key=len, reverse=True) for label in column
    )
    index = sorted(labels, key=lambda label: label[0] != _MAIN)
    cells = [[column.get(label, "") for column in columns] for label in index]
    frame = pd.DataFrame(
        cells, pd.MultiIndex.from_tuples(index), list(map(str, fits)), dtype=object
    )
    notes = "Intervals and p-values allow for the maximum bias that the bound permits."
    if any(outcome_part(result).bound.rule for result in results):
        notes += " Bounds marked † were estimated from the data."
    notes += " * p < 0.1, ** p < 0.05, *** p < 0.01." * stars
    return EscapedTable(frame, **{"notes": notes, "rgroup_display": False} | options)


def _result_of(name: Any, fit: Any) -> Result | Ratio:
    result = getattr(fit[-1] if isinstance(fit, Pipeline) else fit, "result_", None)
    if not isinstance(result, Result | Ratio):
        raise ValueError(
            f"{name!r} must be a fitted estimator of this package, or a combination of effects; "
            f"got {type(fit).__name__}. Fit it first; for Effects, pass its estimators_."
        )
    return result


def number_format(size: float, digits: int | None = None) -> Callable[[float], str]:
    """Enough decimals for three digits of the size; "" for NaN."""
    if digits is None:
        digits = max(0, 2 - floor(log10(size))) if isfinite(size) and size > 0 else 3
    kind = f".{digits}f" if digits <= 8 else ".3g"
    return lambda value: "" if isnan(value) else f"{value:z{kind}}"


def _column(
    result: Result | Ratio, has_stars: bool, digits: int | None
) -> dict[tuple[str, str], str]:
    row, part = result.row(), outcome_part(result)
    show = number_format(
        row["half_width"] if isfinite(row["half_width"]) else abs(row["estimate"]), digits
    )
    marks = "*" * sum(has_stars and row["p_value"] < level for level in _STAR_LEVELS)
    interval = (
        f"± {show(row['half_width'])}"
        if isnan(part.estimate)
        else show_set(result.conf_set(), show)
    )
    main = {
        "Estimate": show(row["estimate"]) + marks,
        f"{show_level(part.level)} interval": interval,
    }
    main["p-value"] = show_p_value(row["p_value"])
    details = {"Standard error": show(row["std_error"]), "Maximum bias": show(row["max_bias"])}
    bounds = {"Bound": part.bound}
    if isinstance(result, Ratio):
        first, bounds["Take-up bound"] = result.first_stage, result.first_stage.bound
        show = number_format(first.half_width, digits)
        details |= {
            "First stage": show(first.estimate),
            "First stage's interval": show_set(first.conf_set(), show),
        }
    details |= {k: f"{b.value:.3g}" + "†" * bool(b.rule) for k, b in bounds.items() if b.value >= 0}
    for label, sizes in ("Rows", part.n_rows), ("Effective rows", part.effective_n):
        if not isnan(sizes[0]):
            details |= {
                f"{label}, control": f"{sizes[0]:,.0f}",
                f"{label}, treated": f"{sizes[1]:,.0f}",
            }
    return {(_MAIN, k): v for k, v in main.items()} | {(_DETAILS, k): v for k, v in details.items()}


def show_p_value(p_value: float) -> str:
    return "" if isnan(p_value) else "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"
