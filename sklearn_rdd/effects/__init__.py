"""More than one effect: by group or along a boundary, with their combinations."""
