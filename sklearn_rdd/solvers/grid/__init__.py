"""One running variable, with the class stated as cvxpy constraints on a grid of nodes.

A function is its values at the nodes, joined by straight lines. `nodes.py` lays the grid,
`convex_set.py` compiles the constraints, `bias.py` computes a bias, and `weights.py` finds weights.
"""
