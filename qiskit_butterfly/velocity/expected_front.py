"""A rough classical forecast of a front, on which a plan tries the search.

No measurement sees it. It only tells a plan when C will rise at each probe, and how steeply.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import cycle, repeat

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import SuzukiTrotter

from qiskit_butterfly.circuits.gates import flatten, fuse
from qiskit_butterfly.circuits.matrices import transfer_matrix
from qiskit_butterfly.circuits.network import spreading
from qiskit_butterfly.circuits.random_circuits import RandomCircuits
from qiskit_butterfly.geometry.dynamics import Continuous, Dynamics

from .problem import Problem

# So many Pauli strings give an ensemble's C to about 0.01.
_STRINGS = 4000
# So many samples of the disorder show its scatter.
_SAMPLES = 4


def expected_front(problem: Problem) -> Callable[[float], np.ndarray]:
    """Return a function from a time to C by [sample, probe], as the mean over all Paulis."""
    step = 1.0 if problem.circuits else problem.timing.tick
    samples = problem.dynamics.members[:_SAMPLES] or [problem.dynamics]
    later = zip(*(_rows(one, problem.source, step) for one in samples), strict=False)
    # √C rises about in a line, so that is what is interpolated.
    roots = [np.zeros((len(samples), len(problem.probes)))]

    @cache
    def commutator(time: float) -> np.ndarray:
        before, after = math.floor(time / step), math.ceil(time / step)
        while len(roots) <= after:
            roots.append(np.sqrt(np.array(next(later))[:, problem.probes].clip(0)))
        share = time / step - before
        return ((1 - share) * roots[before] + share * roots[after]) ** 2

    return commutator


def _rows(dynamics: Dynamics, source: int, step: float) -> Iterator[np.ndarray]:
    """Yield C on every site, after one step of time after another."""
    if isinstance(dynamics, Continuous):
        formula = SuzukiTrotter(preserve_order=False)
        circuit = formula.synthesize(PauliEvolutionGate(dynamics.operator, step, label="U"))
        return spreading(repeat(fuse(flatten(circuit))), dynamics.num_sites, source)
    if dynamics.ensemble is not None:
        return _mean_over_circuits(dynamics.ensemble, source)

    return spreading(cycle(dynamics.merged.steps), dynamics.num_sites, source)


def _mean_over_circuits(ensemble: RandomCircuits, source: int) -> Iterator[np.ndarray]:
    """Follow sampled Pauli strings, of which random one-qubit gates leave only the occupied sites.

    See Nahum, Vijay and Haah, "Operator Spreading in Random Unitary Circuits", arXiv:1705.08975.
    """
    # A random gate takes each of a pair's 15 Paulis to any of them, and keeps the identity.
    uniform = np.block([[1, np.zeros(15)], [np.zeros((15, 1)), np.full((15, 15), 1 / 15)]])
    weights = uniform if ensemble.gate is None else transfer_matrix(ensemble.gate) ** 2
    # The pattern of a Pauli has 1 if the pair's first site is occupied, and 2 if its second is.
    members = np.equal.outer(range(4), [(k % 4 > 0) + 2 * (k > 3) for k in range(16)])
    odds = (members @ weights @ members.T / members.sum(axis=1)).cumsum(axis=0)[:3]
    rng, occupied = np.random.default_rng(0), np.zeros((ensemble.num_qubits, _STRINGS), int)
    occupied[source] = 1
    for layer in cycle(ensemble.layers):
        for first, second in layer:
            after = (rng.random(_STRINGS) > odds[:, occupied[first] + 2 * occupied[second]]).sum(0)
            occupied[second], occupied[first] = np.divmod(after, 2)
        yield 1.5 * occupied.mean(axis=1)
