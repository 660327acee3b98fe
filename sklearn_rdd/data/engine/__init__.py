"""Rows that stay in the user's engine: Polars, DuckDB, Dask, Spark or Ibis, through narwhals.

One GROUP BY reduces any number of rows to about a thousand cells, and nothing else leaves the
engine. `source.py` wraps the frame. `rows.py` states each row's score, weight and faults as
expressions. `cells.py` sums them by cell, and `reading.py` checks the cells and orders them.
"""
