import os

# The matrices are small, so BLAS threads only get in the way of parallel tests.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

from sklearn_rdd import datasets

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def published():
    """Loads a published data set by name, and never downloads it."""

    def load(name):
        try:
            return getattr(datasets, f"fetch_{name}")(download_if_missing=False)
        except FileNotFoundError as missing:
            if os.environ.get("CI") and os.environ.get("SKLEARN_RDD_DATA"):
                raise
            pytest.skip(f"{missing} Run sklearn_rdd.datasets.fetch_{name}() once to get it.")

    return load
