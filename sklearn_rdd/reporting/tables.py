"""Fits side by side, for LaTeX, Typst, Word or HTML."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from math import isfinite, isnan, nan
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from sklearn_rdd.data.parameters import check_flag, check_integer
from sklearn_rdd.results.protocol import cluster_names, show_cluster_counts
from sklearn_rdd.results.provenance import Provenance
from sklearn_rdd.results.result import AnyResult, FuzzyResult, Result
from sklearn_rdd.results.summary import number_format, show_level, show_set

# An estimate gets a star for each of these that its p-value is below, as in economics journals.
_STAR_THRESHOLDS = (0.1, 0.05, 0.01)
# P-values have three decimals, so a smaller one than this would read as 0.
_SMALLEST_P_VALUE = 0.001

# The two groups of lines, which a rule separates.
_MAIN = "Results"
_DETAILS = "Details"

# Lines that say nothing where no fit has the feature. They are then left out, like blank ones.
_ABSENT = "No"
# A combination does not know what its fits had, and a blank would read as a denial.
_BY_FIT = "By fit"

_ORDINALS = {1: "First", 2: "Second", 3: "Third", 4: "Fourth"}

# One fit's cells, by the label of their line. A cell that does not apply is blank.
_Cells = dict[str, str]


def results_table(
    fits: Mapping[Any, Any],
    *,
    stars: bool = False,
    digits: int | None = None,
    notes: str | None = None,
    **options: Any,
) -> Any:
    """A `maketables` table with a column for each fit. It needs the extra `tables`.

    The bias-aware interval stands under each estimate, since the estimate ± 1.96 standard errors
    would mislead. Use the table's `make(type="tex")`, `"typst"`, `"docx"` or `"gt"` (HTML), or its
    `save`, which writes UTF-8. All text is escaped for the format. The LaTeX needs booktabs,
    makecell, tabularx and threeparttable.

    Parameters
    ----------
    fits : mapping
        Column headings to fitted estimators, pipelines or combinations of effects. Tuples give
        grouped headings, from the top down.
    stars : bool, default=False
        Mark bias-aware p-values below 0.1, 0.05 and 0.01.
    digits : int or None, default=None
        Decimals of the estimates. None shows three digits of each interval's half-width.
    notes : str or None, default=None
        Text to stand before the legend. The table's attribute `notes` holds both.
    **options
        For `maketables.MTable`, such as `caption` and `tab_label`.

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
    if not isinstance(notes, str | None):
        raise ValueError(f"notes must be one text, or None; got {notes!r}.")
    results = [_result_of(name, fit) for name, fit in fits.items()]
    stars = check_flag(stars, "stars")

    levels = list(dict.fromkeys(result.inference.confidence_level for result in results))
    main = [_main_cells(result, levels, stars, digits) for result in results]
    # Bounds on different derivatives have different units, and must not look alike.
    do_orders_differ = len({_show_order(result) for result in results} - {""}) > 1
    details = [_detail_cells(result, digits, do_orders_differ) for result in results]
    frame = pd.concat({_MAIN: _side_by_side(main), _DETAILS: _side_by_side(details)})
    frame.columns = _headings(list(fits))

    legend = _legend(results, stars)
    notes = f"{notes} {legend}" if notes else legend
    return EscapedTable(frame, notes=notes, **({"rgroup_display": False} | options))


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
            f"got {type(fit).__name__}. Fit it first; for Effects, pass its estimators_. "
            "Quantile effects and bounds under sorting are tables of their own."
        )
    return result


def _side_by_side(columns: list[_Cells]) -> pd.DataFrame:
    """The lines on which some column has something to say."""
    frame = pd.DataFrame(columns, dtype=object).T
    return frame[~frame.isin(["", _ABSENT, _BY_FIT]).all(axis=1)]


def _headings(names: list[Any]) -> pd.Index:
    """A level for each part of the longest tuple. Shorter names leave the lower levels blank."""
    parts = [list(map(str, name)) if isinstance(name, tuple) else [str(name)] for name in names]
    n_levels = max(map(len, parts))
    if n_levels <= 1:
        return pd.Index(["".join(part) for part in parts])

    headings = [part + [""] * (n_levels - len(part)) for part in parts]
    # maketables joins equal neighbours even under different headings. A space keeps them apart.
    for level in range(1, n_levels - 1):
        for left, right in pairwise(headings):
            if left[level].rstrip() != right[level]:
                continue
            if left[:level] == right[:level]:
                right[level] = left[level]
            elif left[level] == right[level]:
                right[level] += " "
    return pd.MultiIndex.from_tuples(headings)


def _legend(results: list[AnyResult], has_stars: bool) -> str:
    stages = [result.reduced_form for result in results]
    stages += [result.first_stage for result in results if isinstance(result, FuzzyResult)]

    legend = "Intervals and p-values allow for the maximum bias that the bound permits."
    if any(stage.provenance.rests_on_estimated_bound for stage in stages):
        legend += " Bounds marked † were estimated from the data."
    if has_stars:
        legend += " * p < 0.1, ** p < 0.05, *** p < 0.01."
    return legend


def _format_for(result: AnyResult, digits: int | None) -> Callable[[float], str]:
    """The interval's width says how many digits matter. An unbounded set has none to go by."""
    record = result.inference.record()
    scale = record["half_width"]
    return number_format(scale if isfinite(scale) else abs(record["estimate"]), digits)


def _main_cells(
    result: AnyResult, levels: list[float], has_stars: bool, digits: int | None
) -> _Cells:
    """`levels` are those of all the table's fits, each of which has a line."""
    record = result.inference.record()
    show = _format_for(result, digits)

    estimate = show(record["estimate"])
    if has_stars:
        estimate += _stars(record["p_value"])

    if isnan(result.reduced_form.inference.value):
        # A plan, fitted with no outcome, has a width but no centre.
        interval = f"± {show(record['half_width'])}"
    else:
        interval = show_set(result.inference.conf_set(), show)
    intervals = {f"{show_level(level)} interval": "" for level in levels}
    intervals[f"{show_level(result.inference.confidence_level)} interval"] = interval

    return {"Estimate": estimate, **intervals, "p-value": show_p_value(record["p_value"])}


def _detail_cells(result: AnyResult, digits: int | None, has_order: bool) -> _Cells:
    """Every fit has the same labels, so that the lines' order does not depend on the fits."""
    record = result.inference.record()
    show = _format_for(result, digits)
    diagnostics = result.diagnostics
    bandwidth = diagnostics.extras.get("bandwidth", nan)

    first_stage = reduced_form = None
    if isinstance(result, FuzzyResult):
        first_stage = result.first_stage
        reduced_form = result.reduced_form

    return {
        "Standard error": show(record["std_error"]),
        "Maximum bias": show(record["max_bias"]),
        **_stage_cells("First stage", first_stage, digits),
        **_stage_cells("Reduced form", reduced_form, digits),
        "Discontinuity": _show_discontinuity(result.provenance),
        "Change in it": diagnostics.extras.get("change", ""),
        "Bound": _show_bound(result.reduced_form.provenance),
        "Bounded derivative": _show_order(result) if has_order else "",
        "Take-up bound": "" if first_stage is None else _show_bound(first_stage.provenance),
        "Bandwidth": number_format(bandwidth)(bandwidth),
        "Covariates": _show_covariates(result),
        "Clustered by": " and ".join(cluster_names(result)),
        "Clusters": show_cluster_counts(result) or _absent(result),
        **_count_cells("Rows", diagnostics.n_rows),
        **_count_cells("Effective rows", diagnostics.effective_n),
    }


def _stars(p_value: float) -> str:
    return "".join("*" for threshold in _STAR_THRESHOLDS if p_value < threshold)


def _stage_cells(label: str, stage: Result | None, digits: int | None) -> _Cells:
    """A stage has its own units, and so its own number of decimals."""
    value = interval = ""
    if stage is not None:
        show = _format_for(stage, digits)
        value = show(stage.inference.value)
        interval = show_set(stage.inference.conf_set(), show)
    return {label: value, f"{label}'s interval": interval}


def _show_discontinuity(provenance: Provenance) -> str:
    estimand = provenance.estimand
    if estimand.derivative:
        return "Kink"
    return "Jump" if estimand.is_at_cutoff else "Weighted jump"


def _show_order(result: AnyResult) -> str:
    smoothness = result.provenance.smoothness
    return "" if smoothness is None else _ORDINALS[smoothness.order]


def _show_bound(provenance: Provenance) -> str:
    """With a dagger if a rule chose it from the data. A combination has no single value."""
    value = provenance.bound.value
    if provenance.rests_on_estimated_bound:
        return f"{_BY_FIT}†" if isnan(value) else f"{value:.3g}†"
    return "" if isnan(value) else f"{value:.3g}"


def _show_covariates(result: AnyResult) -> str:
    """How many columns were balanced, counting each indicator of a category."""
    extras = result.diagnostics.extras
    if "variance_removed" in extras:
        return "Learned"
    if len(extras.get("covariate_coef", ())):
        return f"{len(extras['covariate_coef']):,}"

    # A plan balances its covariates too, but has no coefficients to count.
    fit_input = result.provenance.input
    is_plan = isnan(result.reduced_form.inference.value)
    if is_plan and fit_input is not None and fit_input.design.roles.covariates is not None:
        return "Yes"
    return _absent(result)


def _absent(result: AnyResult) -> str:
    """Only a single fit can deny a feature."""
    return _BY_FIT if result.provenance.input is None else _ABSENT


def _count_cells(label: str, counts: tuple[float, float]) -> _Cells:
    control, treated = ("" if isnan(count) else f"{count:,.0f}" for count in counts)
    return {f"{label}, control": control, f"{label}, treated": treated}
