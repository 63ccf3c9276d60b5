"""Chains and lattices as Qiskit operators, and random circuits. Site ``i`` is qubit ``i``.

..
    Read ``chains`` first.
"""

from .chains import ising_chain, power_law_chain, xxz_chain, xy_chain
from .circuits import random_brickwall, random_circuits
from .ensembles import ensemble
from .files.loading import load_hamiltonian
from .graphs import working_couplers
from .lattices import lattice
from .states import thermal_state

__all__ = [
    "ensemble",
    "ising_chain",
    "lattice",
    "load_hamiltonian",
    "power_law_chain",
    "random_brickwall",
    "random_circuits",
    "thermal_state",
    "working_couplers",
    "xxz_chain",
    "xy_chain",
]
