"""The weight rules: how to choose weights, and what each refuses. One rule to a file.

A new rule subclasses `RuleAtBound`, or `WeightRule` if it finds its own bound. An estimator in
`estimators/` then builds it from its parameters. Nothing else needs to know of it.
"""
