"""The design as the user stated it, and the record of it that a fit keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_rdd._typing import Booleans, Data, Integers
from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.containers import column_name, separate_columns, single_column
from sklearn_rdd.data.estimands import Estimand, Jump
from sklearn_rdd.data.header import Header
from sklearn_rdd.data.roles import NOISE_ROLES, TAKEUP_ROLES, Roles
from sklearn_rdd.data.signature import RowSignature


@dataclass(frozen=True, eq=False)
class StatedDesign:
    """All that decides which rows take part and in which arm. `OptimizedRD` documents it."""

    roles: Roles = field(default_factory=Roles)
    cutoff: Any = 0.0
    treated: Any = ">="
    estimand: Estimand = field(default_factory=Jump)
    window: Any = None
    missing: str = "raise"

    def with_arrays(self, arrays: Mapping[str, Data]) -> "StatedDesign":
        return replace(self, roles=self.roles.with_arrays(arrays))

    @property
    def has_own_region(self) -> bool:
        """Whether something other than the cutoff decides who is treated."""
        return "treatment" in self.roles or callable(self.treated)


@dataclass(frozen=True, eq=False)
class FitInput:
    """What a fit was given, apart from the values in X, so that no tool can lose any of it."""

    # With private copies of the arrays.
    design: StatedDesign
    header: Header
    # The arm of every row, used or not, and the positions of those with a missing value.
    treated: Booleans
    missing_rows: Integers
    # The roles that came as arrays. An older pickle knows them, but has no copies or signature.
    array_roles: tuple[str, ...]
    signature: RowSignature | None
    # For a lazy frame, whose cells count as the rows above: how its score was read.
    cell_axis: Axis | None = None

    def of_stage(self, role: str) -> "FitInput":
        """Of one stage of a fuzzy fit: the sharp fit that has this role as its outcome."""
        roles = self.design.roles.pinned(self.header)
        noise_role = "noise_variance" if role == "y" else "takeup_variance"
        new_role = {role: "y", noise_role: "noise_variance"}

        sharp = roles.without("y", *TAKEUP_ROLES, *NOISE_ROLES)
        names = {new: roles.names[old] for old, new in new_role.items() if old in roles.names}
        arrays = {new: roles.arrays[old] for old, new in new_role.items() if old in roles.arrays}
        sharp = replace(sharp, names={**sharp.names, **names}, arrays={**sharp.arrays, **arrays})

        design = replace(self.design, roles=sharp)
        return replace(self, design=design, array_roles=tuple(sharp.arrays))


def with_private_arrays(design: StatedDesign) -> StatedDesign:
    """The user may change or reuse their own arrays after the fit."""
    copies = {role: _copy(values, role) for role, values in design.roles.arrays.items()}
    return replace(design, roles=replace(design.roles, arrays=copies))


def is_single_number(values: Data) -> bool:
    """As a known noise may be, which then serves any rows."""
    return np.isscalar(values) or getattr(values, "ndim", None) == 0


def _copy(values: Data, role: str) -> Data:
    if is_single_number(values):
        return np.asarray(values).item()
    if role != "clusters":
        return pd.Series(single_column(values, role).array, name=column_name(values), copy=True)

    ways = [single_column(way, role, as_labels=True).array for way in separate_columns(values)]
    return pd.DataFrame(dict(enumerate(ways)), copy=True)
