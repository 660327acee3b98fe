"""What `maketables.ETable` asks of a model, answered from its result."""

from math import nan
from typing import Any

import pandas as pd
from sklearn.exceptions import NotFittedError

from sklearn_rdd.data.parameters import as_list
from sklearn_rdd.results.result import AnyResult
from sklearn_rdd.results.summary import show_set

# The intervals that ETable can show, in percent.
_CONFIDENCE_LEVELS = (95, 90)


def show_cluster_counts(result: AnyResult) -> str:
    """The number of clusters in each way of clustering, or "" if there are none."""
    return " and ".join(f"{count.n_clusters:,}" for count in result.diagnostics.clusters)


def cluster_names(result: AnyResult) -> list[str]:
    """The columns that label the clusters, if the estimator named them in words."""
    fit_input = result.provenance.input
    if fit_input is None:
        return []

    names = as_list(fit_input.design.roles.names.get("clusters", []))
    return names if all(isinstance(name, str) for name in names) else []


class InTables:
    """For anything with a `result_`. The labels are plain, since ETable does not escape them."""

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        result = self._fitted_result()
        row = result.row()
        values = {"b": row["estimate"], "se": row["std_error"], "t": nan, "p": row["p_value"]}

        for percent in _CONFIDENCE_LEVELS:
            try:
                low, high = result.inference.conf_int(percent / 100)
            except ValueError:
                # A fuzzy fit of version 0.1.0 knows only its own level.
                low = high = nan
            values |= {f"ci{percent}l": low, f"ci{percent}u": high}
        return pd.DataFrame([values], index=[f"RD {result.provenance.estimand.noun}"])

    @property
    def __maketables_depvar__(self) -> str:
        return self._fitted_result().provenance.outcome

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        # NaN and None would give a line with nothing on it.
        return [key for key, value in self._statistics().items() if pd.notna(value)]

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        result = self._fitted_result()
        if result.diagnostics.clusters:
            return {"vcov_type": "clustered", "clustervar": cluster_names(result)}
        return {"vcov_type": result.provenance.variance}

    def __maketables_stat__(self, key: str) -> Any:
        return self._statistics().get(key)

    def _statistics(self) -> dict[str, Any]:
        result = self._fitted_result()
        row = result.row()
        return {
            "Bias-aware interval": show_set(result.inference.conf_set(), "{:.4g}".format, "inf"),
            "Confidence level": row["confidence_level"],
            "Maximum bias": row["max_bias"],
            "Bound": f"{row['bound']:.4g}" if row["bound"] >= 0 else None,
            "N": row["n_control"] + row["n_treated"],
            "n_clusters": show_cluster_counts(result) or None,
        }

    def _fitted_result(self) -> AnyResult:
        if "result_" not in vars(self):
            raise NotFittedError(f"This {type(self).__name__} must be fitted before it is tabled.")
        return vars(self)["result_"]
