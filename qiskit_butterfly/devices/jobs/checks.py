"""What is refused before the first job of a run is submitted."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

# IBM's largest RZZ angle, with the allowance for rounding that Runtime's own check makes.
_MAX_RZZ_ANGLE = math.pi / 2 + 1e-10
# Aer drops Schmidt weights whose sum is below a threshold. Up to this one no shot can show it.
_HARMLESS_TRUNCATION = 1e-10


def check_isa(circuits: Iterable[QuantumCircuit], target: Target, *, is_ibm: bool) -> None:
    """Raise unless the device can run every circuit from the user's transpiler as it stands."""
    for circuit in circuits:
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            if item.name != "barrier" and not target.instruction_supported(item.name, qubits):
                raise ValueError(
                    f"transpiler returned '{item.name}' on qubits {list(qubits)}, which the device "
                    "cannot run. Use generate_preset_pass_manager(backend=...), or leave it out."
                )
            angle = item.params[0] if is_ibm and item.name == "rzz" else 0.0
            if getattr(angle, "parameters", None) or not 0 <= float(angle) <= _MAX_RZZ_ANGLE:
                raise ValueError(
                    f"transpiler returned RZZ({angle}), and IBM's devices take only angles from 0 "
                    "to π/2. Keep the protocol's parameters in one-qubit gates, or use a backend "
                    "without fractional gates."
                )


def check_exact(options: Mapping[str, Any], num_qubits: int) -> None:
    """Raise if Aer, with these options, may approximate a circuit on so many qubits.

    The calibration row cannot show such an error, so no error bar would hold it.
    """
    method, cap = options.get("method"), options.get("matrix_product_state_max_bond_dimension")
    # Aer reorders the qubits as it goes, so any half of them may end up on one side of a bond.
    may_cut = (cap or math.inf) < 2 ** (num_qubits // 2)
    may_cut |= (
        options.get("matrix_product_state_truncation_threshold") or 0
    ) > _HARMLESS_TRUNCATION
    if method == "extended_stabilizer" or (method == "matrix_product_state" and may_cut):
        raise ValueError(
            f"With these options, Aer's {method} method may approximate a circuit on {num_qubits} "
            "qubits, by more than any error bar shows. Use an exact method, with no "
            "matrix_product_state_max_bond_dimension and the default truncation threshold. For "
            "wide circuits use YKYOTOC() without a sampler, which measures its own error."
        )
