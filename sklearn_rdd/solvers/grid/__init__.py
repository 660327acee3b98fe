"""One running variable, with the class stated as cvxpy constraints on a grid of nodes.

`convex_set.py` compiles them, `weights.py` finds weights, and `bias.py` computes a bias.
"""
