"""What `maketables.ETable` asks of a model, answered from its result."""

from math import nan
from typing import Any

import pandas as pd
from sklearn.exceptions import NotFittedError

from sklearn_rdd.results.result import AnyResult
from sklearn_rdd.results.summary import show_set

# The intervals that ETable can show, in percent.
_CONFIDENCE_LEVELS = (95, 90)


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
        return list(self._statistics())

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._fitted_result().provenance.variance}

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
        }

    def _fitted_result(self) -> AnyResult:
        if "result_" not in vars(self):
            raise NotFittedError(f"This {type(self).__name__} must be fitted before it is tabled.")
        return vars(self)["result_"]
