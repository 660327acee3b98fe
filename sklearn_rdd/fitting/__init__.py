"""The flow of a fit, the same for every estimator.

    source + roles -> observations -> noise, bound -> weights -> certified bias -> result

`prepare.py` reads the data and judges the noise, which gives an `Outcome`. A weight rule, from
`rules/`, then chooses the bound and a `Weighting`, and `build_result.py` records what they give.
Nothing in `prepare` depends on the bound, so a sweep prepares once and solves many times.
"""
