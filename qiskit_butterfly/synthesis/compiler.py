"""From the user's target to the result."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import qs_decomposition
from threadpoolctl import ThreadpoolController

from qiskit_butterfly.exceptions import SynthesisError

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
from .starting_walls.guesses import InitialGuesses, nearest_product
from .starting_walls.logarithm import local_logarithm
from .starting_walls.splitting import product_formula
from .targets import (
    MAX_STATE_QUBITS,
    SMALL_QUBITS,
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

# An error of this share of another is surely the smaller, and adds next to nothing to it.
_MINOR = 0.1
# A step cannot aim below the rounding of its fit.
_FINEST_STEP = 1e-12
_THREAD_POOLS = ThreadpoolController()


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
    with _THREAD_POOLS.limit(limits=1, user_api="blas"):
        request = coerce_target(target, options.max_time)
        numbering = Numbering(request.target, options)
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
        self._written, self._free_time = request.written, request.free_time
        self._numbering, self._options = numbering, numbering.options
        self._target = simulable(numbering.target)
        self._progress, self._effort, self._is_step = progress, effort, is_step
        self._judge = StateObjective(self._target, self._options.seed, progress.deadline)
        self._given = [] if initial is None else _gates_of(initial, request.target, numbering)

    def run(self) -> Fit:
        """Return the wall, or Qiskit's circuit if that is better in both cost and error."""
        target = self._target
        if isinstance(target, Evolution) and self._free_time is not None:
            try:
                return formula_for_all_times(target, self._free_time, self._options, self._progress)
            except OutOfTimeError:
                raise SynthesisError(
                    "No formula for the free time could be checked in time. Raise time_limit."
                ) from None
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
        if left_out:
            return self._through(strong, left_out, options)
        return self._search(evolution, evolution, options)

    def _through(self, similar: Evolution, mismatch: float, options: Options) -> Fit:
        """Compile an evolution that is within ``mismatch`` of the target, in the target's place."""
        tolerance = max(options.tolerance - mismatch, options.tolerance / 2)
        found = self._search(similar, similar, replace(options, tolerance=tolerance))
        if similar.num_qubits <= MAX_STATE_QUBITS:
            with suppress(OutOfTimeError):
                return self._judge.judge(found.wall)._replace(kind=found.kind)
        return found._replace(error=min(found.error + mismatch, math.sqrt(2)), is_bound=True)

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
        product = nearest_product(Layout(matrix.num_qubits).with_pairs([]), matrix.data)
        _, entangling = self._judge.distance_to(partial(apply_wall, product))
        # A matrix has no Lie-Trotter error, so a share of its distance from a product stands in.
        options = self._for_step(_MINOR * entangling)
        edges = allowed_edges(matrix, options)
        if entangling <= options.goal or (evolution := local_logarithm(matrix, edges)) is None:
            return self._search(matrix, None, options)
        step = baseline.lie_trotter_error(evolution.hamiltonian.terms, evolution.time)
        options = self._for_step(min(step, _MINOR * entangling))
        _, mismatch = self._judge.distance_to(evolution.apply)
        if mismatch <= max(_MINOR * options.tolerance, ROUNDING):
            return self._through(evolution, mismatch, replace(options, connectivity=None))
        return self._search(matrix, evolution, options)

    def _for_step(self, trotter_error: float) -> Options:
        """Return the options for a gate that replaces a step with about that error."""
        tolerance = self._options.tolerance
        if not self._is_step or tolerance > DEFAULT_TOLERANCE:
            return self._options
        aim = max(_MINOR * trotter_error / 2, _FINEST_STEP)  # Halved, since it is an estimate.
        return replace(self._options, tolerance=min(tolerance, aim))

    def _search(self, target: Target, evolution: Evolution | None, options: Options) -> Fit:
        best = None
        for ansatz in choose_ansatzes(target, options, self._progress.deadline):
            colours = tuple(colour_edges(target.num_qubits, ansatz.edges))
            bricks = Bricks(target.num_qubits, colours, options.share_gates, ansatz.axis)
            given = bricks.shallowest(self._given) if self._given else None
            guesses = InitialGuesses.of(target, bricks, evolution, seed=options.seed, given=given)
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
        # The exact decomposition of a larger matrix takes thousands of CZ, and long to find.
        if written is None:
            return self._is_step and target.num_qubits < SMALL_QUBITS
        if not isinstance(target, Evolution):
            return max(map(len, supports(written)), default=0) < SMALL_QUBITS
        formula = baseline.formula_of(written)
        is_one_step = (formula.order, formula.reps) == (1, 1)
        is_exact = target.num_qubits > MAX_STATE_QUBITS and not compiled.error
        return not is_exact and (
            not is_one_step or compiled.error >= _MINOR * min(self._trotter_error, 1)
        )

    def _default(self, max_error: float, cost_to_beat: float = math.inf) -> Fit | None:
        """Return Qiskit's circuit, if it is that good and the options allow it."""
        written, target = self._written, self._target
        commutes = isinstance(target, Evolution) and not self._trotter_error
        if isinstance(written, PauliEvolutionGate):
            written = restricted(written, self._numbering.sites)
        elif written is not None:
            written = self._numbering.circuit_inward(written)
        else:
            written = qs_decomposition(target.apply(np.eye(2**target.num_qubits)))
            if written.num_nonlocal_gates() > 4 * cost_to_beat:
                return None  # Optimising this decomposition gains little, and takes long.
        circuit = baseline.default_circuit(written, commutes)
        if cost_to_beat < math.inf and baseline.optimised_cz_count(circuit) >= cost_to_beat:
            return None
        gates = circuit_gates(circuit) or []
        if not baseline.is_allowed(gates, circuit.depth(_is_on_pair), self._options):
            return None
        wall = compact(Layout(target.num_qubits), gates)
        if commutes:
            error = 0.0
        elif target.num_qubits <= MAX_STATE_QUBITS:
            _, error, circuit.global_phase, *_ = self._judge.judge(wall)
        else:
            error = synthesis_error(baseline.formula_of(written), written, circuit)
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


def _gates_of(initial: Any, target: Target, numbering: Numbering) -> list[Placed]:
    circuit = initial.circuit if isinstance(initial, SynthesisResult) else initial
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(
            f"initial must be a SynthesisResult or a QuantumCircuit, not {type(initial).__name__}."
        )
    if circuit.num_qubits != target.num_qubits:
        raise ValueError(
            f"initial has {circuit.num_qubits} qubits, and the target has {target.num_qubits}. "
            "Start from a fit of the same width."
        )
    if (gates := circuit_gates(numbering.circuit_inward(circuit))) is None:
        raise ValueError(
            "initial must hold only gates on one or two qubits, with their parameters bound. "
            "Pass the result of an earlier fit."
        )
    return gates
