"""From the user's input to checked `Observations`. Every message about the input lives here.

A `Source` gives columns, whatever library holds them. `Roles` say which column or array is which,
and with the cutoff and the estimand they make the `StatedDesign`. `reading.py` puts them together.
"""
