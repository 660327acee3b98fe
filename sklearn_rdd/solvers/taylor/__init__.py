"""Any dimension, with the mean within B distance^k / k! of a polynomial.

`weights.py` solves `soft_threshold.py`'s smooth program in stages; `ties.py` serves covariates.
"""
