"""The circuits that measure an OTOC, before they are fitted to any device.

Read ``circuits`` first, and then ``echo`` for the form with one copy. ``pruning`` and ``staircase``
shorten them, and ``bindings`` and ``twirling`` give their parameters. *The table* is the OTOC
T[V, W] for each Pauli V on the source (a row) and W on the probe (a column).
"""
