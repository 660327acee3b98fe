"""From places and areas on a map to the columns of a design.

`design.py` is the public function. It imports the others only when it is called, since they need
GeoPandas: `shapes.py` checks the input, `border.py` finds what the areas share, and `units.py`
places the units on either side.
"""
