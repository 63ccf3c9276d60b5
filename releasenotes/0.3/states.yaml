---
features:
  - |
    ``YKYOTOC.run``, ``plan`` and ``recover`` take ``initial_state``: a label, a circuit, a
    ``Statevector``, a ``DensityMatrix`` or an equal mixture of these. It works on any sampler, with
    twirling, calibration and extrapolation. ``models.thermal_state`` returns a Gibbs state.
  - |
    ``ButterflyVelocity`` and ``reference`` take ``initial_state`` too, and ``paulis`` for the front
    of one pair of operators. The plateau of C is then measured, and a checkpoint knows both.
  - |
    ``models.ensemble`` averages C over samples of a disordered system before the front is read.
    ``velocity_std`` includes their scatter, and a run that they limit says so.
  - |
    The command line takes ``--state``, ``--beta`` and ``--paulis``. It averages over random fields
    with ``--disorder``, and over files with ``--members``.
fixes:
  - |
    A worker of a forked process pool no longer hangs when it compiles an evolution for a device
    after its parent process has used Qiskit's transpiler.
