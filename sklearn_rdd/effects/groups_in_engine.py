"""The groups of a lazy frame. The group is one more key, so one scan serves them all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.columns import refuse_missing_count
from sklearn_rdd.data.engine.cells import scan
from sklearn_rdd.data.engine.rows import Rows
from sklearn_rdd.data.engine.source import EngineSource
from sklearn_rdd.data.labels import Labels
from sklearn_rdd.exceptions import refuse_lazy
from sklearn_rdd.refitting.call import FitCall

# Each group brings back about a thousand cells, and takes a fit.
_MAX_GROUPS = 1000


def split_by_group(
    call: FitCall, position: int, cutoffs: Data
) -> tuple[dict[Any, tuple[EngineSource, int]], int]:
    """Each label's rows and their number, and the number of rows without a label."""
    source: EngineSource = call.X
    settings = call.settings
    group = source.column(position)

    if cutoffs is None:
        rule = settings.weight_rule
        rows = Rows(source, settings.design, rule.follows_precision)
        table = scan(rows, rule.smoothness.order, group=group)
    elif isinstance(cutoffs, Mapping | pd.Series):
        # Cells are measured from the cutoff, so each group then needs a scan of its own.
        sizes = source.frame.select(group=group).group_by("group").agg(n_rows=nw.len())
        table = source.collect(sizes)
    else:
        refuse_lazy("A column of cutoffs, unlike a mapping from labels,")
    if table.empty:
        raise ValueError("X has 0 sample(s); each arm needs at least one row.")

    is_missing = table["group"].isna()
    n_missing = int(table["n_rows"][is_missing].sum())
    if settings.design.missing == "raise" or is_missing.all():
        refuse_missing_count(n_missing, "groups")

    table = table[~is_missing]
    if source.dtypes[position] == nw.Date:
        table = table.assign(group=pd.to_datetime(table["group"]).dt.date)
    elif source.dtypes[position].is_integer():
        table = table.astype({"group": "int64"})
    elif source.dtypes[position] == nw.Enum:
        table = table.astype({"group": pd.CategoricalDtype(source.dtypes[position].categories)})

    labels = Labels.of(table["group"], "groups", sort=True)
    if len(labels.categories) > _MAX_GROUPS:
        refuse_lazy(f"A split into {len(labels.categories):,} groups")

    parts = {}
    for code, label in enumerate(labels.categories.tolist()):
        own = table[labels.codes == code]
        scanned = own if cutoffs is None else None
        part = replace(source.where(group == nw.lit(label)), scanned=scanned)
        parts[label] = (part, int(own["n_rows"].sum()))
    return parts, n_missing
