---
features:
  - |
    :class:`.RTRSynthesis` compiles an evolution on any sparse lattice of up to 2,000 sites: rings,
    ladders, square lattices and the heavy-hex graph of a whole device, with couplings that may vary.
    The result's ``method`` is ``"lattice"``.
  - |
    A chain's sites may be numbered in any order, and idle qubits count towards no limit. Terms that
    commute are compiled exactly, at any width.
fixes:
  - |
    The compiler could return a wall with both more CZ and more error than Qiskit's default circuit,
    as for commuting or dense terms. It now returns that circuit, with ``method="Qiskit's default"``
    and its true error. A circuit as target gets gates on its own pairs, and never more CZ than it had.
  - |
    The plugins dropped a weak bond from each of many short steps, although the steps added it up. At
    the default tolerance or below, a step now has at most a tenth of the error of the Lie-Trotter
    step that it replaces. Such steps may take more gates than before.
  - |
    :class:`.RTRSynthesisPass` missed an evolution inside a controlled gate, which then ran as one
    Lie-Trotter step.
  - |
    An imaginary part of a coefficient that is only rounding, as a fermion mapper leaves, is dropped.
