"""The one way in which a tool fits again.

`recall` turns what a tool was handed into a `FitCall`: the estimator with everything that its fit
is to be given. The tool changes one thing in it, such as the rows or the outcome, and fits.
`pipelines.py` reaches through a pipeline, and `workers.py` runs many fits.
"""
