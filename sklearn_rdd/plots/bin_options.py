"""What the user asks of an RD plot's bins, and what that means for one fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_rdd.data.axes import Axis
from sklearn_rdd.data.distances import read_distance
from sklearn_rdd.data.parameters import check_choice, check_integer
from sklearn_rdd.exceptions import NotApplicableError
from sklearn_rdd.plots.bins import Binning
from sklearn_rdd.plots.cells import reach_of_hole
from sklearn_rdd.plots.scatter import Scatter
from sklearn_rdd.results.result import Result


@dataclass(frozen=True)
class BinOptions:
    """The two lengths are as they were given, since their unit is that of the running variable."""

    n_bins: tuple[int, int]
    spacing: str
    bin_width: Any
    donut: Any

    @classmethod
    def read(cls, n_bins: Any, spacing: str, bin_width: Any, donut: Any) -> Self:
        counts = list(n_bins) if np.ndim(n_bins) == 1 else [n_bins, n_bins]
        if len(counts) != 2:
            raise ValueError(f"n_bins must be an integer or a pair, control first; got {n_bins!r}.")
        control, treated = (check_integer(count, "n_bins", low=1) for count in counts)

        check_choice(spacing, "spacing", ("equal-count", "even"))
        return cls((control, treated), spacing, bin_width, donut)

    def for_fit(self, result: Result, scatter: Scatter) -> Binning:
        axes = (scatter.dates or Axis(scatter.x_label, scatter.position),)
        width = None
        if self.bin_width is not None:
            width = read_distance(self.bin_width, "bin_width", axes)
        radius = reach = None
        if self.donut is not None:
            radius = read_distance(self.donut, "donut", axes, strict=False)
            reach = reach_of_hole(result, radius)

        # In one running variable, a weighted average is drawn at its centroid.
        centroid = result.diagnostics.extras.get("centroid")
        is_at_centroid = centroid is not None and np.size(centroid) == 1
        if is_at_centroid and radius is not None:
            raise NotApplicableError(
                "donut marks a hole around the cutoff, but with estimand='weighted' the hole is "
                "measured from the other arm. Leave donut out, or fit with estimand='point'."
            )

        cutoff = scatter.position
        if is_at_centroid and width is not None:
            cutoff = _stated_cutoff(result, scatter)
        includes_upper_edge = width is not None and scatter.is_cutoff_in_lower_arm(cutoff)
        return Binning(self.n_bins, self.spacing, width, radius, cutoff, includes_upper_edge, reach)


def _stated_cutoff(result: Result, scatter: Scatter) -> float:
    """On the picture's horizontal axis, where dates are counted from it."""
    assert result.provenance.input is not None
    if scatter.dates is not None:
        return 0.0
    return float(np.ravel(result.provenance.input.design.cutoff)[0])
