"""Assumptions on each arm's mean.

A class proposes weights, and bounds the bias of any weights (`base.py`). `certified.py` keeps the
best proposal whose bias is proven, so a poor solve can lengthen an interval but not invalidate it.
"""
