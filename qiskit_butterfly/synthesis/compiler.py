"""Choose the way to compile a target, and take it."""

from __future__ import annotations

from functools import cache
from typing import Any

from qiskit.circuit import QuantumCircuit
from threadpoolctl import ThreadpoolController

from .circuits import circuit_gates, wall_circuit
from .options import Options
from .progress import Progress
from .result import SynthesisResult
from .strategy import Strategy
from .targets import coerce_target


def compile_target(
    target: Any, options: Options, initial: SynthesisResult | QuantumCircuit | None
) -> SynthesisResult:
    """Return the wall for a target, without warning of a miss."""
    progress = Progress(options)
    # One thread is faster on matrices this small, and rounds alike in every process.
    with _thread_pools().limit(limits=1, user_api="blas"):
        checked, phase = coerce_target(target)
        given = None if initial is None else circuit_gates(_circuit_of(initial, checked.num_qubits))
        strategy = Strategy(checked, options, progress, given)
        fit, method, stop_reason = strategy.run()
        circuit = wall_circuit(fit.wall, phase + strategy.phase(fit.wall))
    layers = circuit.depth(lambda instruction: len(instruction.qubits) == 2)
    return SynthesisResult(
        circuit, fit.error, layers, progress.history(fit.error), stop_reason, method
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _circuit_of(initial: Any, num_qubits: int) -> QuantumCircuit:
    circuit = initial.circuit if isinstance(initial, SynthesisResult) else initial
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(
            f"initial must be a SynthesisResult or a QuantumCircuit, not {type(initial).__name__}."
        )
    if circuit.num_qubits != num_qubits:
        raise ValueError(
            f"initial has {circuit.num_qubits} qubits, and the target has {num_qubits}. "
            "Start from a fit of the same width."
        )
    return circuit
