"""Text where numbers were meant: which kind it is, and the mend that works for that kind."""

import pandas as pd

from sklearn_rdd.exceptions import warn

# A covariate with more distinct numbers than this is more likely a quantity than a set of codes.
_MANY_LEVELS = 20
_MISSING_MARK = r"(?i)\W*(n\W?a|nan|null|none|missing|unknown|n\W?d|value|div/0)?\W*|\.[a-z]"
_FORMATTED_NUMBER = r"\s*[-+(]?[$€£¥]?\s?-?\d[\d,.' \xa0]*\s?[%$€£)]?\s*"
_COERCE = 'pandas.to_numeric(column, errors="coerce") turns them into NaN'
_UNFORMAT = (
    "Take out the separators and signs with str.replace, leaving a point for decimals, and use "
    "pandas.to_numeric; or give read_csv its thousands= and decimal=."
)


def _sort_levels(levels: pd.Series) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The plain numbers, the texts that are numbers with separators or signs, and the rest."""
    numbers = pd.to_numeric(levels, errors="coerce")
    other = levels[numbers.isna()]
    is_formatted = other.str.fullmatch(_FORMATTED_NUMBER)
    return numbers.dropna(), other[is_formatted], other[~is_formatted]


def advice_on_text(column: pd.Series) -> str:
    """For a column that must hold numbers."""
    text = [value for value in column if isinstance(value, str | bytes)]
    levels = pd.Series(column.dropna().astype(str).unique(), dtype=object)
    numbers, formatted, words = _sort_levels(levels)
    example = next(iter([*formatted[:1], *words[:1], text[0]]))
    if len(formatted):
        mend = _UNFORMAT
    elif words.empty:
        mend = "Convert it to numbers with pandas.to_numeric."
    elif pd.to_datetime(words[:20], format="mixed", errors="coerce", utc=True).notna().all():
        mend = "Convert it to dates with pandas.to_datetime."
    elif isinstance(column.dtype, pd.CategoricalDtype):
        mend = (
            "If these are Stata's value labels, read the file with convert_categoricals=False. "
            f"Otherwise map each label to its number, or compare: column == {example!r}."
        )
    elif len(numbers):
        mend = f"If such values mark missing ones, {_COERCE}."
    else:
        mend = f"Map each label to its number, or compare: column == {example!r}."
    return f"has {len(text)} value(s) stored as text, such as {example!r}. {mend}"


def check_text_levels(levels: pd.Index, name: str) -> None:
    """For a text covariate, which is about to get one indicator for each level."""
    numbers, formatted, words = _sort_levels(pd.Series(levels, dtype=object))
    is_mark = words.str.fullmatch(_MISSING_MARK)
    n_numbers = len(numbers) + len(formatted)
    if n_numbers < max(2, 4 * (~is_mark).sum()) or (n_numbers <= _MANY_LEVELS and words.empty):
        return
    if n_numbers <= _MANY_LEVELS and not is_mark.all():
        return
    if len(formatted):
        found, mend = f"numbers stored as text, such as {formatted.iloc[0]!r}", _UNFORMAT
    elif words.empty:
        found = f"numbers stored as text, such as {levels[0]!r}"
        mend = "Convert it with pandas.to_numeric."
    else:
        found = f"numbers beside the text {', '.join(map(repr, words[:3]))}"
        mend = f"If that marks missing values, {_COERCE}."
    message = (
        f"Column {name!r} has {found}, so each of its {len(levels)} values would be a category. "
        f'{mend} If they are categories, say so with astype("category").'
    )
    # Whole numbers may well be codes, such as postcodes, unless a mark for missing made them text.
    has_amounts = (numbers % 1 != 0).any() or formatted.str.contains(r"[,%$€£¥]").any()
    if n_numbers > _MANY_LEVELS and (has_amounts or (len(words) and is_mark.all())):
        raise ValueError(message)
    warn(message)
