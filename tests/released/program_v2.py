"""A user's program, written against format version 2. It must keep working as it stands.

With `fits_v2`, `objects_v2` and `readings_v2`, it uses every public name of that release.
"""

import dataclasses
import pickle
import warnings

import numpy as np

import sklearn_rdd as rdd
from sklearn_rdd import datasets, plots
from tests.released import readings_v2 as readings
from tests.released.common import PUBLIC_MODULES, method_signatures, plain, signatures
from tests.released.fits_v2 import (
    ANALYSES,
    CLUSTERS,
    DF,
    TAKEUP,
    ControlOnly,
    Unprovable,
    X,
    Y,
    fitted,
)
from tests.released.objects_v2 import OBJECTS, by_region, make_design, make_sample
from tests.released.readings_v2 import new_axes

# What the user does with fits and objects, whether they are fresh or were opened from a pickle.


def analyse(fits):
    """The tools, given fitted estimators together with the data of their fits."""
    fit = fits["default"]
    clustered = fits["clusters"]
    tools = {
        "score": fit.score(X, Y),
        "score with clusters": clustered.score(X, Y, **CLUSTERS),
        "sensitivity": rdd.sensitivity(clustered, X, Y, bounds=[1, 4], **CLUSTERS),
        "fuzzy sensitivity": rdd.sensitivity(fits["fuzzy"], X, Y, bounds=[1, 4], **TAKEUP),
        "breakdown": rdd.breakdown_bound(fit, X, Y, null=0.3),
        "curvature": rdd.curvature_lower_bound(fit, X, Y),
        "compare": rdd.compare({"optimized": fit, "local": fits["local linear"]}, X, Y),
        "audit": rdd.worst_case_bias(X, fit.weights_, bound=3),
        "placebo": rdd.placebo(fits["pipeline"], DF, DF[["z", "count"]]),
        "false cutoffs": rdd.placebo_cutoffs(fit, X, Y, cutoffs=[-0.5, 0.5]),
        "donut": rdd.donut(fits["kink"], X, DF["bent"], radii=[0.05]),
        "groups": by_region(clustered, **CLUSTERS).to_frame(),
    }
    return plain(tools)


def draw(fits, objects):
    """The ways to draw that `readings.draw_fit` and the stored Displays leave out."""
    fit = fits["default"]
    both_stages = plots.RDDisplay.from_estimator(
        fits["fuzzy"], X, Y, zoom=True, ax=(new_axes(), new_axes()), **TAKEUP
    )
    boundary = plots.EffectsDisplay.from_effects(objects["boundary"], ax=new_axes())
    assert boundary.plot_map(new_axes()).map_ax_.collections

    displays = {
        "reduced form": both_stages,
        "first stage": both_stages.first_stage_,
        "bins with clusters": plots.RDDisplay.from_estimator(
            fits["clusters"], X, Y, intervals=True, ax=new_axes(), **CLUSTERS
        ),
        "sensitivity": plots.SensitivityDisplay.from_estimator(
            fit, X, Y, bounds=[1, 4], ax=new_axes()
        ),
        "comparison": plots.ComparisonDisplay.from_estimators({"a": fit}, X, Y, ax=new_axes()),
        "placebos": plots.ComparisonDisplay.from_placebos(fit, X, DF[["z"]], ax=new_axes()),
        "density": plots.DensityDisplay.from_estimator(fit, X, ax=new_axes()),
        "density test": plots.DensityDisplay.from_test(objects["density test"], ax=new_axes()),
        "fuzzy groups": plots.EffectsDisplay.from_effects(
            objects["fuzzy groups"], simultaneous=False, ax=new_axes()
        ),
        "boundary": boundary,
    }
    return {name: readings.read_drawn(display) for name, display in displays.items()}


def tabulate(fits, objects):
    combination = {"combination": objects["combination"]}
    return readings.tabulate(fits | combination | objects["groups"].estimators_)


# The public names that need no stored object.


def simulate():
    simulated = [
        datasets.make_sharp(50, design="cct2", n_values=10, random_state=0),
        datasets.make_fuzzy(50, first_stage=0.3, random_state=0),
        datasets.make_two_scores(50, random_state=0),
    ]
    return plain(simulated)


def use_strategies():
    """The methods of the built-in classes and rules, called as a plug-in would call them."""
    rdd.check_smoothness_class(rdd.TaylorRemainder())
    rdd.check_bound_selector(ControlOnly())

    design = make_design()
    smoothness = rdd.BoundedDerivative(order=3)
    proposal = next(iter(smoothness.propose(design, bound=2.0)))
    rules = [rdd.PolynomialBound(), rdd.QuadraticBound(), rdd.SplineRidgeBound(n_repeats=1)]
    return {
        "proposal": readings.read_proposal(proposal),
        "bias": plain(smoothness.bias_range(design, proposal.weights, bound=2.0)),
        "bounds": [rule.select(make_sample(), order=2) for rule in rules],
    }


def provoke():
    """Whether the package's warning and its error arrive as their own classes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        rdd.OptimizedRD().fit(np.repeat(X, 2), np.repeat(Y.to_numpy(), 2))
    is_warned = any(issubclass(warning.category, rdd.RDWarning) for warning in caught)

    is_refused = False
    try:
        rdd.OptimizedRD(smoothness=Unprovable(), bound=1).fit(X, Y)
    except rdd.CertificationError:
        is_refused = True
    return {"is_warned": is_warned, "is_refused": is_refused}


def record():
    """What the release leaves for today's code to open and to compare with."""
    fits = {name: fitted(name) for name in ANALYSES}
    objects = {name: stored.make() for name, stored in OBJECTS.items()}

    # Reading fills caches, such as the draws behind a simultaneous band, and these are pickled
    # too. So each object is stored both before and after.
    stored = {}
    stored["fits"] = {name: pickle.dumps(fit) for name, fit in fits.items()}
    stored["before use"] = {name: pickle.dumps(thing) for name, thing in objects.items()}
    stored["readings"] = {name: OBJECTS[name].read(thing) for name, thing in objects.items()}
    stored["after use"] = {name: pickle.dumps(thing) for name, thing in objects.items()}

    results = [fits["default"].result_, fits["fuzzy"].result_]
    return stored | {
        "fit readings": {name: readings.read_fit(fit) for name, fit in fits.items()},
        "pictures": {name: readings.draw_fit(fit, ANALYSES[name]) for name, fit in fits.items()},
        "analysis": analyse(fits),
        "displays": draw(fits, objects),
        "tables": tabulate(fits, objects),
        "simulated": simulate(),
        "strategies": use_strategies(),
        "provoked": provoke(),
        "signatures": signatures() | signatures_of_returned_classes(),
        "names": {alias: list(module.__all__) for alias, module in PUBLIC_MODULES.items()},
        "result fields": [field.name for result in results for field in dataclasses.fields(result)],
    }


def returned_classes():
    """The classes that the manual gives for what the tools return, by a stored object of each."""
    return {
        "groups": rdd.Effects,
        "density test": rdd.analysis.density.DensityTest,
        "combination": rdd.results.combination.Combination,
        "report": rdd.reporting.page.Report,
    }


def signatures_of_returned_classes():
    """Their methods only, since a user never builds one."""
    by_name = {}
    for cls in returned_classes().values():
        by_name |= method_signatures(cls)
    return by_name
