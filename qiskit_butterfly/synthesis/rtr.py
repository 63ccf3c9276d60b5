"""The compiler's public face. Every transpile imports this, so the numerics load on first use."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.converters import circuit_to_dag
from qiskit.synthesis import EvolutionSynthesis, qs_decomposition
from qiskit.transpiler.passes import UnitarySynthesis
from qiskit.transpiler.passes.synthesis.plugin import UnitarySynthesisPlugin

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning, SynthesisError

from .options import DEFAULT_TOLERANCE, Options
from .result import SynthesisResult

if TYPE_CHECKING:
    import numpy as np
    from qiskit.dagcircuit import DAGCircuit

_CURES = {
    "converged": "Raise layers, or leave it at None.",
    "max_layers": "Raise max_layers or the tolerance.",
    "no_progress": (
        "No shallow wall fits this target; set layers or max_layers to try deeper. For an "
        "evolution, shorten the time or raise the tolerance."
    ),
    "max_iterations": "Raise max_iterations.",
    "time_limit": "Raise time_limit.",
}


class RTRSynthesis(UnitarySynthesisPlugin, EvolutionSynthesis):
    r"""Fit a brick wall of two-qubit gates to a unitary, by a Riemannian trust-region method.

    This is Qiskit's unitary-synthesis plugin ``"rtr"``, and a ``synthesis`` for a
    :class:`~qiskit.circuit.library.PauliEvolutionGate`. It keeps no state: the same target and
    options give the same circuit, unless ``time_limit`` cuts in. Each option can be read back as
    an attribute.

    For a target :math:`U` on :math:`n` qubits, it looks for gates :math:`G_k \in U(4)` whose wall
    :math:`E` makes this error small:

    .. math::

        \epsilon = \min_\varphi \frac{\| E(G_1, \dots, G_m) - e^{i\varphi} U \|_F}{\sqrt{2^n}}

    Example:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit_butterfly import RTRSynthesis, models
        >>> evolution = PauliEvolutionGate(models.ising_chain(5, hx=1.05, hz=0.5), time=1.0)
        >>> result = RTRSynthesis(tolerance=1e-3).fit(evolution)
        >>> result.error <= 1e-3, result.layers <= 7
        (True, True)

    References:
        [1] C. McCartney, E. Chen and S. Roy Moulik, "Measuring Butterfly Velocity in the XY Model
        on Emerging Quantum Computers".

        [2] A. Kotil, R. Banerjee, Q. Huang and C. B. Mendl, "Riemannian quantum circuit
        optimization for Hamiltonian simulation", `arXiv:2212.07556
        <https://arxiv.org/abs/2212.07556>`_.

    Args:
        layers: The most layers of disjoint two-qubit gates; one Strang step on a chain is three.
            None finds the shallowest wall that reaches the tolerance.
        tolerance: The fit stops at this :attr:`.SynthesisResult.error`, and warns if it cannot get
            there. Zero asks for the best wall of the given depth, and never warns.
        max_layers: The deepest wall to try when ``layers`` is None.
        share_gates: Use one gate for a whole layer. This suits a uniform ring.
        connectivity: The pairs of the target's qubits that may hold a gate, as a list or a
            :class:`~qiskit.transpiler.CouplingMap`. By default a matrix gets a line, a circuit
            its own pairs, and an evolution its Hamiltonian's interaction graph.
        seed: Fixes the random states and restarts.
        max_iterations: The most trust-region iterations on the whole target, over all depths and
            starts. Trials on a small patch of it do not count.
        time_limit: Seconds after which no further iteration starts. The call returns within
            about twice that time plus three seconds. A wall of very many gates takes longer.
        callback: Called after each iteration as ``callback(iteration, layers, error)``.
        max_time: Allows an evolution whose time t is a ``Parameter``, or an expression of some.
            It becomes one product formula whose angles depend on t, and which is within the
            tolerance for every ``|t| <= max_time``. A time that is a number ignores this.
    """

    def __init__(
        self,
        *,
        layers: int | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        max_layers: int | None = None,
        share_gates: bool = False,
        connectivity: Iterable[Iterable[int]] | None = None,
        seed: int = 0,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[int, int, float], object] | None = None,
        max_time: float | None = None,
    ) -> None:
        self._options = Options(
            layers,
            tolerance,
            max_layers,
            share_gates,
            connectivity,  # type: ignore[arg-type]  # Options makes it a tuple.
            seed,
            max_iterations,
            time_limit,
            callback,
            max_time,
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self.settings:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self.settings[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and name in self.settings:
            raise AttributeError(f"{name} is read-only. Make a new RTRSynthesis({name}=...).")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        defaults = RTRSynthesis().settings
        changed = [f"{k}={v!r}" for k, v in self.settings.items() if v != defaults[k]]
        return f"{type(self).__name__}({', '.join(changed)})"

    @property
    def settings(self) -> dict[str, Any]:
        """The options, as keyword arguments that build an equal object."""
        return dict(vars(self._options))

    def fit(
        self, target: Any, *, initial: SynthesisResult | QuantumCircuit | None = None
    ) -> SynthesisResult:
        """Compile one target.

        Args:
            target: A unitary matrix, an ``Operator``, a ``Gate``, a ``QuantumCircuit`` or a
                ``PauliEvolutionGate``. An evolution gives the best walls, and the widest.
            initial: The result for a similar target, such as a nearby time, to start from; or
                any circuit of one- and two-qubit gates. It is used where it fits the wall.

        Returns:
            The circuit, with its error. Where the wall has both more CZ and more error than
            Qiskit's default circuit, and the options allow that circuit, it is returned instead.

        Raises:
            TypeError: The target or ``initial`` is of another type.
            ValueError: The target is not unitary or is too large, or it has unbound parameters
                other than a time that ``max_time`` allows.

        Warns:
            ButterflyWarning: The error is above a tolerance other than zero.
        """
        result = _compile(target, self._options, initial)
        _warn_of_miss(result, self._options)
        return result

    def synthesize(self, evolution: PauliEvolutionGate) -> QuantumCircuit:
        """Return the wall for an evolution. Qiskit calls this.

        The gate may be one of many short steps. So at the default tolerance or below, the wall
        also aims at a tenth of the error of the Lie-Trotter step that it replaces. Gates that
        Qiskit would round by more than the tolerance allows come as CX gates between barriers.

        Args:
            evolution: The gate to compile.

        Returns:
            The wall.

        Raises:
            SynthesisError: ``layers`` is None, and no wall reached the tolerance.
        """
        result = _compile(evolution, self._options, is_step=True)
        if _is_wrong(result, self._options):
            raise SynthesisError(_describe_miss(result, self._options))
        return _for_qiskit(result, self._options)

    def run(self, unitary: np.ndarray, **options: Any) -> DAGCircuit:
        """Return the wall for a matrix. Qiskit calls this.

        If ``layers`` is None and no wall reaches the tolerance, this warns and returns Qiskit's
        exact decomposition. One and two qubits are always exact.

        Args:
            unitary: The matrix to compile.
            **options: Qiskit's arguments. The mapping ``config`` overrides this object's options.

        Returns:
            The circuit.
        """
        from .targets import checked_unitary, holding

        own = Options(**configured(self, options.get("config") or {}).settings)
        gate = UnitaryGate(checked_unitary(unitary), check_input=False)
        if gate.num_qubits <= 2:
            # Qiskit's later stages send every small block here, the wall's own gates included.
            dag = circuit_to_dag(holding(gate))
            basis = options.get("basis_gates")
            return UnitarySynthesis(basis_gates=list(basis)).run(dag) if basis else dag
        result = _compile(gate, own, is_step=True)
        if _is_wrong(result, own):
            _warn_of_miss(result, own, " Qiskit's exact decomposition is used instead.")
            return circuit_to_dag(qs_decomposition(gate.to_matrix()))
        return circuit_to_dag(_for_qiskit(result, own))

    # What Qiskit asks of a plugin. Its later stages lay out, route and translate the wall.
    min_qubits = None
    max_qubits = None
    supported_bases = None
    supports_basis_gates = True
    supports_coupling_map = False
    supports_gate_errors = False
    supports_gate_lengths = False
    supports_natural_direction = False
    supports_pulse_optimize = False
    # Qiskit 2.2 reads this from every evolution's synthesis. It has no effect here.
    preserve_order = True


def _for_qiskit(result: SynthesisResult, options: Options) -> QuantumCircuit:
    """Return the circuit in a form that stays within the tolerance when it is transpiled."""
    from .brickwall.rounding import safe_from_rounding

    _warn_of_miss(result, options)
    if result.circuit.parameters:
        return result.circuit
    # Errors add in quadrature, and half a percent is within the precision of their estimate.
    room = math.sqrt((1.005 * max(options.tolerance, result.error)) ** 2 - result.error**2)
    return safe_from_rounding(result.circuit, room)


def _is_wrong(result: SynthesisResult, options: Options) -> bool:
    return options.layers is None and result.error > options.goal


def _describe_miss(result: SynthesisResult, options: Options) -> str:
    error = f"{'at most ' * result.error_is_bound}{result.error:.3g}"
    return (
        f"RTRSynthesis reached an error of {error} with {result.layers} layers, "
        f"{'which may be ' * result.error_is_bound}above the tolerance of {options.tolerance:g}. "
        f"{_CURES[result.stop_reason]}"
    )


def _warn_of_miss(result: SynthesisResult, options: Options, note: str = "") -> None:
    if 0 < options.tolerance < result.error:
        warnings.warn(
            _describe_miss(result, options) + note, ButterflyWarning, stacklevel=caller_level()
        )


def configured(synthesis: RTRSynthesis, config: Mapping[str, Any]) -> RTRSynthesis:
    """Return a copy with the options of a plugin's configuration."""
    if unknown := [name for name in config if name not in synthesis.settings]:
        raise ValueError(
            f"Unknown option {', '.join(map(repr, unknown))} for the rtr plugin. "
            f"The valid options are {', '.join(synthesis.settings)}."
        )
    return RTRSynthesis(**{**synthesis.settings, **config})


def _compile(
    target: Any,
    options: Options,
    initial: SynthesisResult | QuantumCircuit | None = None,
    is_step: bool = False,
) -> SynthesisResult:
    from .compiler import compile_target

    return compile_target(target, options, initial, is_step=is_step)
