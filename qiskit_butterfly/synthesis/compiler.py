"""From the user's target to the result."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import qs_decomposition
from threadpoolctl import ThreadpoolController

from . import baseline
from .brickwall.assembly import Placed, compact, placed_gates
from .brickwall.circuits import circuit_gates, cz_count, supports, wall_circuit
from .brickwall.geometry import Bricks, colour_edges
from .brickwall.simulation import apply_wall
from .brickwall.wall import Layout
from .errors import synthesis_error
from .free_time import formula_for_all_times
from .numbering import Numbering
from .objectives.base import Fit
from .objectives.choice import allowed_edges, choose_ansatzes
from .objectives.states.objective import StateObjective
from .options import DEFAULT_TOLERANCE, ROUNDING, Options, SearchEffort
from .result import SynthesisResult
from .search.candidates import find_wall
from .search.optimizer import Optimizer, best_of
from .solver.progress import Deadline, OutOfTimeError, Progress
from .starting_walls.guesses import InitialGuesses
from .starting_walls.logarithm import local_logarithm
from .starting_walls.splitting import product_formula
from .targets import (
    MAX_STATE_QUBITS,
    Evolution,
    Matrix,
    Request,
    Target,
    coerce_target,
    evolution_terms,
    restricted,
    simulable,
)
from .weak_bonds import without_weak_bonds

# An evolution stands in for a matrix if they differ by this share of the tolerance, or by rounding.
_STAND_IN_SHARE = 0.01
# A step aims at this share of the Lie-Trotter error: a tenth, halved since it is an estimate.
_STEP_SHARE = 0.05
# A step cannot aim below the rounding of its fit.
_FINEST_STEP = 1e-12
# A matrix has no such error. This share of its distance from one-qubit gates stands in for it.
_STEP_OF_MATRIX = 0.2
# Below this share of the estimated Lie-Trotter error, a wall's is surely the smaller.
_SURELY_BETTER = 0.1
# The exact decomposition of a wider matrix takes thousands of CZ, and long to find.
_MAX_DECOMPOSED_QUBITS = 7


def compile_target(
    target: Any,
    options: Options,
    initial: SynthesisResult | QuantumCircuit | None,
    effort: SearchEffort = "fewest gates",
    is_step: bool = False,
) -> SynthesisResult:
    """Return the wall for a target, without warning of a miss.

    ``is_step`` says that the target is a gate of a larger circuit, which may repeat it.
    """
    progress = Progress(Deadline(options.time_limit), options.max_iterations, options.callback)
    # One thread is faster on matrices this small, and rounds alike in every process.
    with _thread_pools().limit(limits=1, user_api="blas"):
        request = coerce_target(target, options.max_time)
        numbering = Numbering(request.target, options)
        if isinstance(numbering.target, Evolution) and request.free_time is not None:
            compiled = formula_for_all_times(numbering.target, request.free_time, numbering.options)
        else:
            compiled = _Job(request, numbering, progress, initial, effort, is_step).run()
    if (circuit := compiled.circuit) is None:
        circuit = wall_circuit(compiled.wall, compiled.phase or 0.0)
    circuit.global_phase += request.phase
    circuit = numbering.outward(circuit, request.free_time)
    return SynthesisResult(
        circuit=circuit,
        error=compiled.error,
        layers=compiled.depth if circuit.parameters else circuit.depth(_is_on_pair),
        history=progress.history(compiled.error),
        stop_reason=_stop_reason(compiled.error, options, progress),
        method=compiled.kind,
        error_is_bound=compiled.is_bound,
    )


class _Job:
    """One target on its way to a wall, in the compiler's numbering."""

    def __init__(
        self,
        request: Request,
        numbering: Numbering,
        progress: Progress,
        initial: SynthesisResult | QuantumCircuit | None,
        effort: SearchEffort,
        is_step: bool,
    ) -> None:
        self._written, self._numbering = request.written, numbering
        self._target, self._options = simulable(numbering.target), numbering.options
        self._progress, self._effort, self._is_step = progress, effort, is_step
        self._given = None
        if initial is not None:
            self._given = numbering.gates_inward(_gates_of(initial, request.target.num_qubits))

    def run(self) -> Fit:
        """Return the wall, or Qiskit's circuit if that is better in both cost and error."""
        target = self._target
        if isinstance(target, Evolution):
            compiled = self._compile_evolution(target)
        elif isinstance(target, Matrix) and target.num_qubits > 2:
            compiled = self._compile_matrix(target)
        else:
            compiled = self._search(target, None, self._options)
        if compiled.circuit is not None or not self._may_lose(compiled):
            return compiled
        with suppress(OutOfTimeError):
            self._progress.deadline.check()
            cost = cz_count(placed_gates(compiled.wall))
            return self._default(compiled.error + ROUNDING, cost) or compiled
        return compiled

    def _compile_evolution(self, evolution: Evolution) -> Fit:
        is_wide = evolution.num_qubits > MAX_STATE_QUBITS
        if (is_wide or self._is_step) and (exact := self._commuting(evolution)) is not None:
            return exact
        options = self._for_step(self._trotter_error) if self._is_step else self._options
        strong, left_out = without_weak_bonds(evolution, options)
        if not left_out:
            return self._search(evolution, evolution, options)
        found = self._search(
            strong, strong, replace(options, tolerance=options.tolerance - left_out)
        )
        if not is_wide:
            with suppress(OutOfTimeError):
                return self._judged(found)
        return found._replace(error=min(found.error + left_out, math.sqrt(2)), is_bound=True)

    def _judged(self, compiled: Fit) -> Fit:
        """Return a wall that was made for a similar target, with its error for this one."""
        judge = StateObjective(self._target, self._options.seed, self._progress.deadline)
        return judge.judge(compiled.wall)._replace(kind=compiled.kind)

    def _commuting(self, evolution: Evolution) -> Fit | None:
        """Return an exact circuit for commuting terms, if the options allow one."""
        hamiltonian, size = evolution.hamiltonian, evolution.num_qubits
        if self._options.share_gates or size <= 2 or self._trotter_error:
            return None
        if any(len(term.sites) > 2 for term in hamiltonian.terms):
            return self._default(ROUNDING)
        layout = Layout(size).with_pairs(colour_edges(size, hamiltonian.edges()))
        wall = product_formula(layout, hamiltonian, evolution.time)
        is_allowed = baseline.is_allowed(placed_gates(wall), layout.depth, self._options)
        return Fit(wall, 0.0, kind="commuting terms") if is_allowed else None

    def _compile_matrix(self, matrix: Matrix) -> Fit:
        """Compile the evolution that the matrix is, or else start from one that it resembles."""
        judge = StateObjective(matrix, self._options.seed)
        (product,) = InitialGuesses.of(matrix, Bricks(matrix.num_qubits, ()), None).informed(0)
        entangling = judge.distance_to(partial(apply_wall, product))
        options = self._for_step(_STEP_OF_MATRIX * entangling)
        if entangling <= options.goal:
            return self._search(matrix, None, options)
        evolution = local_logarithm(matrix, allowed_edges(matrix, options))
        if evolution is not None:
            if self._is_step:
                step = baseline.lie_trotter_error(evolution.hamiltonian.terms, evolution.time)
                options = self._for_step(min(step, _STEP_OF_MATRIX * entangling))
            mismatch = judge.distance_to(evolution.apply)
            if mismatch <= max(_STAND_IN_SHARE * options.tolerance, ROUNDING):
                tolerance = max(options.tolerance - mismatch, options.tolerance / 2)
                own = replace(options, tolerance=tolerance, connectivity=None)
                found = self._search(evolution, evolution, own)
                with suppress(OutOfTimeError):
                    return self._judged(found)
                return found._replace(error=math.sqrt(2), is_bound=True)
        return self._search(matrix, evolution, options)

    def _for_step(self, trotter_error: float) -> Options:
        """Return the options for a gate that replaces a step with about that error."""
        tolerance = self._options.tolerance
        if not self._is_step or tolerance > DEFAULT_TOLERANCE:
            return self._options
        aim = max(_STEP_SHARE * trotter_error, _FINEST_STEP)
        return replace(self._options, tolerance=min(tolerance, aim))

    def _search(self, target: Target, evolution: Evolution | None, options: Options) -> Fit:
        best = None
        for ansatz in choose_ansatzes(target, options, self._progress.deadline):
            bricks = Bricks.on(target.num_qubits, ansatz.edges)
            bricks = replace(bricks, shared=options.share_gates, axis=ansatz.axis)
            guesses = InitialGuesses.of(target, bricks, evolution)
            guesses.seed, guesses.given = (
                options.seed,
                bricks.shallowest(self._given) if self._given else None,
            )
            optimizer = Optimizer(ansatz.objective_of, guesses, self._progress)
            best = best_of(best, find_wall(optimizer, options, self._effort))
            if best.error <= options.goal or self._progress.limit_reached:
                break
        return best_of(best)

    @cached_property
    def _trotter_error(self) -> float:
        """The estimated error of one Lie-Trotter step of the evolution, as the user wrote it."""
        assert isinstance(self._target, Evolution)
        return baseline.lie_trotter_error(evolution_terms(self._written), self._target.time)

    def _may_lose(self, compiled: Fit) -> bool:
        """Whether Qiskit's circuit is worth building: that takes longer than many a fit."""
        written, target = self._written, self._target
        if self._effort != "fewest gates" or self._options.share_gates or target.num_qubits <= 2:
            return False
        if not isinstance(target, Evolution):
            if written is not None:
                return max(map(len, supports(written)), default=0) <= _MAX_DECOMPOSED_QUBITS
            return self._is_step and target.num_qubits <= _MAX_DECOMPOSED_QUBITS
        if target.num_qubits > MAX_STATE_QUBITS and not compiled.error:
            return False
        formula = baseline.formula_of(written)
        if (formula.order, formula.reps) != (1, 1):
            return True
        return compiled.error >= _SURELY_BETTER * min(self._trotter_error, 1)

    def _default(self, max_error: float, cost_to_beat: int | None = None) -> Fit | None:
        """Return Qiskit's circuit, if it is that good and the options allow it."""
        written, target = self._written, self._target
        commutes = isinstance(target, Evolution) and not self._trotter_error
        if written is None:
            assert isinstance(target, Matrix)
            written = qs_decomposition(target.data)
            if cost_to_beat is not None and written.num_nonlocal_gates() > 4 * cost_to_beat:
                return None  # Optimising this decomposition gains little, and takes long.
        elif isinstance(written, PauliEvolutionGate):
            written = restricted(written, self._numbering.sites)
        else:
            written = self._numbering.circuit_inward(written)
        circuit = baseline.default_circuit(written, commutes)
        if cost_to_beat is not None and baseline.optimised_cz_count(circuit) >= cost_to_beat:
            return None
        gates = circuit_gates(circuit)
        assert gates is not None
        depth = circuit.depth(_is_on_pair)
        if not baseline.is_allowed(gates, depth, self._options):
            return None
        wall = compact(Layout(target.num_qubits), gates)
        if target.num_qubits <= MAX_STATE_QUBITS:
            # An exact circuit for commuting terms is returned whatever the time limit.
            deadline = Deadline() if cost_to_beat is None else self._progress.deadline
            _, error, circuit.global_phase, *_ = StateObjective(
                target, self._options.seed, deadline
            ).judge(wall)
        else:
            error = (
                0.0 if commutes else synthesis_error(baseline.formula_of(written), written, circuit)
            )
        circuit.name = "rtr"
        default = Fit(wall, error, kind="Qiskit's default", circuit=circuit)
        return default if error <= max_error else None


def _is_on_pair(instruction: CircuitInstruction) -> bool:
    return len(instruction.qubits) == 2


def _stop_reason(error: float, options: Options, progress: Progress) -> str:
    if error <= options.goal:
        return "tolerance"
    missed = "max_layers" if options.max_layers else "no_progress"
    return progress.limit_reached or ("converged" if options.layers else missed)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _gates_of(initial: Any, num_qubits: int) -> list[Placed]:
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
    gates = circuit_gates(circuit)
    if gates is None:
        raise ValueError(
            "initial must hold only gates on one or two qubits, with their parameters bound. "
            "Pass the result of an earlier fit."
        )
    return gates
