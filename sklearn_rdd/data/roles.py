"""Which column or array is the score, the outcome, the clusters, and so on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from sklearn_rdd._typing import Data
from sklearn_rdd.data.containers import column_name, separate_columns
from sklearn_rdd.data.header import Header
from sklearn_rdd.data.labels import Labels
from sklearn_rdd.data.source import Source

# The roles with one value for each row: the argument of `fit` that takes an array, and the
# estimator's parameter that names a column instead. Every tool follows this table.
PARAMETER_OF_ROLE = {
    "y": "outcome",
    "takeup": "takeup",
    "treatment": "treatment",
    "sample_weight": "sample_weight",
    "clusters": "clusters",
    "noise_variance": "noise_variance",
    "takeup_variance": "takeup_variance",
    "takeup_covariance": "takeup_covariance",
}
# Only a fuzzy design has the first. The second say what is known of the noise, and may be numbers.
TAKEUP_ROLES = ("takeup", "takeup_variance", "takeup_covariance")
NOISE_ROLES = ("noise_variance", "takeup_variance", "takeup_covariance")
_MAX_WAYS_OF_CLUSTERING = 2
# The cost of the weights grows so fast with the dimension that more are refused at once.
MAX_RUNNING_VARIABLES = 5


class Positions(NamedTuple):
    """Columns of X."""

    running: list[int]
    covariates: list[int]


@dataclass(frozen=True)
class ColumnName:
    """Stands for an array where a tool can only name a column, as in a lazy frame."""

    name: Any


@dataclass(frozen=True, eq=False)
class Roles:
    """`running` and `covariates` are columns of X. Any other role is a column or an array."""

    running: Any = None
    covariates: Any = None
    # By role: the name of its column, or its values. No role is in both.
    names: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Data] = field(default_factory=dict)

    def __contains__(self, role: str) -> bool:
        return role in self.names or role in self.arrays

    def with_arrays(self, arrays: Mapping[str, Data]) -> "Roles":
        """Add the arguments of `fit`. None adds nothing."""
        self.check_arrays(arrays)
        given = {role: values for role, values in arrays.items() if values is not None}
        names = {role: one.name for role, one in given.items() if isinstance(one, ColumnName)}
        given = {role: values for role, values in given.items() if role not in names}
        return replace(self, names={**self.names, **names}, arrays={**self.arrays, **given})

    def check_arrays(self, arrays: Mapping[str, Data]) -> None:
        """Refuse a name where values belong, and values for a role that is named."""
        for role, values in arrays.items():
            if role not in PARAMETER_OF_ROLE:
                raise TypeError(f"fit got an unexpected keyword argument {role!r}.")

            parameter = PARAMETER_OF_ROLE[role]
            if _is_name(values):
                raise ValueError(
                    f"{role} needs one value per row, such as a column; got {values!r}. To name a "
                    f"column of X, give the estimator the parameter {parameter}={values!r}."
                )
            if role in self.names and values is not None:
                raise ValueError(
                    f"{role} is given twice: as an array, and by the estimator's "
                    f"{parameter}={self.names[role]!r}. Leave one of them out."
                )

    def without(self, *roles: str) -> "Roles":
        """Pin the columns first, or one that is set free may become a covariate."""
        names = {role: name for role, name in self.names.items() if role not in roles}
        arrays = {role: values for role, values in self.arrays.items() if role not in roles}
        return replace(self, names=names, arrays=arrays)

    @property
    def is_open_ended(self) -> bool:
        """Whether the running variables or the covariates are whatever columns are left."""
        return self.running is None or self._has_remainder

    def pinned(self, header: Header, also_named: Iterable[Any] = ()) -> "Roles":
        """The same roles, with the running variables and the covariates listed."""
        positions = self.locate(header, also_named)
        running = [header.key(position) for position in positions.running]
        covariates = [header.key(position) for position in positions.covariates]
        return replace(self, running=running, covariates=covariates or None)

    def locate(self, header: Header, also_named: Iterable[Any] = ()) -> Positions:
        """Find the running variables and the covariates. No named column is left over for them."""
        if self._has_remainder and self.running is None:
            raise ValueError('covariates="remainder" needs running, to name the running variables.')

        named = {position for role in self.names for position in self.positions(header, role)}
        named |= {header.names.index(name) for name in also_named if header.has(name)}
        unnamed = [position for position in range(len(header)) if position not in named]

        covariates = []
        if self.covariates is not None and not self._has_remainder:
            covariates = header.positions(self.covariates, "covariates")
        if self.running is None:
            running = [position for position in unnamed if position not in covariates]
        else:
            running = header.positions(self.running, "running")
        if self._has_remainder:
            covariates = [position for position in unnamed if position not in running]

        in_both = [header.label(position) for position in running if position in covariates]
        if in_both:
            raise ValueError(f"{in_both} cannot be in both running and covariates.")
        if "y" in self.names and self.positions(header, "y")[0] in running:
            raise ValueError(f"{self.names['y']!r} cannot be both outcome and running.")
        if not 1 <= len(running) <= MAX_RUNNING_VARIABLES:
            raise ValueError(
                f"Got {len(running)} running variables; from 1 to {MAX_RUNNING_VARIABLES} are "
                "supported. Name them with running=, and any others with covariates=."
            )
        return Positions(running, covariates)

    def positions(self, header: Header, role: str) -> list[int]:
        """Where the column of a named role is."""
        name = self.names[role]
        if role in NOISE_ROLES and isinstance(name, Real) and not header.has(name):
            # It would otherwise be read as a position.
            raise ValueError(
                f"The parameter {role} names a column of X. Give a number to fit, as in "
                f"fit(X, y, {role}={name!r})."
            )
        if role == "clusters":
            return header.positions(name, role)
        return [header.position(name, PARAMETER_OF_ROLE[role])]

    def read(self, source: Source, role: str) -> tuple[pd.Series, str]:
        """The values of a role that is filled, and how a message refers to them."""
        if role in self.arrays:
            return source.beside(self.arrays[role], role), role

        (position,) = self.positions(source.header, role)
        return source.column(position), source.describe(position)

    def read_clusters(self, source: Source) -> list[Labels]:
        """The labels for each way of clustering."""
        ways = []
        if "clusters" in self.names:
            for position in self.positions(source.header, "clusters"):
                column = source.column(position, as_labels=True)
                ways.append(Labels.of(column, source.describe(position)))
        elif "clusters" in self.arrays:
            for values in separate_columns(self.arrays["clusters"]):
                ways.append(
                    Labels.of(source.beside(values, "clusters", as_labels=True), "clusters")
                )

        if len(ways) > _MAX_WAYS_OF_CLUSTERING or ("clusters" in self and not ways):
            raise ValueError(
                f"clusters has {len(ways)} columns, and takes one, or two for two-way clustering. "
                "If several columns together identify a cluster, use their group numbers, as from "
                "df.groupby(columns).ngroup()."
            )
        return ways

    def outcome_name(self, header: Header) -> str | None:
        """For summaries and plots; None if the outcome has no name in words."""
        if "y" in self.names:
            (position,) = self.positions(header, "y")
            return header.label(position)
        return column_name(self.arrays.get("y"))

    @property
    def _has_remainder(self) -> bool:
        return isinstance(self.covariates, str) and self.covariates == "remainder"


def _is_name(values: Data) -> bool:
    """Text, or a list too short to be a label for each row of any fit."""
    if isinstance(values, list | tuple) and 1 <= len(values) <= 2:
        return all(isinstance(value, str) for value in values)
    return isinstance(values, str)
