"""Outcome probabilities on a fake device, under its own noise on the qubits in use.

The noise channels equal Aer's. A density matrix is held as its coefficients in the Pauli basis, and
a channel as its Pauli transfer matrix. A qubit joins the density matrix at its first gate and is
traced out after its last, so the cost depends on how many qubits are alive at once, and not on the
width of the circuit.
"""

import hashlib
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression
from qiskit.quantum_info import PTM, Operator
from qiskit.transpiler import Target

from qiskit_butterfly.circuits.clifford import is_clifford_circuit
from qiskit_butterfly.circuits.gates import Step, fuse, light_cone, past_cone, sites_of
from qiskit_butterfly.otoc.protocol.base import measured_qubits
from qiskit_butterfly.otoc.protocol.bindings import Bindings
from qiskit_butterfly.otoc.protocol.experiments import Protocol, Setting

from .device_noise import DeviceNoise
from .local import WIDE_CIRCUITS, Shots, Simulator
from .operators import echo_correlators, in_row
from .schedule import narrow_order
from .stabilizer import noisy_bits

# A density matrix of this many qubits takes 134 MB, and a gate needs three at once.
MAX_LIVE_QUBITS = 12

# In the Pauli basis: the state |0⟩, the trace, and the probabilities of reading 0 and 1.
_ZERO_STATE = np.array([1.0, 0, 0, 1])
_TRACE = np.array([[1.0, 0, 0, 0]])
_Z_BASIS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
# A rotation about Z by θ has the transfer matrix _AXIS + cos θ · _PLANE + sin θ · _TURN.
_AXIS, _PLANE = np.diag([1.0, 0, 0, 1]), np.diag([0.0, 1, 1, 0])
_TURN = np.array([[0.0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
_FIXED_GATES: dict[str, np.ndarray] = {}


class DeviceSimulator(Simulator):
    """Runs compiled circuits gate by gate, with the noise that Aer gives the device."""

    quick_sites = 8

    def __init__(self, target: Target) -> None:
        self._noise = DeviceNoise(target)
        # A search comes back to the same circuits for more shots.
        self._known: dict[bytes, np.ndarray] = {}

    def max_scrambled_sites(self, copies: int, reference_qubits: bool) -> int:
        """Return the sites whose copies fit into one density matrix."""
        return MAX_LIVE_QUBITS // copies - reference_qubits

    def check_width(self, protocol: Protocol) -> None:
        """Refuse an echo with a probe that needs too many sites, or two copies that clearly do."""
        if protocol.num_qubits <= MAX_LIVE_QUBITS or protocol.is_clifford:
            return
        if protocol.state is not None:
            cure = "Use fewer sites or a shallower circuit."
            raise ValueError(
                f"With initial_state this circuit runs on {protocol.num_qubits} qubits, but the "
                f"noisy simulator holds {MAX_LIVE_QUBITS}. " + cure
            )
        if protocol.copies == 1:
            _check_echo(past_cone(protocol.steps, [probe]) for probe in protocol.probes)
        else:
            # Before routing, which can only keep more qubits alive.
            _check_width(narrow_order(fuse(s for _, s in protocol.outline())), protocol.measured)

    def __call__(self, setting: Setting, shots: int, rng: np.random.Generator) -> Shots:
        """Run the setting's circuit: on Stim if it is Clifford, and else on a density matrix."""
        circuit, bindings = setting.circuit, setting.bindings
        if setting.protocol.kick is not None:
            raise NotImplementedError("A Correlator needs a sampler of your own.")
        # An ensemble's parameter sets all differ. Otherwise there is one kind for each cell.
        cells, kinds = bindings.distinct_cells
        if bindings.is_random:
            values, kinds = setting.values_for(bindings, rng), np.arange(len(bindings))
        else:
            values = setting.values_for(Bindings((cells,)), rng)
        if setting.protocol.is_clifford and is_clifford_circuit(setting.compiled):
            bits = noisy_bits(circuit, values, shots * np.bincount(kinds), self._noise, rng)
            return Shots.of_bits(bits, kinds, "noisy stabilizer circuit, on Stim")
        is_twirled = setting.twirl is not None
        is_echo = setting.protocol.has_random_start
        found = self.probabilities(circuit, values, is_echo=is_echo, is_twirled=is_twirled)
        if not is_echo:
            return Shots.of_outcomes(found[kinds], shots, rng, "noisy density matrix")
        return Shots.of_each_probe(found, kinds, shots, rng, "noisy operator")

    def probabilities(
        self,
        circuit: QuantumCircuit,
        values: np.ndarray,
        *,
        is_echo: bool = False,
        is_twirled: bool = False,
    ) -> np.ndarray:
        """Return the distribution of a compiled circuit's bits, for each row of parameter values.

        For an echo it is each probe's chance to change its sign, and not their joint distribution.
        An echo is averaged over its initial bits, and a twirled circuit over its Paulis. The values
        must leave both unflipped.
        """
        measured = measured_qubits(circuit)
        steps = past_cone(self._steps(circuit, values, is_twirled), measured)
        details = measured, is_echo, is_twirled, [step.sites for step in steps]
        digest = hashlib.sha256(repr(details).encode())
        digest.update(b"".join(step.matrix.tobytes() for step in steps))
        if (key := digest.digest()) not in self._known:
            readouts = {qubit: self._noise.readout(qubit) for qubit in measured}
            if is_twirled:
                readouts = {q: (errors + errors[::-1, ::-1]) / 2 for q, errors in readouts.items()}
            count = len(values) if any(step.matrix.ndim > 2 for step in steps) else 1
            self._known[key] = (_echo if is_echo else _copies)(steps, readouts, count)
        return np.broadcast_to(self._known[key], (len(values), self._known[key].shape[1]))

    def _steps(self, circuit: QuantumCircuit, values: np.ndarray, is_twirled: bool) -> list[Step]:
        """The transfer matrices of the noisy gates, with consecutive one-qubit gates multiplied.

        A matrix that differs between the rows of ``values`` has a leading axis for those rows.
        """
        index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
        columns = _columns(circuit, values)
        steps: list[Step] = []
        runs: dict[tuple[int, ...], np.ndarray] = {}
        for item in circuit.data:
            if (name := item.name) in ("measure", "barrier"):
                continue
            qubits = tuple([index[qubit] for qubit in item.qubits])
            if name == "delay":
                seconds = self._noise.seconds_of_delay(item.operation)
                channel = self._noise.while_idle(qubits[0], seconds)
            else:
                channel = self._noise.after_gate(name, qubits)
                channel = np.diag(channel.diagonal()) if is_twirled else channel
                angles = [_value(angle, columns) for angle in item.params]
                channel = channel @ (_rotation(item, angles) if angles else _fixed_gate(item))
            if len(qubits) == 1:
                runs[qubits] = channel @ runs[qubits] if qubits in runs else channel
            else:
                steps += [Step((q,), runs.pop((q,))) for q in qubits if (q,) in runs]
                steps.append(Step(qubits, channel))
        return steps + [Step(qubits, matrix) for qubits, matrix in runs.items()]


def _columns(circuit: QuantumCircuit, values: np.ndarray) -> dict[str, Any]:
    """Each parameter's value, as an array if it differs between the parameter sets."""
    is_fixed = (np.ptp(values, axis=0) == 0).tolist()
    return {
        parameter.name: column[0] if fixed else column
        for parameter, column, fixed in zip(circuit.parameters, values.T, is_fixed, strict=True)
    }


def _value(angle: Any, columns: dict[str, Any]) -> Any:
    """An angle as a number, or as an array if it differs between the parameter sets."""
    if isinstance(angle, Parameter):
        return columns[angle.name]
    if not isinstance(angle, ParameterExpression):
        return angle
    free = list(angle.parameters)
    bind = np.vectorize(lambda *row: float(angle.bind(dict(zip(free, row, strict=True)))))
    return bind(*(columns[parameter.name] for parameter in free))


def _fixed_gate(item: CircuitInstruction) -> np.ndarray:
    if item.name not in _FIXED_GATES:
        _FIXED_GATES[item.name] = PTM(Operator(item.operation)).data.real
    return _FIXED_GATES[item.name]


def _rotation(item: CircuitInstruction, angles: list[Any]) -> np.ndarray:
    if item.name == "rz":
        # Most gates are this one, and the general conversion is slow.
        outer = np.multiply.outer
        return _AXIS + outer(np.cos(angles[0]), _PLANE) + outer(np.sin(angles[0]), _TURN)

    def matrix(*row: float) -> np.ndarray:
        gate = item.operation.copy()
        gate.params = list(map(float, row))
        return PTM(Operator(gate)).data.real

    return np.vectorize(matrix, signature=",".join(["()"] * len(angles)) + "->(n,n)")(*angles)


def _echo(steps: Sequence[Step], readouts: dict[int, np.ndarray], count: int) -> np.ndarray:
    """The chance that each probe ends with the opposite sign, from the gates that it depends on."""
    # A gate counts only if it lies both before the probe's reading and after its preparation.
    cones = {probe: light_cone(past_cone(steps, [probe]), [probe]) for probe in readouts}
    _check_echo(cones.values())
    correlators = [
        (np.trace(readouts[probe]) - 1) * echo_correlators(cone, probe, count)
        for probe, cone in cones.items()
    ]
    return (1 - np.transpose(correlators)) / 2


def _check_echo(cones: Iterable[Sequence[Step]]) -> None:
    if (size := max(len(sites_of(cone)) for cone in cones)) > MAX_LIVE_QUBITS:
        raise ValueError(
            f"This echo runs on {size} qubits, but the noisy simulator holds {MAX_LIVE_QUBITS}. "
            f"Use fewer sites or a shallower circuit. {WIDE_CIRCUITS}"
        )


def _copies(steps: Sequence[Step], readouts: dict[int, np.ndarray], count: int) -> np.ndarray:
    """The distribution of all measured bits, from a density matrix."""
    readers = {qubit: errors @ _Z_BASIS for qubit, errors in readouts.items()}
    distributions = []
    for row in range(count):
        blocks = narrow_order(fuse(in_row(steps, row)))
        _check_width(blocks, readers)
        distributions.append(_contract(blocks, readers))
    return np.array(distributions)


def _check_width(blocks: Sequence[Step], readers: Collection[int]) -> None:
    remaining = Counter(qubit for block in blocks for qubit in block.sites)
    size: dict[int, float] = {}
    peak = 0.0
    for block in blocks:
        remaining.subtract(block.sites)
        # A qubit that has been read keeps two numbers in place of four, and so counts as half.
        size.update({q: 1 if remaining[q] else 0.5 * (q in readers) for q in block.sites})
        peak = max(peak, sum(size.values()))
    if peak > MAX_LIVE_QUBITS:
        raise ValueError(
            f"This circuit of {len(size)} qubits keeps {peak:.0f} alive at once, but the noisy "
            f"simulator holds {MAX_LIVE_QUBITS}. Any circuit on {MAX_LIVE_QUBITS // 2} sites "
            f"runs without reference qubits, and on {MAX_LIVE_QUBITS} with copies=1. "
            f"Use fewer sites or a shallower circuit. {WIDE_CIRCUITS}"
        )


def _contract(blocks: Sequence[Step], readers: dict[int, np.ndarray]) -> np.ndarray:
    """Evolve the density matrix. ``readers`` turn a qubit's coefficients into probabilities."""
    remaining = Counter(qubit for block in blocks for qubit in block.sites)
    untouched = [Step((qubit,), np.eye(4)) for qubit in readers if qubit not in remaining]
    state = np.ones(())
    axes: list[int] = []
    for sites, matrix, _ in [*blocks, *untouched]:
        qubits = list(reversed(sites))
        remaining.subtract(qubits)
        tensor = matrix.reshape((4,) * 2 * len(qubits))
        for k in reversed(range(len(qubits))):
            if qubits[k] not in axes:
                tensor = np.tensordot(tensor, _ZERO_STATE, (len(qubits) + k, 0))
            if remaining[qubits[k]] <= 0:
                tensor = np.moveaxis(
                    np.tensordot(readers.get(qubits[k], _TRACE), tensor, (1, k)), 0, k
                )
        inputs = [axes.index(qubit) for qubit in qubits if qubit in axes]
        state = np.tensordot(tensor, state, (range(len(qubits), tensor.ndim), inputs))
        axes = qubits + [qubit for qubit in axes if qubit not in qubits]
        axes = [qubit for axis, qubit in enumerate(axes) if state.shape[axis] > 1]
        state = state.squeeze()
    return state.transpose([axes.index(qubit) for qubit in reversed(readers)]).ravel()
