"""An evolution whose time is a parameter: one product formula that serves all times up to a limit.

Each of its angles is a multiple of the time.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from scipy.spatial.transform import Rotation

from qiskit_butterfly.circuits.matrices import PAULIS, adjoint

from .brickwall.canonical import coupling_circuit
from .brickwall.geometry import Bricks
from .objectives.base import Fit
from .objectives.choice import choose_ansatzes
from .objectives.lattice.couplings import rotations_about
from .options import ROUNDING, Options
from .search.candidates import depth_limit
from .search.formulas import LEEWAY, best_formula
from .search.optimizer import Optimizer
from .solver.progress import Progress
from .starting_walls.guesses import InitialGuesses
from .starting_walls.routing import Move, route
from .targets import Evolution

# A formula's error grows with the time, but for revivals. So it is judged at this many times.
_TIMES = 6


def formula_for_all_times(
    longest: Evolution, time: Any, options: Options, progress: Progress
) -> Fit:
    """Return the shallowest formula that is within the tolerance up to the time of ``longest``.

    The formula is symmetric, so it is as good at −t as at t. Its error is the largest found.
    """
    ansatz = choose_ansatzes(longest, options, progress.deadline, matchgates=False)[0]
    bricks = Bricks.on(longest.num_qubits, ansatz.edges)
    sweeps = route(longest.hamiltonian, bricks.colours)
    limit = depth_limit(options, longest.num_qubits)
    goal = options.goal / LEEWAY  # Errors are estimated, and only at some times.
    evolutions = [replace(longest, time=longest.time * k / _TIMES) for k in range(_TIMES, 0, -1)]
    optimizers = [
        Optimizer(ansatz.objective_of, InitialGuesses(each, bricks, each, sweeps), progress)
        for each in evolutions
    ]
    found = best_formula(optimizers[0], goal, limit) if sweeps and not options.share_gates else None
    if found is None:
        raise ValueError(
            "A time that is a Parameter takes a product formula, and none fits these options. "
            "Raise layers or max_layers, leave share_gates at False, or bind the time."
        )
    recipe, fit = found
    # A formula may be exact at one time by chance, so a shorter time can ask for a deeper one.
    if fit.error < ROUNDING:
        recipe, fit = best_formula(optimizers[1], goal, limit) or found
    steps = fit.count_of_steps
    while True:
        fit = max((recipe.repeated(each, steps).fit for each in optimizers), key=lambda f: f.error)
        more = math.ceil(steps * (fit.error / goal) ** (1 / recipe.order))
        if fit.error <= goal or fit._replace(count_of_steps=more).depth > limit:
            break
        steps = more
    moves = sweeps[0].formula(recipe.shares / steps) * steps
    circuit = circuit_of_moves(moves, longest.num_qubits, time)
    kind = f"{optimizers[0].objective.method}, {fit.kind}"
    return fit._replace(circuit=circuit, kind=kind)


def circuit_of_moves(moves: list[Move], num_qubits: int, time: Any) -> QuantumCircuit:
    """Return the moves as gates whose angles are multiples of ``time``."""
    circuit = QuantumCircuit(num_qubits, name="rtr")
    for support, generator, clifford in _merged(moves):
        if clifford is not None:
            circuit.unitary(clifford, support)
        elif len(support) == 1:
            # The field's eigenvectors turn it into a multiple of Z.
            (_, strength), basis = np.linalg.eigh(np.tensordot(generator[:4], PAULIS, 1))
            circuit.unitary(adjoint(basis), support)
            circuit.rz(-2 * strength * time, support)
            circuit.unitary(basis, support)
        else:
            circuit.compose(_bond(generator, time), support, inplace=True)
    return circuit


def _bond(generator: np.ndarray, time: Any) -> QuantumCircuit:
    """Return a bond's rotation. Its singular vectors turn it into XX, YY and ZZ."""
    second, strengths, first = np.linalg.svd(generator.reshape(4, 4)[1:, 1:])
    signs = np.linalg.det([first, second])
    axes = Rotation.from_matrix(signs[:, None, None] * [first.T, second]).as_rotvec()
    bases = rotations_about(-axes / 2)
    return coupling_circuit(adjoint(bases), -signs.prod() * strengths, time, bases)


def _merged(moves: list[Move]) -> list[Move]:
    """Join each rotation with itself where sweeps turn, as nothing lies between the two."""
    merged: list[Move] = []
    latest: dict[int, int] = {}
    for move in moves:
        index = max(latest.get(site, -1) for site in move.support)
        is_same_place = index >= 0 and merged[index].support == move.support
        if is_same_place and merged[index].clifford is None and move.clifford is None:
            merged[index] = move._replace(generator=merged[index].generator + move.generator)
        else:
            latest |= dict.fromkeys(move.support, len(merged))
            merged.append(move)
    return merged
