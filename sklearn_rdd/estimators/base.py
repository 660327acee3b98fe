"""What every estimator owes to scikit-learn."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_rdd.sample.table import Table


class RDEstimator(BaseEstimator):
    # Defaults for what estimators that were pickled by version 0.1.0 lack.
    missing = "raise"
    _unscored_: tuple[str, ...] = ()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "estimate_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        return tags

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Nothing of an earlier fit survives, nor anything of one that fails."""
        self._forget()
        try:
            yield
        except BaseException:
            self._forget()
            raise

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_") and name[:2] != "__"]:
            delattr(self, name)

    def _remember_columns(self, names: list[Any]) -> None:
        self.n_features_in_ = len(names)
        if all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)

    def _require_fitted_columns(self, table: Table) -> None:
        if table.n_columns != self.n_features_in_:
            raise ValueError(
                f"X has {table.n_columns} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        fitted = list(getattr(self, "feature_names_in_", table.names))
        if fitted != table.names and all(isinstance(name, str) for name in table.names):
            raise ValueError(f"X has the columns {table.names}, but fit saw {fitted}.")
