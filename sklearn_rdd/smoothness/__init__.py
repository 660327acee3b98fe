"""Assumptions on each arm's mean."""
