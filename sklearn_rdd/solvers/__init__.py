"""Weights and their bias, on plain arrays. Each family of classes has a folder.

They share `design.py` (what goes in and out), `moments.py` (conditions for a finite bias),
`pilot.py` (a first guess) and `minimax.py` (the conic program, on `cells.py` and `conic.py`).
"""
