"""
Quickstart
==========

Does winning a close election change how a district's member of Congress votes next term?

Data from Lee, Moretti and Butler (2004), through the package causaldata.
"""

from causaldata import close_elections_lmb

from sklearn_rdd import GaussianProcessBound, OptimizedRD

df = close_elections_lmb.load_pandas().data
# Most elections are in the file more than once, so a district's rows are not independent.
district = df.groupby(["state", "district"]).ngroup()
rd = OptimizedRD(cutoff=0.5, bound=GaussianProcessBound(), missing="drop")
rd.fit(df["lagdemvoteshare"], df["score"], clusters=district)
print(rd.summary())
