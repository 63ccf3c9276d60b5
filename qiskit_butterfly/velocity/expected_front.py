"""A rough classical forecast of a front, on which a plan tries the search.

No measurement sees it. It only tells a plan when C will rise at each probe, and how steeply.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import cycle, islice, repeat

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import SuzukiTrotter

from qiskit_butterfly.circuits.gates import flatten, fuse
from qiskit_butterfly.circuits.network import spreading
from qiskit_butterfly.geometry.dynamics import Continuous, Dynamics
from qiskit_butterfly.geometry.strings import occupations
from qiskit_butterfly.otoc.mitigation.budget import MAX_COMMUTATOR

from .problem import Problem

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
        layers = islice(occupations(dynamics.ensemble, source), 1, None)
        return (MAX_COMMUTATOR * shares.mean(axis=0) for shares in layers)
    return spreading(cycle(dynamics.merged.steps), dynamics.num_sites, source)
