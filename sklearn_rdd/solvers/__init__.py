"""Weights and their bias, on plain arrays. Each family of smoothness classes has a folder.

The folders share these modules:

- `design.py`: what a solver is given, and what it gives back.
- `moments.py`: the conditions under which weights have a finite bias.
- `pilot.py`: a first guess at the bandwidth and the weights.
- `minimax.py`: the conic program, which `cells.py` keeps small and `conic.py` solves.

`bandwidth.py` has the local linear weights of a kernel, which need no program.
"""
