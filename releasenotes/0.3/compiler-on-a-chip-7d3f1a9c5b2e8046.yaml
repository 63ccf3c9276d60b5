---
features:
  - |
    ``RTRSynthesis`` is several times as fast on lattices, on whole devices and on long chains at
    long times. It reuses a Hamiltonian's clusters from one time to the next.
  - |
    Bonds that are too weak to matter, such as the tail of a Rydberg interaction, are left out and
    count in the error.
  - |
    ``SynthesisResult.error_is_bound`` says when ``error`` is only an upper estimate.
upgrade:
  - |
    Unless ``layers`` is set, an interacting chain of more than 14 sites is mostly fitted on
    clusters. Its wall for a given tolerance can be shallower or deeper than that of release 0.2.
fixes:
  - |
    ``max_iterations`` no longer leads to a wall of thousands of layers, and ``time_limit``
    interrupts long computations.
  - |
    The error of a repeated step was too low on a long chain at tolerances near 1e-10, and on a
    lattice with quiet regions. That of a deep product formula on a lattice could be twenty times
    too high.
  - |
    Commuting terms on more than 16 qubits are compiled exactly, whatever synthesis their gate
    carries. With ``QDrift`` the circuit was wrong, and its error was given as zero.
