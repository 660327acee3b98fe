"""Some of the rows of whatever a user handed over, in the container that it came in."""

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_rdd._typing import Data, Integers


def take_rows(data: Data, rows: Integers, n_rows: int, name: str) -> Data:
    """None and single numbers serve every row, and come back as they are."""
    if data is None or np.isscalar(data) or getattr(data, "ndim", None) == 0:
        return data
    length = data.shape[0] if sparse.issparse(data) else len(data)
    if length != n_rows:
        raise ValueError(f"{name} has {length} rows but X has {n_rows}.")
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.iloc[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, list | tuple | range):
        return [data[row] for row in rows]
    if type(data).__module__.startswith("pyarrow"):
        return data.take(rows)
    return data[rows]
