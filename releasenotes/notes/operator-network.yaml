---
features:
  - |
    The default sampler runs any circuit at any width, on an operator network, and so do the fake
    devices with ``copies=1``. Its scatter goes into each ``_std`` and its bias into
    ``device_error``. A value that it cannot vouch for, as on a wide square lattice, is NaN with a
    warning that gives the cause. ``method`` says when it was used.
  - |
    A free-fermion chain of any length is simulated exactly with its source anywhere.
  - |
    The default sampler measures the velocity of Haar-random circuits at any width, with a new
    circuit for each shot.
  - |
    A deep Clifford circuit on a fake chip is simulated several times faster, and a velocity stops
    looking at later times once the signal has died at the front.
upgrade:
  - |
    A fake device has one noise model, which is Aer's. Clifford circuits no longer decay while a
    qubit waits, so their signals are a little higher. To include that decay, pass a ``transpiler``
    that schedules the circuit with delays.
  - |
    The matrix-product state simulator is gone, and ``method`` names ``free fermions`` or
    ``operator network`` in its place. On the default sampler, all probes of a source now share one
    circuit and its shots, and beyond eight sites they are drawn independently. So a seed gives
    other shots than in release 0.3.
  - |
    Wide circuits are placed by another search, and may get other qubits than in release 0.3.
    A plan's signal now comes from the operator network or from sampled Pauli strings.
    The number of folded circuits follows from that signal, and may differ too.
