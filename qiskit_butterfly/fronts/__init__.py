"""From a table of C to a velocity: the table, the front's arrivals, their fit and its verdict.

All of it is functions of plain arrays, which a measurement, ``reference``, ``fit_front`` and
``refit`` share. Read ``verdict`` first.
"""
