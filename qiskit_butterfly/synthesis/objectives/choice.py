"""Which gates a target may use, and through which objective it is fitted."""

import math
from collections import Counter
from functools import partial
from itertools import pairwise

import numpy as np
import rustworkx as rx

from qiskit_butterfly.circuits.graphs import along_open_chains, graph_of
from qiskit_butterfly.circuits.majorana import majorana_form

from ..brickwall.circuits import own_pairs
from ..brickwall.geometry import spanned_bonds
from ..brickwall.wall import Support
from ..options import Options
from ..solver.manifold import LETTERS
from ..solver.progress import Deadline
from ..targets import MAX_STATE_QUBITS, Evolution, Target
from .base import Ansatz
from .fermions.objective import FermionObjective
from .lattice.model import lattice_of
from .lattice.objective import LatticeObjective, check_time
from .long_chain.cost import WIDTH
from .long_chain.objective import FINEST_ERROR, ChainClusters, ChainObjective
from .states.objective import StateObjective

# The longest chain that the benchmarks compile, where a fit takes half a minute.
MAX_CHAIN_SITES = 512
# Beyond this length, state vectors are the slowest method for a chain.
MAX_DENSE_CHAIN = 14
# A term of a long chain lies within half of the sites on which its error is fitted.
MAX_TERM_SPAN = WIDTH // 2
# A square lattice of this size takes several gigabytes.
MAX_LATTICE_SITES = 2000
# Clusters of up to five sites, for each site. A cubic lattice has 640, and a king's graph 770.
MAX_CLUSTERS = 1000
# Below this error for each √site, fits on clusters took up to twice the CZ in trials on 16 sites.
_FINE = 5e-6


def allowed_edges(target: Target, options: Options) -> list[Support]:
    """Return the pairs that may hold a gate."""
    if options.connectivity is None:
        if isinstance(target, Evolution):
            return list(target.hamiltonian.edges())
        line: list[Support] = list(pairwise(range(target.num_qubits)))
        return line if target.circuit is None else own_pairs(target.circuit)
    for edge in options.connectivity:
        if edge[1] >= target.num_qubits:
            raise ValueError(
                f"connectivity has the pair {edge}, but the target has only "
                f"{target.num_qubits} qubits. Number them from 0, in the target's own order."
            )
    components = rx.connected_components(graph_of(target.num_qubits, options.connectivity))
    for sites, paulis, _ in target.hamiltonian.terms if isinstance(target, Evolution) else ():
        if not any(component.issuperset(sites) for component in components):
            raise ValueError(
                f"The term {paulis} on sites {list(sites)} joins qubits that connectivity does "
                "not connect. Add the missing pairs, or leave connectivity at None."
            )
    return list(options.connectivity)


def free_fermions(
    target: Evolution, edges: list[Support], options: Options, deadline: Deadline
) -> list[Ansatz]:
    """Take an open free-fermion chain."""
    bonds = _chain_bonds(target, edges, options)
    if not bonds or (form := majorana_form(target.hamiltonian)) is None:
        return []
    energies, vectors = np.linalg.eigh(1j * form.generator)
    modes = energies, np.ascontiguousarray(vectors)
    return [Ansatz(bonds, partial(FermionObjective, form, modes))]


def long_chain(
    target: Evolution, edges: list[Support], options: Options, deadline: Deadline
) -> list[Ansatz]:
    """Take a long open chain with short terms; on clusters first, where those serve."""
    if target.num_qubits <= MAX_DENSE_CHAIN:
        return []
    bonds, terms = _chain_bonds(target, edges, options), target.hamiltonian.terms
    span = max((term.sites[-1] - term.sites[0] + 1 for term in terms), default=1)
    on_clusters = lattice(target, edges, options, deadline, ChainClusters)
    if not bonds or span > MAX_TERM_SPAN or (span > 2 and on_clusters):
        return []
    own = [Ansatz(bonds, partial(ChainObjective, deadline=deadline))]
    if options.layers is not None or not on_clusters:
        return own
    is_fine = FINEST_ERROR <= options.goal < _FINE * math.sqrt(target.num_qubits)
    if not ChainObjective(target).holds_target:
        return own if is_fine and options.max_layers is None else on_clusters
    # Clusters need gates that turn by under π/4, so the four on a bond may add up to π.
    turn = np.abs(lattice_of(target.hamiltonian).bonds * target.time).max()
    return own if is_fine or turn > np.pi else on_clusters + own


def dense(
    target: Target, edges: list[Support], options: Options, deadline: Deadline
) -> list[Ansatz]:
    """Take any target that state vectors hold, with matchgates if it is a free-fermion ring."""
    if target.num_qubits > MAX_STATE_QUBITS:
        return []
    general = Ansatz(edges, partial(StateObjective, seed=options.seed, deadline=deadline))
    if not isinstance(target, Evolution) or (axis := _matchgate_axis(target, edges)) is None:
        return [general]
    # Shared gates have so few parameters that leaving the matchgates can pay.
    return [general._replace(axis=axis), *[general] * options.share_gates]


def lattice(
    target: Evolution,
    edges: list[Support],
    options: Options,
    deadline: Deadline,
    kind: type[LatticeObjective] = LatticeObjective,
) -> list[Ansatz]:
    """Take fields and bonds on a sparse graph, if each bond may have its own gates."""
    bonds: list[Support] = list(target.hamiltonian.edges())
    widest = max((len(term.sites) for term in target.hamiltonian.terms), default=0)
    is_allowed = set(bonds) <= set(edges) and not options.share_gates
    if not is_allowed or widest != 2 or target.num_qubits > MAX_LATTICE_SITES:
        return []
    if not (found := lattice_of(target.hamiltonian)).has_at_most(MAX_CLUSTERS, 5):
        return []
    check_time(found, target)
    return [Ansatz(bonds, partial(kind, found, options.layers is None, deadline=deadline))]


# The first that takes a target fits it.
METHODS = (free_fermions, long_chain, dense, lattice)


def choose_ansatzes(
    target: Target, options: Options, deadline: Deadline, matchgates: bool = True
) -> list[Ansatz]:
    """Return the ansatzes to try: the first that reaches the tolerance is taken.

    Without ``matchgates``, the objective must be able to judge any gate.
    """
    edges = allowed_edges(target, options)
    if not isinstance(target, Evolution):
        return dense(target, edges, options, deadline)
    is_long_chain = target.num_qubits > MAX_CHAIN_SITES and along_open_chains(edges)
    for method in () if is_long_chain else METHODS:
        is_barred = method is free_fermions and not matchgates
        if not is_barred and (ansatzes := method(target, edges, options, deadline)):
            return ansatzes
    raise ValueError(
        f"This evolution joins {target.num_qubits} qubits. The limit is {MAX_STATE_QUBITS} for any "
        f"Hamiltonian, {MAX_CHAIN_SITES} for an open chain and {MAX_LATTICE_SITES} for another "
        f"sparse lattice. {_obstacle(target, edges, options)}"
    )


def _obstacle(evolution: Evolution, edges: list[Support], options: Options) -> str:
    """Say what keeps a wide evolution from counting as a chain or a lattice, and the cure."""
    hamiltonian = evolution.hamiltonian
    if options.share_gates:
        return "Those need share_gates=False."
    if evolution.num_qubits > (MAX_CHAIN_SITES if along_open_chains(edges) else MAX_LATTICE_SITES):
        return "Use fewer sites."
    if wide := [term for term in hamiltonian.terms if len(term.sites) > 2]:
        sites, paulis, _ = max(wide, key=lambda term: term.sites[-1] - term.sites[0])
        return (
            f"An open chain's terms lie within {MAX_TERM_SPAN} neighbouring sites, and those of a "
            f"ring or another lattice on one or two. This one has {paulis} on sites {list(sites)}. "
            "Use a product formula, such as Qiskit's SuzukiTrotter."
        )
    if missing := set(hamiltonian.edges()) - set(edges):
        return f"Those need a gate on every bond. Add {min(missing)} to connectivity."
    return (
        f"This graph is too dense: it has more than {MAX_CLUSTERS} connected sets of up to five "
        "sites for each site. Leave out its weakest bonds, or use a product formula."
    )


def _chain_bonds(evolution: Evolution, edges: list[Support], options: Options) -> list[Support]:
    """Return the neighbours that the terms span, if each such pair may have its own gates."""
    bonds = spanned_bonds(evolution.hamiltonian)
    is_allowed = set(bonds) <= set(edges) and not options.share_gates
    return bonds if is_allowed and 2 < evolution.num_qubits <= MAX_CHAIN_SITES else []


def _matchgate_axis(evolution: Evolution, edges: list[Support]) -> int | None:
    """Return the Pauli along which the fields of a free-fermion ring or path lie."""
    degrees, terms = Counter(sum(edges, ())), evolution.hamiltonian.terms
    is_on_edges = all(len(term.sites) == 1 or term.sites in edges for term in terms)
    for letter in "ZXY" if is_on_edges and max(degrees.values(), default=0) == 2 else "":
        if all((letter in term.paulis) == (len(term.sites) == 1) for term in terms):
            return LETTERS.index(letter)
    return None
