"""Fits side by side, for LaTeX, Word or HTML."""

from collections.abc import Callable, Mapping
from math import floor, isfinite, isnan, log10
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from sklearn_rdd.bounds.choice import Bound
from sklearn_rdd.data.parameters import check_flag, check_integer
from sklearn_rdd.results.estimates import LinearEstimate
from sklearn_rdd.results.result import AnyResult, FuzzyResult
from sklearn_rdd.results.summary import show_level, show_set

# An estimate gets a star for each of these that its p-value is below, as in economics journals.
_STAR_THRESHOLDS = (0.1, 0.05, 0.01)
# P-values have three decimals, so a smaller one than this would read as 0.
_SMALLEST_P_VALUE = 0.001
# Beyond so many decimals a number is mostly zeros, and reads better with an exponent.
_MAX_DECIMALS = 8
# For numbers whose scale is unknown.
_DEFAULT_DECIMALS = 3

# The two groups of lines, which a rule separates.
_MAIN = "Results"
_DETAILS = "Details"

# One fit's cells, by their group and the label of their line.
_Column = dict[tuple[str, str], str]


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
    if digits is not None:
        digits = check_integer(digits, "digits", low=0, high=15)
    results = [_result_of(name, fit) for name, fit in fits.items()]
    stars = check_flag(stars, "stars")

    columns = [_column(result, stars, digits) for result in results]
    frame = _side_by_side(columns, headings=[str(name) for name in fits])

    defaults = {"notes": _notes(results, stars), "rgroup_display": False}
    return EscapedTable(frame, **(defaults | options))


def number_format(scale: float, digits: int | None = None) -> Callable[[float], str]:
    """A formatter with `digits` decimals, or enough for three digits of `scale`. NaN gives ""."""
    if digits is not None:
        decimals = digits
    elif isfinite(scale) and scale > 0:
        # The first digit is that of 10^exponent, and two more follow it.
        exponent = floor(log10(scale))
        decimals = max(0, 2 - exponent)
    else:
        decimals = _DEFAULT_DECIMALS

    # "z" drops the sign of a number that rounds to zero.
    format_spec = f"z.{decimals}f" if decimals <= _MAX_DECIMALS else "z.3g"

    def show(value: float) -> str:
        return "" if isnan(value) else format(value, format_spec)

    return show


def show_p_value(p_value: float) -> str:
    if isnan(p_value):
        return ""
    if p_value < _SMALLEST_P_VALUE:
        return f"< {_SMALLEST_P_VALUE}"
    return f"{p_value:.3f}"


def _result_of(name: Any, fit: Any) -> AnyResult:
    estimator = fit[-1] if isinstance(fit, Pipeline) else fit
    result = getattr(estimator, "result_", None)
    if not isinstance(result, AnyResult):
        raise ValueError(
            f"{name!r} must be a fitted estimator of this package, or a combination of effects; "
            f"got {type(fit).__name__}. Fit it first; for Effects, pass its estimators_."
        )
    return result


def _side_by_side(columns: list[_Column], headings: list[str]) -> pd.DataFrame:
    """A line for every label that any column has, blank in the columns that lack it."""
    # The fullest column sets the order of the lines, and the others add theirs after it.
    labels: list[tuple[str, str]] = []
    for column in sorted(columns, key=len, reverse=True):
        labels += [label for label in column if label not in labels]

    main_labels = [(group, line) for group, line in labels if group == _MAIN]
    detail_labels = [(group, line) for group, line in labels if group == _DETAILS]
    index = main_labels + detail_labels

    cells = [[column.get(label, "") for column in columns] for label in index]
    return pd.DataFrame(cells, pd.MultiIndex.from_tuples(index), headings, dtype=object)


def _notes(results: list[AnyResult], has_stars: bool) -> str:
    notes = "Intervals and p-values allow for the maximum bias that the bound permits."
    if any(result.provenance.bound.rule for result in results):
        notes += " Bounds marked † were estimated from the data."
    if has_stars:
        notes += " * p < 0.1, ** p < 0.05, *** p < 0.01."
    return notes


def _column(result: AnyResult, has_stars: bool, digits: int | None) -> _Column:
    """All that the table says of one fit."""
    record = result.row()

    # The interval's width says how many digits matter. An unbounded set has none to go by.
    scale = record["half_width"]
    if not isfinite(scale):
        scale = abs(record["estimate"])
    show = number_format(scale, digits)

    estimate = show(record["estimate"])
    if has_stars:
        estimate += _stars(record["p_value"])

    if isnan(result.reduced_form.inference.value):
        # A plan, fitted with no outcome, has a width but no centre.
        interval = f"± {show(record['half_width'])}"
    else:
        interval = show_set(result.inference.conf_set(), show)

    main = {
        "Estimate": estimate,
        f"{show_level(result.inference.confidence_level)} interval": interval,
        "p-value": show_p_value(record["p_value"]),
    }

    details = {
        "Standard error": show(record["std_error"]),
        "Maximum bias": show(record["max_bias"]),
    }
    bounds = {"Bound": result.provenance.bound}
    if isinstance(result, FuzzyResult):
        details |= _first_stage_lines(result.first_stage.inference, digits)
        bounds["Take-up bound"] = result.first_stage.provenance.bound
    details |= _bound_lines(bounds)
    details |= _count_lines("Rows", result.diagnostics.n_rows)
    details |= _count_lines("Effective rows", result.diagnostics.effective_n)

    column = {(_MAIN, label): text for label, text in main.items()}
    column |= {(_DETAILS, label): text for label, text in details.items()}
    return column


def _stars(p_value: float) -> str:
    return "".join("*" for threshold in _STAR_THRESHOLDS if p_value < threshold)


def _first_stage_lines(first_stage: LinearEstimate, digits: int | None) -> dict[str, str]:
    """Take-up has its own units, and so its own number of decimals."""
    show = number_format(first_stage.half_width, digits)
    return {
        "First stage": show(first_stage.value),
        "First stage's interval": show_set(first_stage.conf_set(), show),
    }


def _bound_lines(bounds: dict[str, Bound]) -> dict[str, str]:
    """The bounds that have a value, with a dagger on those that a rule chose from the data."""
    lines = {}
    for label, bound in bounds.items():
        if isnan(bound.value):
            continue
        lines[label] = f"{bound.value:.3g}"
        if bound.rule:
            lines[label] += "†"
    return lines


def _count_lines(label: str, counts: tuple[float, float]) -> dict[str, str]:
    """A line for each arm, or none if the result has no such counts."""
    n_control, n_treated = counts
    if isnan(n_control):
        return {}
    return {f"{label}, control": f"{n_control:,.0f}", f"{label}, treated": f"{n_treated:,.0f}"}
