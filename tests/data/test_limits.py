"""Requests past a stated limit are refused before they take much memory."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource
import numpy as np, pandas as pd
from sklearn_rdd import OptimizedRD

n = 300_000
X = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 12))).add_prefix("x")
X["name"] = pd.Categorical(np.arange(n))
with open("/proc/self/statm") as usage:
    in_use = int(usage.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**29,) * 2)
for estimator in (
    OptimizedRD(running=list(range(12)), cutoff=[0] * 12),
    OptimizedRD(running="x0", covariates=["name"]),
):
    try:
        estimator.fit(X, X["x1"])
    except ValueError as refusal:
        print(refusal)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_refusals_under_a_memory_cap(pytestconfig):
    command = [sys.executable, "-c", SCRIPT]
    printed = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True)
    assert "Got 12 running variables; from 1 to 5" in printed
    assert "299999 columns once encoded; at most 1000" in printed
