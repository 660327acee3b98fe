"""A table of events with every role in it. The effect of take-up is 1, and the jump is 0.5."""

import numpy as np
import pandas as pd


def make_events(n=100_000, seed=0):
    rng = np.random.default_rng(seed)
    x, user = rng.uniform(-1, 1, n), rng.integers(0, n // 20, n)
    df = pd.DataFrame({"x": x, "user": user, "age": rng.normal(size=n), "site": user % 3})
    df["points"] = np.floor(15 * x)
    df["day"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.floor(400 * x), "D")
    df["weight"] = rng.uniform(0.5, 3, n)
    # The variance of y given x is about 3.2. A rule takes what is not stated for curvature.
    df["variance"] = rng.uniform(3, 4, n)
    df["takeup"] = rng.random(n) < 0.2 + 0.5 * (x >= 0)
    shared = np.sign(x) * rng.normal(size=n // 20)[user]
    df["y"] = df["takeup"] + np.sin(3 * x) + df["age"] + shared + rng.normal(size=n)
    return df
