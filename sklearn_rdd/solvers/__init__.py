"""Algorithms that propose weights and bound their bias. Plain arrays in and out."""
