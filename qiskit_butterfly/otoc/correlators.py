"""A correlator of any order, between a Pauli string and a unitary perturbation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, SparsePauliOp

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.validation import integer

from .evolutions import unitary_gates


@dataclass(frozen=True, eq=False)
class Correlator:
    r"""An out-of-time-order correlator, which a pub of :class:`YKYOTOC` holds in place of sites.

    For the pub's circuit :math:`U` and the run's initial state :math:`\rho`, it is

    .. math::

        \mathrm{Re} \, \mathrm{tr} \left[ \rho \, (W(t)^\dagger V \, W(t) \, V)^k \right],
        \qquad W(t) = U^\dagger W U

    Order 1 with a weak kick :math:`W` at infinite temperature is the operator Loschmidt echo. Order
    2 with single Paulis is known as OTOC(2).

    Example:
        A CZ gate spreads an X on qubit 0 to a Z on qubit 1, which a turn about X then disturbs.

        >>> from qiskit import QuantumCircuit
        >>> from qiskit_butterfly import Correlator, YKYOTOC
        >>> circuit, kick = QuantumCircuit(2), QuantumCircuit(2)
        >>> _ = circuit.cz(0, 1), kick.rx(1.0472, 1)
        >>> data = YKYOTOC(seed=1).run([(circuit, Correlator("IX", kick))]).result()[0].data
        >>> print(f"{data.otoc:.1f}")
        0.5

    Args:
        observable: The Pauli string :math:`V`, as a label with qubit 0 on the right, a ``Pauli``,
            or a ``SparsePauliOp`` of one term.
        perturbation: :math:`W`, as a Pauli string in any of those forms, or as a unitary circuit on
            the qubits of :math:`U`.
        order: The power :math:`k`. The circuit runs :math:`U` or its inverse :math:`2k` times.

    Raises:
        ValueError: If the observable is not one Pauli string, the perturbation is not unitary,
            their widths differ, or the order is below 1.
    """

    observable: str | Pauli | SparsePauliOp
    perturbation: str | Pauli | SparsePauliOp | QuantumCircuit
    order: int = 1

    def __post_init__(self) -> None:
        integer("order", self.order, minimum=1)
        _operators(self)


class Checked(NamedTuple):
    """A correlator in plain terms.

    Attributes:
        letters: The Pauli of V, from 1 to 3, on each site where it is not the identity.
        kick: The gates of W.
        order: The power.
    """

    letters: dict[int, int]
    kick: list[Step]
    order: int


def checked(
    correlator: Correlator, inputs: Sequence[int], outputs: Sequence[int], sites: str
) -> Checked:
    """Put V on the wires where the sites start, and W on those where they end.

    ``sites`` says in words which sites the circuit has, in case the correlator does not fit.
    """
    label, kick = _operators(correlator)
    if len(label) != len(inputs):
        raise ValueError(f"A Correlator has {len(label)} qubits, but {sites}.")
    return Checked(
        {inputs[site]: "IXYZ".index(one) for site, one in enumerate(label[::-1]) if one != "I"},
        [step.on(outputs[site] for site in step.sites) for step in kick],
        int(correlator.order),
    )


def _operators(correlator: Correlator) -> tuple[str, list[Step]]:
    """Return the label of V and the gates of W, or raise."""
    label = _label("observable", correlator.observable, (1, -1))
    if not label.strip("I"):
        raise ValueError("observable is the identity, for which every correlator is 1.")
    circuit = correlator.perturbation
    if not isinstance(circuit, QuantumCircuit):
        gate = PauliGate(_label("perturbation", circuit, (1, -1, 1j, -1j)))
        circuit = QuantumCircuit(gate.num_qubits).compose(gate)
    if circuit.num_qubits != len(label):
        raise ValueError(
            f"observable has {len(label)} qubits, but perturbation has {circuit.num_qubits}. Give "
            "both on all qubits of the circuit."
        )
    return label, fuse(unitary_gates(circuit, "perturbation"))


def _label(name: str, given: Any, phases: Sequence[complex]) -> str:
    """Return the letters of a Pauli string. Its phase cancels in a correlator."""
    expected = f"{name} must be a Pauli string, as a label, a Pauli or a SparsePauliOp of one term"
    if not isinstance(given, str | Pauli | SparsePauliOp):
        raise TypeError(
            f"{expected}, not {type(given).__name__}. A perturbation may also be a circuit."
        )
    try:
        operator = SparsePauliOp(given).simplify()
    except QiskitError as error:
        raise ValueError(f"{expected}, not {given!r}.") from error
    if len(operator) > 1 or not np.isclose(complex(operator.coeffs[0]), phases).any():
        raise ValueError(
            f"{expected}, with the coefficient 1 or -1, not {operator.to_list()[:3]}. A correlator "
            "is not linear in it, so a sum cannot be split. A perturbation may also be a circuit."
        )
    return operator.paulis[0].to_label()
