"""The curvature that an estimator's weights will feel, under a Gaussian process.

`layout.py` groups the rows into cells, and `cells.py` reduces those to means with known noise.
`pilots.py` puts local polynomial weights on them, at many bandwidths. `posterior.py` says how large
each pilot's actual bias may be. `rule.py` turns that into a bound, at the bandwidth that the bound
itself would choose.
"""
