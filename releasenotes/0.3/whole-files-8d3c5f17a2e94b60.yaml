---
features:
  - |
    ``models.load_hamiltonian`` and ``qiskit-butterfly file`` read what Qiskit, PennyLane and Cirq print,
    what pandas writes, and typed sums such as ``H = -0.5 (X0 X1 + Y0 Y1)``. Nothing is evaluated.
upgrade:
  - |
    A title, column or JSON key of a Hamiltonian file is no longer ignored if it could hold a term, sites,
    a constant or a factor. It is refused with its line, and any other named number, such as ``"J": 0.5``,
    gives a warning. To keep it as a remark, name it ``note``, move it under ``metadata``, or start its
    line with ``#``. A title such as ``num_qubits: 5`` now sets the number of qubits.
fixes:
  - |
    Some Hamiltonian files loaded as another operator, silently. A first term behind a name such as
    ``H =`` was dropped, and so were sites under keys such as ``targets`` or ``edge``, Paulis in a second
    column, decimals after an unquoted comma, and terms under a second JSON key. Two printed operators
    were added. Each is now read or refused; measure again if your file was of such a kind.
  - |
    Every flag of the command line takes any negative number, as in ``--coupling -1e-3``.
