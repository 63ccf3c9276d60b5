---
features:
  - |
    A pub may hold a :class:`.Correlator`, or an array of them, in place of sites. It measures
    Re tr(ρ (W(t)† V W(t) V)^order) for a Pauli string V and any unitary W, which covers operator
    Loschmidt echoes and OTOC(2). ``plan``, ``recover`` and ``initial_state`` work as for sites.
  - |
    A result for sites has ``pauli_otoc_std``.
upgrade:
  - |
    A ``PauliEvolutionGate`` with Qiskit's default synthesis now means the evolution itself, and no
    longer one Lie-Trotter step. That holds in a pub, a period, a state, ``reference``,
    :func:`.yky_circuit` and :func:`.conjugate_circuit`. For the single step, pass
    ``circuit.decompose()``. The last two refuse such a gate while its time is unbound: bind it, or
    name a synthesis.
  - |
    The sites of a transpiled circuit are now its original qubits by default, and a site beyond
    those is refused. To count wires as before, pass ``YKYOTOC(follow_layout=False)``. To recover a
    job of release 0.3 that either change affects, take the same step.
  - |
    A period that measures only some of its qubits is refused. If those measurements are only a
    readout, call ``remove_final_measurements()``. A ``UnitaryGate`` that is not unitary is refused
    too.
  - |
    With ``mitigation=False``, the OTOC of one pair of Paulis is divided by its calibration.
  - |
    A ``Statevector`` of more than 24 qubits, or a ``DensityMatrix`` of more than 12, is refused as
    ``initial_state``. Give a label or a circuit.
fixes:
  - |
    Aer's sampler got ``ecr``, ``dcx`` and ``cy`` transposed, so its results for circuits or states
    with these gates were wrong. Measure them again.
  - |
    With ``paulis``, an ensemble's members lacked the random gates after their last layer, so C at
    the front was wrong. Measure such runs again.
  - |
    ``device_error`` now covers the noise in preparing ``initial_state``.
