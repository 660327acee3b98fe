"""From a posed problem to its result: a sharp design, or a fuzzy one."""

from dataclasses import replace

from sklearn_rdd.bounds.choice import Bound, choose_bound
from sklearn_rdd.exceptions import collecting
from sklearn_rdd.fitting.cross_fit import solve_partially_linear
from sklearn_rdd.fitting.measure import measure
from sklearn_rdd.fitting.pose import Problem
from sklearn_rdd.fitting.settings import Settings
from sklearn_rdd.fitting.weigh import weigh
from sklearn_rdd.inference.dependence import warn_if_noiseless
from sklearn_rdd.results.ratio import Ratio, invert
from sklearn_rdd.results.record import Result
from sklearn_rdd.smoothness.certified import certify_finite

# The first stage is clearly strong when it is this many of its own half-widths from zero.
_STRONG = 2.5


def solve(problem: Problem, settings: Settings, checks_noise: bool = True) -> Result | Ratio:
    """The noise is the same at every bound, so a sweep checks it only once."""
    if settings.method == "partially linear":
        return solve_partially_linear(problem.observations, settings)
    order = settings.smoothness.order
    bound = choose_bound(settings.bound, problem.observations, problem.adjusted, order)
    if settings.is_fuzzy:
        return _solve_fuzzy(problem, settings, bound, checks_noise)
    return _apply(problem, bound.value, [(problem, bound)], settings, checks_noise)[0]


def _apply(
    tuned: Problem,
    at: float,
    outcomes: list[tuple[Problem, Bound]],
    settings: Settings,
    checks_noise: bool,
) -> list[Result]:
    """Choose weights for one problem and bound, and measure some outcomes under them."""
    order = settings.smoothness.order
    tuned = tuned.at_bound(at, order)
    chosen = weigh(tuned.design, settings, at)
    total = tuned.on_rows(chosen.weights)
    results: list[Result] = []
    for problem, bound in outcomes:
        certified = chosen
        if bound.value != at:
            found = certify_finite(settings.smoothness, tuned.design, chosen.weights, bound.value)
            certified = replace(chosen, bias=found.bias, offset=found.offset)
        is_first, problem = not results, replace(problem, noise=tuned.noise)
        results.append(measure(problem, settings, bound, certified, total, warns=is_first))
        if checks_noise and is_first:
            problem.check_noise(total, results[-1].std_error, bound.value, order)
        elif checks_noise:
            warn_if_noiseless(total, problem.y, results[-1].std_error, problem.name)
    return results


def _solve_fuzzy(outcome: Problem, settings: Settings, bound: Bound, checks_noise: bool) -> Ratio:
    takeup, order = outcome.takeup, settings.smoothness.order
    rule = settings.takeup_bound
    takeup_bound = choose_bound(rule, takeup.observations, takeup.adjusted, order, "takeup_bound")
    both, tuned, at = [(outcome, bound), (takeup, takeup_bound)], outcome, bound.value
    # Take-up that is constant in each arm changes neither the noise nor the bound.
    if not (takeup.is_noiseless and takeup_bound.value == 0):
        with collecting():
            reduced, first = _apply(outcome, at, both, settings, False)
        if abs(first.estimate) > _STRONG * first.half_width:
            ratio = reduced.estimate / first.estimate
            tuned = outcome.with_outcome(outcome.y - ratio * takeup.y, outcome.name)
            at += abs(ratio) * takeup_bound.value
    reduced, first = _apply(tuned, at, both, settings, checks_noise)
    return Ratio(reduced, first, tuple(invert(reduced, first, reduced.level)))
