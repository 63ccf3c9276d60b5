"""The circuits that measure an OTOC, before they are fitted to any device.

Read ``base`` first for what a protocol is asked. ``copies`` answers it with the paper's two copies
and ``echo`` with one. ``pruning`` and ``staircase`` shorten the circuits, and ``bindings`` and
``twirling`` give their parameters.
"""
