"""Three other ways to evolve an operator, each with one knob. They are installed only for this.

Each returns C on every site, from the weights in the evolved X, Y and Z of the source.
"""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.gates import flatten, light_cone
from qiskit_butterfly.circuits.network import layers_of, transfers


def _commutators(terms):
    """From the occupied sites and the coefficients of each V's strings, whose norm is restored."""
    return 1.5 * np.mean([abs(c) ** 2 @ occupied / np.sum(abs(c) ** 2) for occupied, c in terms], 0)


def _cone(circuit, source):
    kept = circuit.copy_empty_like()
    for step in light_cone(flatten(circuit), [source]):
        kept.append(step.gate, step.sites)
    return kept


def quimb(circuit, source, bond):
    """The simple update on sites of dimension 4, which cuts each bond to its largest weights."""
    import quimb.tensor as qtn

    layers, found = layers_of(transfers(flatten(_cone(circuit, source)))), []
    edges = {gate.sites for layer in layers for gate in layer}
    for letter in (1, 2, 3):
        network, gauges = qtn.TN_from_edges_rand(edges, D=1, phys_dim=4), {}
        for site in network.sites:
            tensor = network[site]
            tensor.modify(data=np.eye(4)[letter * (site == source)].reshape(tensor.shape))
        for layer in layers:
            for sites, matrix, _ in layer:
                network.gate_simple_(matrix, sites[::-1], gauges, max_bond=bond, cutoff=1e-10)
        network.gauge_all_simple_(max_iterations=10, tol=1e-4, gauges=gauges)
        found.append(np.zeros(circuit.num_qubits))
        for site in network.sites:
            found[-1][site] = network.local_expectation_cluster(
                np.diag([0.0, 1, 1, 1]), (site,), gauges=gauges, max_distance=0
            )
    return 1.5 * np.mean(found, axis=0)


def pauli_prop(circuit, source, terms):
    from pauli_prop import propagate_through_circuit

    size, cone = circuit.num_qubits, _cone(circuit, source)
    starts = (SparsePauliOp.from_sparse_list([(v, [source], 1)], size) for v in "XYZ")
    ends = (propagate_through_circuit(one, cone, terms, 1e-12, "s")[0] for one in starts)
    return _commutators((end.paulis.x | end.paulis.z, end.coeffs) for end in ends)


def paulistrings_rs(circuit, source, terms):
    from paulistrings import PauliSum, interop, truncation

    size, gates = circuit.num_qubits, interop.circuit_from_qiskit(_cone(circuit, source))

    def evolved(letter):
        label = "I" * source + letter + "I" * (size - source - 1)
        start = PauliSum.from_strings({label: 1.0}, num_qubits=size)
        end = start.propagate(gates, truncation.topn(terms), direction="forward")
        words = np.ascontiguousarray(end.x_array() | end.z_array()).view(np.uint8)
        return np.unpackbits(words, axis=1, bitorder="little")[:, :size], end.coefficients_array()

    return _commutators(map(evolved, "XYZ"))


PEERS = {
    "quimb": (quimb, [2**power for power in range(3, 10)]),
    "pauli-prop": (pauli_prop, [4**power for power in range(6, 13)]),
    "paulistrings-rs": (paulistrings_rs, [4**power for power in range(6, 13)]),
}
