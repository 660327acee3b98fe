"""All that exists only for what earlier releases stored or documented.

Format version 1 is release 0.1.0, and version 2 is release 0.2.0. `version1.py` and `version2.py`
turn their pickles into today's objects. `old_names.py` keeps their import paths, and the fields of
their `result_`. Nothing else in the package uses an old name.
"""
