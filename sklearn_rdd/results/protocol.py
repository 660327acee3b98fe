"""What `maketables.ETable` asks of a model, answered from its result."""

from math import nan
from typing import Any

import pandas as pd
from sklearn.exceptions import NotFittedError

from sklearn_rdd.results.ratio import outcome_part
from sklearn_rdd.results.summary import show_set


class InTables:
    """For anything with a `result_`. The labels are plain, since ETable does not escape them."""

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        result = self._tabled()
        row = result.row()
        values = {"b": row["estimate"], "se": row["std_error"], "t": nan, "p": row["p_value"]}
        for percent in (95, 90):
            try:
                values[f"ci{percent}l"], values[f"ci{percent}u"] = result.conf_int(percent / 100)
            except ValueError:
                # A fuzzy fit of version 0.1.0 knows only its own level.
                values[f"ci{percent}l"] = values[f"ci{percent}u"] = nan
        is_kink = outcome_part(result).derivative
        return pd.DataFrame([values], index=["RD kink" if is_kink else "RD effect"])

    @property
    def __maketables_depvar__(self) -> str:
        return outcome_part(self._tabled()).outcome

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return list(self._statistics())

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": dict(outcome_part(self._tabled()).rows).get("Variance")}

    def __maketables_stat__(self, key: str) -> Any:
        return self._statistics().get(key)

    def _statistics(self) -> dict[str, Any]:
        row = self._tabled().row()
        return {
            "Bias-aware interval": show_set(self._tabled().conf_set(), "{:.4g}".format, "inf"),
            "Confidence level": row["confidence_level"],
            "Maximum bias": row["max_bias"],
            "Bound": f"{row['bound']:.4g}" if row["bound"] >= 0 else None,
            "N": row["n_control"] + row["n_treated"],
        }

    def _tabled(self) -> Any:
        if "result_" not in vars(self):
            raise NotFittedError(f"This {type(self).__name__} must be fitted before it is tabled.")
        return vars(self)["result_"]
