---
features:
  - |
    ``models.load_hamiltonian`` and ``qiskit-butterfly file`` read Pauli sums from JSON, OpenFermion's
    text and tables. The command also reads a Floquet period from OpenQASM or QPY; OpenQASM 3 needs the
    new ``qasm3`` extra.
  - |
    ``models.lattice`` and ``models.power_law_chain`` are new, and so are ``plot_collapse`` and
    ``plot_local_velocity``.
  - |
    The command line has ``random``, ``--threshold auto``, ``--distances``, ``--plan`` and ``--no-exact``.
