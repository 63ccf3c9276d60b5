"""A pass that reaches the gates which Qiskit does not show to a synthesis plugin."""

import math
from collections.abc import Callable
from typing import Any

from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    Gate,
    Operation,
    PowerModifier,
)
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass
from qiskit.transpiler.passes import HighLevelSynthesis, RemoveBarriers

from .rtr import RTRSynthesis

# Given an evolution or a matrix, and whether it is under a control, this returns the gates that
# replace it, or None if it is to stay.
Compile = Callable[[Gate, bool], DAGCircuit | None]


class RTRSynthesisPass(TransformationPass):
    """Replace every evolution, and every matrix on three or more qubits, by a brick wall.

    Qiskit skips a unitary-synthesis plugin for a ``UnitaryGate`` inside another gate, for a
    ``HamiltonianGate``, and on a target that runs unitaries itself, such as ``AerSimulator``.
    Run this pass before ``transpile`` to cover those. It also looks inside control flow, and
    finds the evolutions inside a controlled gate, which Qiskit has made one Lie-Trotter step.

    Args:
        synthesis: The compiler; by default ``RTRSynthesis()``. An evolution gate that carries an
            :class:`.RTRSynthesis` of its own keeps it.
    """

    def __init__(self, synthesis: RTRSynthesis | None = None) -> None:
        super().__init__()
        if synthesis is not None and not isinstance(synthesis, RTRSynthesis):
            raise TypeError(f"synthesis must be an RTRSynthesis, not {type(synthesis).__name__}.")
        self._synthesis = synthesis or RTRSynthesis()

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Compile the circuit's gates in place.

        Args:
            dag: The circuit.

        Returns:
            The same circuit.
        """
        replace_gates(dag, self._wall)
        return dag

    def _wall(self, gate: Gate, is_controlled: bool) -> DAGCircuit | None:
        """Compile a gate. Under a control that is costly, so there Qiskit keeps what is exact."""
        from .baseline import lie_trotter_error
        from .targets import evolution_terms

        if not isinstance(gate, PauliEvolutionGate):
            return None if is_controlled or gate.num_qubits <= 2 else self._synthesis.run(gate)
        if is_controlled and not lie_trotter_error(evolution_terms(gate), 1.0):
            return None
        synthesis = gate.synthesis if isinstance(gate.synthesis, RTRSynthesis) else self._synthesis
        return circuit_to_dag(synthesis.synthesize(gate))


def replace_gates(dag: DAGCircuit, compile_gate: Compile, is_controlled: bool = False) -> bool:
    """Replace the evolutions and matrices at any level of a circuit. Return whether any was."""
    changed = False
    for node in dag.op_nodes():
        if node.is_standard_gate():
            continue
        if isinstance(node.op, ControlFlowOp):
            blocks = [circuit_to_dag(block) for block in node.op.blocks]
            if sum(replace_gates(block, compile_gate) for block in blocks):
                dag.substitute_node(node, node.op.replace_blocks(map(dag_to_circuit, blocks)))
                changed = True
        elif (replacement := _replacement(node.op, compile_gate, is_controlled)) is not None:
            dag.substitute_node_with_dag(node, replacement)
            changed = True
    return changed


def _replacement(
    operation: Operation, compile_gate: Compile, is_controlled: bool
) -> DAGCircuit | None:
    """Return the operation with its gates replaced; None if it is to stay."""
    if isinstance(operation, PauliEvolutionGate | UnitaryGate | HamiltonianGate):
        return compile_gate(operation, is_controlled)
    if isinstance(operation, ControlledGate):
        control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
        return _modified(_base_of(operation), [control], compile_gate, is_controlled)
    if isinstance(operation, AnnotatedOperation):
        return _modified(operation.base_op, operation.modifiers, compile_gate, is_controlled)
    if getattr(operation, "definition", None) is None:
        return None
    inner = circuit_to_dag(operation.definition)
    return inner if replace_gates(inner, compile_gate, is_controlled) else None


def _modified(
    base: Operation, modifiers: list[Any], compile_gate: Compile, is_controlled: bool
) -> DAGCircuit | None:
    """Return the base's replacement, inverted, controlled or raised to a power as it was."""
    from .targets import holding

    if isinstance(base, PauliEvolutionGate):
        # A longer time is one fit within the tolerance, where a repeated wall would not be.
        time = base.time * math.prod(getattr(modifier, "power", 1) for modifier in modifiers)
        base = PauliEvolutionGate(base.operator, time, base.label, base.synthesis)
        modifiers = [each for each in modifiers if not isinstance(each, PowerModifier)]
    is_controlled |= any(isinstance(modifier, ControlModifier) for modifier in modifiers)
    if (walls := _replacement(base, compile_gate, is_controlled)) is None:
        return None
    gate = AnnotatedOperation(dag_to_circuit(RemoveBarriers().run(walls)).to_gate(), modifiers)
    return circuit_to_dag(HighLevelSynthesis(qubits_initially_zero=False)(holding(gate)))


def _base_of(gate: ControlledGate) -> Operation:
    """Return the gate under the controls. Qiskit binds its parameters, but not its definition's."""
    base = gate.base_gate
    if type(base) is not Gate or base.definition is None:
        return base
    unbound = base.definition.parameters
    if not unbound or len(unbound) != len(gate.params):
        return base
    return base.definition.assign_parameters(gate.params).to_gate()
