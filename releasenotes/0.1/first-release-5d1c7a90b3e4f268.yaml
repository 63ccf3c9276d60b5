---
prelude: >
  The first release goes from a Hamiltonian to a butterfly velocity with error bars. It has run on
  simulators and fake devices only.
features:
  - |
    :class:`.RTRSynthesis` compiles a matrix or a time evolution into a shallow brick wall, on
    chains, rings, ladders and grids. It is the unitary-synthesis plugin ``"rtr"``, the
    high-level-synthesis plugin ``"PauliEvolution.rtr"`` and an evolution gate's ``synthesis``.
    :class:`.RTRSynthesisPass` covers the cases in which Qiskit skips plugins.
  - |
    :class:`.YKYOTOC` estimates out-of-time-order correlators on any Sampler V2. On a device it
    shortens and places its circuits, mitigates from its own shots, states its cost beforehand, and
    recovers results from finished jobs.
  - |
    :class:`.ButterflyVelocity` measures the velocity of a Hamiltonian or a Floquet circuit, with
    its shot noise and its systematic error. Runs can be checkpointed, and swept on a process pool
    or on Dask. Results and checkpoints are JSON of format version 1.
  - |
    ``reference`` gives exact answers, ``visualization`` draws results, and the
    ``qiskit-butterfly`` command measures the built-in ``models``.
