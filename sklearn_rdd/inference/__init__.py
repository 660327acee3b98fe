"""Variances and intervals, for any weighted sum of outcomes."""
