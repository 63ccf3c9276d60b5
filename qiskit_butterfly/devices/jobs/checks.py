"""What is refused, or warned of, before the first job of a run is submitted."""

import math
import warnings
from collections.abc import Iterable, Sequence
from copy import deepcopy

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.transpiler import Target

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from .batching import ShotBlock

# IBM's largest RZZ angle, with the allowance for rounding that Runtime's own check makes.
_MAX_RZZ_ANGLE = math.pi / 2 + 1e-10
# Noisy Aer updates about this many amplitudes in a second, on one core. A shorter wait is not told.
_AER_UPDATES_PER_SECOND = 1e8


def check_isa(circuits: Iterable[QuantumCircuit], target: Target) -> None:
    """Raise unless the device can run every circuit as it stands."""
    for circuit in circuits:
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            if item.name != "barrier" and not target.instruction_supported(item.name, qubits):
                raise ValueError(
                    f"transpiler returned '{item.name}' on qubits {list(qubits)}, which the device "
                    "cannot run. Use generate_preset_pass_manager(backend=...), or leave it out."
                )


def check_rzz_angles(blocks: Sequence[ShotBlock], rng: np.random.Generator) -> None:
    """Raise if IBM would reject an angle. The values are drawn from a copy of ``rng``."""
    circuits = {block.setting: block.setting.circuit for block in blocks}
    angles = {
        setting: {item.params[0] for item in circuit.data if item.name == "rzz"}
        for setting, circuit in circuits.items()
        if "rzz" in circuit.count_ops()
    }
    is_drawn = any(isinstance(a, ParameterExpression) for own in angles.values() for a in own)
    rng = deepcopy(rng)
    for block in blocks:
        drawn = (block.sampler_pub(rng)[1] if is_drawn else None) or {}
        columns = {p: column for key in drawn for p, column in zip(key, drawn[key].T, strict=True)}
        for angle in angles.get(block.setting, ()):
            values = [angle]
            if isinstance(angle, ParameterExpression) and (free := list(angle.parameters)):
                rows = np.unique([columns[parameter] for parameter in free], axis=1).T
                values = [angle.bind(dict(zip(free, row, strict=True))) for row in rows]
            for value in map(float, values):
                if not 0 <= value <= _MAX_RZZ_ANGLE:
                    raise ValueError(
                        f"A circuit holds RZZ({value:.4g}), and IBM's devices take only angles up "
                        "to π/2 that are not negative. Give the transpiler Runtime's FoldRzzAngle "
                        "pass, or use a backend without fractional gates."
                    )


def warn_if_slow_on_aer(blocks: Iterable[ShotBlock]) -> bool:
    """Warn if twirling makes a noisy run on Aer much slower, and return whether it does.

    Aer evolves one density matrix for a parameter set with more than 2ⁿ shots, and otherwise one
    state for each shot. So the many parameter sets of a twirl cannot share their work.
    """
    updates = sets = 0
    for block in blocks:
        setting, size = block.setting, 2 ** block.setting.tag["num_qubits"]
        if setting.twirl is not None and setting.repeats * setting.shots > size:
            sets += len(block.sets)
            updates += len(block.sets) * min(block.shots, size) * size * len(setting.circuit.data)
    if is_slow := updates > _AER_UPDATES_PER_SECOND:
        warnings.warn(
            f"Aer will simulate {sets:,} twirled circuits with noise, one by one. That may take "
            f"{updates / _AER_UPDATES_PER_SECOND:,.0f} s or more, many times as long as with "
            "mitigation=False. YKYOTOC.from_backend on a fake device, without a sampler, averages "
            "over the twirls at once.",
            ButterflyWarning,
            stacklevel=caller_level(),
        )
    return is_slow
