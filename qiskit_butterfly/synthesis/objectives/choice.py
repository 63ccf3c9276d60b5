"""Which gates a target may use, and through which objective it is fitted."""

import rustworkx as rx

from qiskit_butterfly.circuits.graphs import along_open_chains, graph_of
from qiskit_butterfly.circuits.terms import PauliSum

from ..brickwall.circuits import own_pairs
from ..brickwall.geometry import line
from ..brickwall.wall import Support
from ..options import Options
from ..solver.progress import Deadline
from ..targets import MAX_STATE_QUBITS, Evolution, Target
from .base import Ansatz
from .fermions.objective import FermionObjective
from .lattice.objective import MAX_CLUSTERS, MAX_LATTICE_SITES, LatticeObjective
from .long_chain.objective import ChainObjective
from .states.objective import StateObjective

# The longest chain that the benchmarks compile, where a fit takes half a minute.
MAX_CHAIN_SITES = 512
# The first that takes a target fits it.
OBJECTIVES = (FermionObjective, ChainObjective, StateObjective, LatticeObjective)


def allowed_edges(target: Target, options: Options) -> list[Support]:
    """Return the pairs that may hold a gate."""
    if options.connectivity is None:
        if isinstance(target, Evolution):
            return list(target.hamiltonian.edges())
        return line(target.num_qubits) if target.circuit is None else own_pairs(target.circuit)
    for edge in options.connectivity:
        if edge[1] >= target.num_qubits:
            raise ValueError(
                f"connectivity has the pair {edge}, but the target has only "
                f"{target.num_qubits} qubits. Number them from 0, in the target's own order."
            )
    edges: list[Support] = list(options.connectivity)
    if isinstance(target, Evolution):
        _check_connected(target.hamiltonian, edges)
    return edges


def choose_ansatzes(target: Target, options: Options, deadline: Deadline) -> list[Ansatz]:
    """Return the ansatzes to try: the first that reaches the tolerance is taken."""
    edges = allowed_edges(target, options)
    is_too_long = target.num_qubits > MAX_CHAIN_SITES
    for objective in OBJECTIVES:
        if is_too_long and (objective is not LatticeObjective or along_open_chains(edges)):
            continue
        if ansatzes := objective.ansatzes(target, edges, options, deadline):
            return ansatzes
    assert isinstance(target, Evolution)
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
    if wide := next((term for term in hamiltonian.terms if len(term.sites) > 2), None):
        return (
            f"Those have terms on one or two sites, and this one has {wide.paulis} on sites "
            f"{list(wide.sites)}. Use a product formula, such as Qiskit's SuzukiTrotter."
        )
    if missing := set(hamiltonian.edges()) - set(edges):
        return f"Those need a gate on every bond. Add {min(missing)} to connectivity."
    if evolution.num_qubits > (MAX_CHAIN_SITES if along_open_chains(edges) else MAX_LATTICE_SITES):
        return "Use fewer sites."
    return (
        f"This graph is too dense: it has more than {MAX_CLUSTERS} connected sets of up to five "
        "sites for each site. Leave out its weakest bonds, or use a product formula."
    )


def _check_connected(hamiltonian: PauliSum, edges: list[Support]) -> None:
    components = rx.connected_components(graph_of(hamiltonian.num_sites, edges))
    component_of = {site: index for index, component in enumerate(components) for site in component}
    for sites, paulis, _ in hamiltonian.terms:
        if len({component_of[site] for site in sites}) > 1:
            raise ValueError(
                f"The term {paulis} on sites {list(sites)} joins qubits that connectivity does "
                "not connect. Add the missing pairs, or leave connectivity at None."
            )
