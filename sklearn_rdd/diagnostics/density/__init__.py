"""Did units sort across the cutoff?

Without sorting, the count at a value is a smooth density times the room that the value has, plus
noise. The files take the steps in order:

    support.py    which values can occur, and how much room each has
    heaps.py      rounded units form a score of their own; other heaps are excused, or not
    histogram.py  cells with an edge at the cutoff
    noise.py      how much more than Poisson counts they vary
    jumps.py      a fit to each layer's cells, and their sum
    sorting.py    the test, and its wording
"""
