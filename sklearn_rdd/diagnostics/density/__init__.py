"""Did units sort across the cutoff? `histogram.py` counts them, and `sorting.py` tests."""
