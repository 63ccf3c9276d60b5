---
features:
  - |
    ``models.random_circuits`` describes an ensemble on any graph, and both it and
    ``models.random_brickwall`` take ``clifford=True``. ``reference`` gives their mean C at any
    size, beyond 22 sites from sampled Pauli strings.
  - |
    ``models.working_couplers`` lists the pairs of a device's qubits that need no SWAP.
fixes:
  - |
    ``models.lattice`` takes NetworkX's ``graph.edges()``. It warns of a backend's dead couplers, of
    weights that it does not read, and of a bond such as ``"XY"`` on edges without a direction. The
    Hamiltonian is the same as before.
