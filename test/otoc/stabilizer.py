"""A Sampler V2 that runs the submitted circuits on Stim, and shares no code with the package."""

import numpy as np
import stim
from qiskit.circuit import Parameter
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Clifford, Pauli

_NAMES = {"sx": "SQRT_X", "x": "X", "cz": "CZ", "cx": "CX", "id": "I"}
_RZ = np.array(["I", "S", "Z", "S_DAG"], dtype=object)


class StimSampler(BaseSamplerV2):
    """Adds depolarising gate errors and readout errors. Raises at a gate that is not Clifford."""

    def __init__(self, target, seed=0):
        self.target, self.rng = target, np.random.default_rng(seed)
        self.executions = self.parameter_sets = 0

    def run(self, pubs, *, shots=None):
        results = [self._run(SamplerPub.coerce(pub, shots)) for pub in pubs]
        job = PrimitiveJob(PrimitiveResult, results)
        job._submit()
        return job

    def _run(self, pub):
        circuit = pub.circuit
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        text, angles, bits = self._translated(circuit, values)
        turns = np.reshape(angles, (-1, pub.size)).T / (np.pi / 2)
        if not np.allclose(turns, turns.round(), atol=1e-9):
            raise ValueError("A rotation is not Clifford.")
        shots = [
            stim.Circuit(text % tuple(_RZ[row]))
            .compile_sampler(seed=int(self.rng.integers(2**63)))
            .sample(pub.shots)[:, np.argsort(bits)]
            for row in turns.round().astype(int) % 4
        ]
        self.executions += pub.size * pub.shots
        self.parameter_sets += pub.size
        array = BitArray.from_bool_array(np.reshape(shots, (*pub.shape, pub.shots, -1)), "little")
        data = DataBin(**{circuit.cregs[0].name: array}, shape=pub.shape)
        return SamplerPubResult(data, {"circuit_metadata": circuit.metadata})

    def _translated(self, circuit, values):
        """Return Stim's text with a blank for each RZ, their angles, and the order of the bits."""
        columns = dict(zip(circuit.parameters, values.T, strict=True))
        index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
        lines, angles, bits = [], [], []
        for item in circuit.data:
            qubits = tuple(index[qubit] for qubit in item.qubits)
            where, error = " ".join(map(str, qubits)), self.target[item.name][qubits].error or 0
            if item.name == "measure":
                lines.append(f"M({error}) {where}")
                bits.append(circuit.find_bit(item.clbits[0]).index)
            elif item.name == "rz":
                lines.append(f"%s {where}")
                angles.append(np.broadcast_to(_evaluated(item.params[0], columns), len(values)))
            else:
                chance = error * (1 + 0.5 ** len(qubits))
                lines += [
                    f"{_NAMES[item.name]} {where}",
                    f"DEPOLARIZE{len(qubits)}({chance}) {where}",
                ]
        return "\n".join(lines), angles, bits


def _evaluated(angle, columns):
    if isinstance(angle, Parameter | float):
        return columns.get(angle, angle)
    free = list(angle.parameters)
    rows = zip(*map(columns.get, free), strict=True)
    return [float(angle.bind(dict(zip(free, row, strict=True)))) for row in rows]


def clifford_commutators(circuit, source):
    """C at every site by Qiskit's tableau: a half for each Pauli of the source that gets there."""
    tableau, total = Clifford(circuit), np.zeros(circuit.num_qubits)
    for letter in "XYZ":
        label = "I" * (circuit.num_qubits - 1 - source) + letter + "I" * source
        grown = Pauli(label).evolve(tableau, frame="s")
        total += 0.5 * (grown.x | grown.z)
    return total
