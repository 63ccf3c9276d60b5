"""A user's circuits as gates between sites, with a transpiler's work undone."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_butterfly.circuits.gates import SWAP, Step, fuse, sites_of
from qiskit_butterfly.circuits.matrices import entangling_strengths as strength
from qiskit_butterfly.circuits.matrices import realigned
from qiskit_butterfly.circuits.user_circuits import (
    original_width,
    read_circuit,
    wires_of,
)
from qiskit_butterfly.otoc.evolutions import gates_of

from .bonds import Bonds, bonds_of_gates


def read_steps(circuits: Sequence[QuantumCircuit]) -> tuple[int, list[list[Step]], Bonds]:
    """Return the number of sites, the gates of each circuit, and the bonds that they form."""
    if any("measure" in circuit.count_ops() for circuit in circuits[:-1]):
        raise ValueError(
            "hamiltonian measures before its last step, and the dynamics must be unitary. Call "
            "remove_final_measurements() on each step."
        )
    steps, widths, hidden = [], set(), None
    for circuit in circuits:
        plain = read_circuit(circuit, "hamiltonian", is_period=True)
        # A front takes about one period for each site, and the errors of the periods add up.
        gates, width = gates_of(plain, repeats=plain.num_qubits), circuit.num_qubits
        if circuit.layout is not None:
            inputs, outputs = wires_of(circuit)
            if (unrouted := _unrouted(gates, width)) is not None:
                gates = unrouted
            elif inputs != outputs:
                hidden = "the transpiler has moved SWAP gates, which hides the sites' neighbours"
            gates, width = _without_ancillas(gates, width, original_width(circuit))
        steps.append(gates)
        widths.add(width)
    if len(widths) > 1 and len({circuit.num_qubits for circuit in circuits}) > 1:
        raise ValueError(f"hamiltonian has steps of {sorted(widths)} qubits. Give them one width.")
    bonds = bonds_of_gates(max(widths), steps)
    return max(widths), steps, bonds._replace(doubt=hidden or bonds.doubt)


def _unrouted(gates: list[Step], width: int) -> list[Step] | None:
    """Return the same unitary without a router's SWAPs, if that needs no more pairs of sites.

    A SWAP may be merged with a gate, so one is taken out wherever a weaker gate remains.
    """
    blocks, site_on, found = fuse(gates), list(range(width)), []
    for wires, matrix, _ in blocks:
        sites = tuple(site_on[wire] for wire in wires)
        if len(wires) == 2 and strength(SWAP.matrix @ matrix) < strength(matrix) - 1e-6:
            matrix = SWAP.matrix @ matrix
            site_on[wires[0]], site_on[wires[1]] = sites[::-1]
        found += _factored(Step(sites, matrix))

    def pairs(steps: list[Step]) -> int:
        return len({frozenset(step.sites) for step in steps if len(step.sites) > 1})

    return found if site_on == sorted(site_on) and pairs(found) <= pairs(blocks) else None


def _factored(step: Step) -> list[Step]:
    """Split a two-site gate that is a product of one-site gates."""
    if len(step.sites) != 2 or strength(step.matrix) > 1e-9:
        return [step]
    high, _, low = np.linalg.svd(realigned(step.matrix)[0])
    factors = zip(step.sites, (low[0], high[:, 0]), strict=True)
    return [Step((site,), np.sqrt(2) * factor.reshape(2, 2)) for site, factor in factors]


def _without_ancillas(gates: list[Step], width: int, original: int) -> tuple[list[Step], int]:
    """Drop the device's other qubits, unless the sites interact with them."""
    if max(sites_of(gate for gate in gates if len(gate.sites) > 1), default=0) >= original:
        return gates, width
    return [gate for gate in gates if gate.sites[0] < original], original
