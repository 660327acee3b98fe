"""Rules that choose the bound from the data."""
