"""One running variable, with the k-th derivative at most B in size.

The least favourable function is a spline (`spline_space.py`), solved for in `splines.py` on a mesh
that is refined where the optimality gap arises (`mesh.py`, `knots.py`). `peano.py` gives the
exact bias.
"""
