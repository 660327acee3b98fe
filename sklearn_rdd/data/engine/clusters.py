"""Sums within clusters, made in the engine: only their products come back."""

from itertools import combinations_with_replacement
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sklearn_rdd._typing import Floats, Integers
from sklearn_rdd.data.engine.source import KEY, EngineSource


def cluster_products(
    source: EngineSource,
    frame: nw.LazyFrame[Any],
    keys: Integers,
    by_cell: dict[str, Floats],
    terms: list[nw.Expr],
) -> tuple[Floats, int]:
    """Σ over clusters of s s′, where s holds each term's sum in the cluster; and their number.

    `frame` has the rows' cluster and cell. The terms may also use the columns `by_cell`, which are
    given for the cells with these keys. The rows of other cells are left out.
    """
    names = [f"term_{j}" for j in range(len(terms))]
    joined = frame.join(source.lookup_table(keys, by_cell), on=KEY)
    by_row = joined.select("cluster", **dict(zip(names, terms, strict=True)))
    by_cluster = by_row.group_by("cluster").agg(nw.col(*names).sum())

    pairs = list(combinations_with_replacement(range(len(terms)), 2))
    products = {f"product_{i}_{j}": nw.col(names[i]) * nw.col(names[j]) for i, j in pairs}
    totals = by_cluster.select(**products).select(nw.all().sum(), nw.len().alias("n_clusters"))
    totals_row = source.collect(totals).iloc[0]

    matrix = np.zeros((len(terms), len(terms)))
    for i, j in pairs:
        matrix[i, j] = matrix[j, i] = totals_row[f"product_{i}_{j}"]
    return matrix, int(totals_row["n_clusters"])
