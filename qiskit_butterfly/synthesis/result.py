"""What a fit returns."""

from dataclasses import dataclass, field

from qiskit.circuit import QuantumCircuit


@dataclass(frozen=True)
class SynthesisResult:
    """A compiled circuit, and how good it is. Pass it as ``initial`` to start another fit.

    Attributes:
        circuit: The wall, as unitary gates, or Qiskit's default circuit. Its ``global_phase`` is
            the best one.
        error: The minimum over φ of ‖E − exp(iφ) U‖ / √2ⁿ in the Frobenius norm, for the circuit
            E and the target U. It is exact, or estimated from data that the fit never saw.
        layers: The number of layers of two-qubit gates in ``circuit``. With a free time, the CX
            gates of one bond's rotation count as one gate.
        history: The lowest error so far, at the start and after each iteration, as the fit
            estimated it. The last entry is ``error``.
        stop_reason: ``"tolerance"`` if the error is within it. Otherwise ``"converged"`` (no
            better wall of that depth was found), ``"max_layers"`` (no depth allowed is enough),
            ``"no_progress"`` (more layers did not help), ``"max_iterations"`` or ``"time_limit"``.
        method: The method used: ``"dense"`` (state vectors), ``"free fermions"``, ``"long chain"``
            or ``"lattice"``, followed by ``", repeated step"`` if a shorter step was repeated, or
            by ``", product formula"`` if no fit was shallower than one. Two methods need no fit:
            ``"commuting terms"``, and ``"Qiskit's default"`` where that beat the wall.
        error_is_bound: Whether ``error`` is only an upper estimate, and the truth may be well
            below it: the time limit ended the check, the check did not converge, or weak bonds
            were left out. With no time to check at all it is √2, which holds for any circuit.
            A check that did not converge can also be some percent too low.
    """

    circuit: QuantumCircuit = field(repr=False)
    error: float
    layers: int
    history: tuple[float, ...] = field(repr=False)
    stop_reason: str
    method: str
    error_is_bound: bool = False
