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
df["seat"] = df.groupby(["state", "district"]).ngroup()
rd = OptimizedRD(
    running="lagdemvoteshare",
    cutoff=0.5,
    outcome="score",
    clusters="seat",
    bound=GaussianProcessBound(),
    missing="drop",
)
print(rd.fit(df).summary())
