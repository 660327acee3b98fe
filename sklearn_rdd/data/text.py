"""Text where numbers were meant: which kind it is, and the mend that works for that kind."""

from typing import NamedTuple

import pandas as pd

from sklearn_rdd.exceptions import warn

# A covariate with more distinct numbers than this is more likely a quantity than a set of codes.
_MAX_CODES = 20
# Text is mostly numbers if it has so many of them for each word, and more than a lone one.
_NUMBERS_PER_WORD = 4
_MIN_NUMBERS = 2
# Parsing dates of any format is slow, and a few words show whether they are dates.
_WORDS_TO_PARSE = 20
# A message quotes no more words than this.
_WORDS_TO_SHOW = 3

# Such as "N/A", "n.d.", "#DIV/0!", bare punctuation, or Stata's ".a".
_MISSING_MARK = r"(?i)\W*(n\W?a|nan|null|none|missing|unknown|n\W?d|value|div/0)?\W*|\.[a-z]"
# Such as "$1,200", "(35)", "1 200,5" or "12%".
_FORMATTED_NUMBER = r"\s*[-+(]?[$€£¥]?\s?-?\d[\d,.' \xa0]*\s?[%$€£)]?\s*"
# Signs that amounts have, and codes do not.
_AMOUNT_SIGN = r"[,%$€£¥]"

# Labels that say for themselves which is 0 and which is 1, in lower case.
_NUMBER_OF_LABEL = {
    **dict.fromkeys(["no", "false", "control", "untreated"], 0),
    **dict.fromkeys(["yes", "true", "treated", "treatment"], 1),
}

_COERCE = 'pandas.to_numeric(column, errors="coerce") turns them into NaN'
_UNFORMAT = (
    "Take out the separators and units with str.replace, leaving a point for decimals and a minus "
    "on each negative amount, and use pandas.to_numeric; or give read_csv its thousands= and "
    "decimal=."
)


class _DistinctTexts(NamedTuple):
    """The distinct values of a text column, by kind."""

    # Those that read as numbers, converted.
    numbers: pd.Series
    # Numbers with separators or signs.
    formatted: pd.Series
    # The rest.
    words: pd.Series


def _split_by_kind(distinct_values: pd.Series) -> _DistinctTexts:
    numbers = pd.to_numeric(distinct_values, errors="coerce")
    others = distinct_values[numbers.isna()]
    is_formatted = others.str.fullmatch(_FORMATTED_NUMBER)
    return _DistinctTexts(numbers.dropna(), others[is_formatted], others[~is_formatted])


def advice_on_text(column: pd.Series) -> str:
    """For a column that must hold numbers, the part of the error that follows its name."""
    text_values = [value for value in column if isinstance(value, str | bytes)]
    distinct_values = pd.Series(column.dropna().astype(str).unique(), dtype=object)
    numbers, formatted, words = _split_by_kind(distinct_values)

    if not formatted.empty:
        example = formatted.iloc[0]
        mend = _UNFORMAT
    elif words.empty:
        example = text_values[0]
        mend = "Convert it to numbers with pandas.to_numeric."
    else:
        example = words.iloc[0]
        mend = _mend_for_words(column, words, has_numbers=not numbers.empty)
    return f"has {len(text_values)} value(s) stored as text, such as {example!r}. {mend}"


def _mend_for_words(column: pd.Series, words: pd.Series, has_numbers: bool) -> str:
    dates = pd.to_datetime(words.iloc[:_WORDS_TO_PARSE], format="mixed", errors="coerce", utc=True)
    if dates.notna().all():
        return "Convert it to dates with pandas.to_datetime, and state their format=."

    mend = _mend_beside_numbers(words) if has_numbers else _mend_for_labels(words)
    if isinstance(column.dtype, pd.CategoricalDtype):
        mend += (
            " If these are Stata's value labels, convert_categoricals=False reads their codes: "
            "check what each stands for."
        )
    return mend


def _mend_beside_numbers(words: pd.Series) -> str:
    """Text such as "<5" or "90+" is data, and to drop it would select rows by their value."""
    real_words = words[~words.str.fullmatch(_MISSING_MARK)]
    if real_words.empty:
        return f"If such values mark missing ones, {_COERCE}."
    return (
        f"Replace with a number any text that stands for one, as {_quote(real_words)} may. If the "
        f"rest mark missing values, {_COERCE}."
    )


def _mend_for_labels(labels: pd.Series) -> str:
    """Never a guess at which label is 1, since a wrong one turns the effect's sign.

    Nor a comparison, which would count a missing value as 0.
    """
    numbers = {label: _NUMBER_OF_LABEL.get(label.strip().lower()) for label in sorted(labels)}
    if None not in numbers.values():
        return f"Map each label to its number: column.map({numbers})."
    return (
        f"Map each of its {len(labels)} label(s), {_quote(labels.sort_values())}, to its number "
        "with column.map. Of two labels, give 1 to the one that means treated, or that the event "
        "took place, and 0 to the other."
    )


def _quote(words: pd.Series) -> str:
    quoted = ", ".join(map(repr, words.iloc[:_WORDS_TO_SHOW]))
    return f"{quoted} and others" if len(words) > _WORDS_TO_SHOW else quoted


def check_text_categories(categories: pd.Index, name: str) -> None:
    """For a text covariate, which is about to get one indicator for each category.

    Refuse it if it is surely a quantity, and warn if it may be.
    """
    texts = _split_by_kind(pd.Series(categories, dtype=object))
    is_missing_mark = texts.words.str.fullmatch(_MISSING_MARK)
    n_numbers = len(texts.numbers) + len(texts.formatted)
    n_real_words = (~is_missing_mark).sum()
    if n_numbers < max(_MIN_NUMBERS, _NUMBERS_PER_WORD * n_real_words):
        return

    # A few numbers are taken for codes, unless it is only a mark for missing that made them text.
    has_many_numbers = n_numbers > _MAX_CODES
    is_text_by_marks = not texts.words.empty and is_missing_mark.all()
    if not (has_many_numbers or is_text_by_marks):
        return

    # Even many whole numbers may well be codes, such as postcodes.
    has_fractions = (texts.numbers % 1 != 0).any()
    has_amounts = has_fractions or texts.formatted.str.contains(_AMOUNT_SIGN).any()
    message = _describe_numbers_as_categories(categories, texts, name)
    if has_many_numbers and (has_amounts or is_text_by_marks):
        raise ValueError(message)
    warn(message)


def _describe_numbers_as_categories(categories: pd.Index, texts: _DistinctTexts, name: str) -> str:
    if not texts.formatted.empty:
        contents = f"numbers stored as text, such as {texts.formatted.iloc[0]!r}"
        mend = _UNFORMAT
    elif texts.words.empty:
        contents = f"numbers stored as text, such as {categories[0]!r}"
        mend = "Convert it with pandas.to_numeric."
    else:
        contents = f"numbers beside the text {_quote(texts.words)}"
        mend = _mend_beside_numbers(texts.words)

    return (
        f"Column {name!r} has {contents}, so each of its {len(categories)} values would be a "
        f'category. {mend} If they are categories, say so with astype("category").'
    )
