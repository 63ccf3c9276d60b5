"""What Qiskit would make of a target without us. A wall must not lose in both cost and error."""

import math
from collections import defaultdict
from collections.abc import Sequence

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler.passes import HighLevelSynthesis

from qiskit_butterfly.circuits.terms import Term

from .brickwall.assembly import Placed
from .options import Options
from .targets import holding

_BASIS = ["cz", "rz", "sx", "x"]
_SMALL_GATES = ["cx", "cz", "rxx", "ryy", "rzz", "rzx", "swap", "h", "rx", "ry", "rz", "p", "u"]
# Where the leading order cancels, the next is about this times the largest angle, relative to it.
_NEXT_ORDER = 0.01


def lie_trotter_error(terms: Sequence[Term], time: float) -> float:
    """Estimate the error of one Lie-Trotter step; it is zero only if all terms commute.

    The leading order is the norm of Σ [A, B]·t²/2 over the terms A before B. A large angle counts
    for at most one radian, so that the estimate stays of the right size at long times.
    """
    # The terms so far on each site: the string i^|x & z| XˣZᶻ as two masks of bits, and its angle.
    earlier: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
    commutators: dict[tuple[int, int], float] = defaultdict(float)
    next_order = 0.0
    for sites, paulis, coefficient in terms:
        x = sum(1 << site for site, pauli in zip(sites, paulis, strict=True) if pauli != "Z")
        z = sum(1 << site for site, pauli in zip(sites, paulis, strict=True) if pauli != "X")
        angle = coefficient * time / math.hypot(1, coefficient * time)
        for site in sites:
            for other_x, other_z, other_angle in earlier[site]:
                clashes = (x & other_z) ^ (z & other_x)
                # Each pair counts once, at the lowest site on which its letters differ.
                if clashes.bit_count() % 2 and clashes & -clashes == 1 << site:
                    string = x ^ other_x, z ^ other_z
                    turns = (x & z).bit_count() + (other_x & other_z).bit_count()
                    turns += 2 * (z & other_x).bit_count() - (string[0] & string[1]).bit_count()
                    size = angle * other_angle
                    commutators[string] += size if turns % 4 == 1 else -size
                    next_order += (size * max(abs(angle), abs(other_angle))) ** 2
            earlier[site].append((x, z, angle))
    return max(math.hypot(*commutators.values()), _NEXT_ORDER * math.sqrt(next_order))


def formula_of(gate: PauliEvolutionGate) -> SuzukiTrotter:
    """Return the gate's own product formula, or Qiskit's default in place of a random one."""
    return gate.synthesis if isinstance(gate.synthesis, SuzukiTrotter) else LieTrotter()


def default_circuit(
    written: PauliEvolutionGate | QuantumCircuit, commutes: bool = False
) -> QuantumCircuit:
    """Return Qiskit's own circuit, in gates on one or two qubits and not yet optimised."""
    if isinstance(written, PauliEvolutionGate):
        # One plain step is exact for commuting terms, whatever synthesis the gate carries.
        own = LieTrotter() if commutes else formula_of(written)
        gate = PauliEvolutionGate(written.operator, written.time, label="U", synthesis=own)
        written = HighLevelSynthesis(qubits_initially_zero=False)(holding(gate))
    return transpile(
        written, basis_gates=_SMALL_GATES, optimization_level=0, qubits_initially_zero=False
    )


def optimised_cz_count(circuit: QuantumCircuit) -> int:
    """Return the fewest CZ that Qiskit's optimisation leaves, with all pairs coupled."""
    options = {"basis_gates": _BASIS, "seed_transpiler": 0, "qubits_initially_zero": False}
    compiled = (transpile(circuit, optimization_level=level, **options) for level in (1, 2, 3))
    return min(each.count_ops().get("cz", 0) for each in compiled)


def is_allowed(gates: list[Placed], depth: int, options: Options) -> bool:
    """Return whether a circuit of that depth has the shape that the user asked for."""
    pairs = {tuple(sorted(support)) for support, _ in gates if len(support) == 2}
    return depth <= (options.layers or options.max_layers or depth) and (
        options.connectivity is None or pairs <= set(options.connectivity)
    )
