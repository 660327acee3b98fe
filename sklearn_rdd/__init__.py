"""Optimized regression discontinuity designs, with intervals that allow for bias."""

from sklearn_rdd._compat import old_names as _old_names
from sklearn_rdd._version import __version__ as __version__
from sklearn_rdd.adjustments.cross_fitted import CrossFitted
from sklearn_rdd.bounds.base import BoundSelector
from sklearn_rdd.bounds.polynomial import PolynomialBound, QuadraticBound
from sklearn_rdd.bounds.process.rule import GaussianProcessBound
from sklearn_rdd.bounds.spline_ridge import SplineRidgeBound
from sklearn_rdd.data.sample import Sample
from sklearn_rdd.diagnostics.audit import worst_case_bias
from sklearn_rdd.diagnostics.breakdown import breakdown_bound
from sklearn_rdd.diagnostics.comparison import compare
from sklearn_rdd.diagnostics.curvature import curvature_lower_bound
from sklearn_rdd.diagnostics.density.sorting import density_test
from sklearn_rdd.diagnostics.donut import donut
from sklearn_rdd.diagnostics.false_cutoffs import placebo_cutoffs
from sklearn_rdd.diagnostics.manipulation import manipulation_bounds
from sklearn_rdd.diagnostics.placebos import placebo
from sklearn_rdd.diagnostics.sensitivity import sensitivity
from sklearn_rdd.effects.boundary import effects_along_boundary
from sklearn_rdd.effects.change import effect_change
from sklearn_rdd.effects.distribution.quantiles import quantile_effects
from sklearn_rdd.effects.distribution.thresholds import distribution_effects
from sklearn_rdd.effects.effects import Effects
from sklearn_rdd.effects.groups import effects_by_group
from sklearn_rdd.estimators.fuzzy import FuzzyRD
from sklearn_rdd.estimators.local_linear import LocalLinearRD
from sklearn_rdd.estimators.optimized import OptimizedRD
from sklearn_rdd.estimators.partially_linear import PartiallyLinearRD
from sklearn_rdd.exceptions import CertificationError, RDWarning
from sklearn_rdd.geo.design import border_design
from sklearn_rdd.reporting.report import report
from sklearn_rdd.reporting.tables import results_table
from sklearn_rdd.smoothness.base import SmoothnessClass
from sklearn_rdd.smoothness.bounded_derivative import BoundedDerivative, BoundedSecondDerivative
from sklearn_rdd.smoothness.constrained import ConstrainedSmoothness
from sklearn_rdd.smoothness.shapes import Concave, Convex, Monotone
from sklearn_rdd.smoothness.taylor_remainder import TaylorRemainder
from sklearn_rdd.solvers.design import Design, Proposal
from sklearn_rdd.testing.contracts import check_bound_selector, check_smoothness_class

__all__ = [
    "BoundSelector",
    "BoundedDerivative",
    "BoundedSecondDerivative",
    "CertificationError",
    "Concave",
    "ConstrainedSmoothness",
    "Convex",
    "CrossFitted",
    "Design",
    "Effects",
    "FuzzyRD",
    "GaussianProcessBound",
    "LocalLinearRD",
    "Monotone",
    "OptimizedRD",
    "PartiallyLinearRD",
    "PolynomialBound",
    "Proposal",
    "QuadraticBound",
    "RDWarning",
    "Sample",
    "SmoothnessClass",
    "SplineRidgeBound",
    "TaylorRemainder",
    "border_design",
    "breakdown_bound",
    "check_bound_selector",
    "check_smoothness_class",
    "compare",
    "curvature_lower_bound",
    "density_test",
    "distribution_effects",
    "donut",
    "effect_change",
    "effects_along_boundary",
    "effects_by_group",
    "manipulation_bounds",
    "placebo",
    "placebo_cutoffs",
    "quantile_effects",
    "report",
    "results_table",
    "sensitivity",
    "worst_case_bias",
]

_old_names.install()
