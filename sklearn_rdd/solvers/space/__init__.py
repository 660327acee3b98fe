"""Several running variables, with the Hessian's operator norm at most B.

A function is its values and gradients at nodes (`nodes.py`), constrained in pairs (`pairs.py`).
`network.py` ties the points to those; `jets.py` finds weights, and `jet_bias.py` bounds any bias.
"""
