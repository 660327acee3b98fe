"""Pictures, in scikit-learn's Display pattern. They need matplotlib, the extra `plot`."""

from sklearn_rdd.plots.comparison import ComparisonDisplay
from sklearn_rdd.plots.density import DensityDisplay
from sklearn_rdd.plots.effects import EffectsDisplay
from sklearn_rdd.plots.outcome import RDDisplay
from sklearn_rdd.plots.quantiles import QuantileDisplay
from sklearn_rdd.plots.sensitivity import SensitivityDisplay
from sklearn_rdd.plots.weights import WeightsDisplay

__all__ = [
    "ComparisonDisplay",
    "DensityDisplay",
    "EffectsDisplay",
    "QuantileDisplay",
    "RDDisplay",
    "SensitivityDisplay",
    "WeightsDisplay",
]
