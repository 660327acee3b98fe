"""Checks that the author of a plug-in can run."""
