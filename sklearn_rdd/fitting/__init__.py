"""The flow of a fit, as functions of an estimator's `Settings`.

`pose` reads the data and judges the noise. `solve` then chooses the bound, lets `weigh` find
certified weights, and lets `measure` record them. A sweep poses once and solves many times.
"""
