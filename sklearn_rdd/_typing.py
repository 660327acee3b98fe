"""Type aliases shared by the whole package."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.intp]
Booleans: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = slice | Integers | Booleans
EstimandName: TypeAlias = Literal["point", "weighted"]
# scipy.sparse ships no annotations.
Sparse: TypeAlias = Any
# Whatever a user may hand over: arrays, lists, series and data frames.
Data: TypeAlias = Any
