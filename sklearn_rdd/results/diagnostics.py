"""How far an estimate can be trusted, and what else its fit found out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any

from sklearn_rdd._typing import Floats
from sklearn_rdd.inference.clustering import ClusterCount


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Pairs are (control, treated). Arrays have a value for every row of the input."""

    n_rows: tuple[float, float] = (nan, nan)
    effective_n: tuple[float, float] = (nan, nan)
    max_leverage: float = nan
    optimality_gap: float = nan
    # For each way of clustering.
    clusters: tuple[ClusterCount, ...] = ()
    # Whether a row stands for as many observations as its sample weight says.
    weights_are_counts: bool = True

    # The variance at unit weight that the weights were tuned to.
    noise_variance: Floats | None = None
    # What the covariates add to each outcome, measured from their level at the boundary.
    covariate_effects: Floats | None = None
    # The fitted attributes that only some fits have, such as "bandwidth" and "centroid".
    extras: Mapping[str, Any] = field(default_factory=dict)

    def record(self) -> dict[str, Any]:
        """Its columns of a table."""
        return {
            "n_control": self.n_rows[0],
            "n_treated": self.n_rows[1],
            "effective_n_control": self.effective_n[0],
            "effective_n_treated": self.effective_n[1],
            "max_leverage": self.max_leverage,
            "optimality_gap": self.optimality_gap,
        }
