"""Uniform chains."""

from collections.abc import Mapping
from itertools import combinations

from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly.circuits.validation import integer, real

from .lattices import Fields, on_edges
from .operators import MAX_SITES

# Every pair has a term, so the operator's memory grows as the cube of the length.
MAX_POWER_LAW_SITES = 500


def xy_chain(
    num_sites: int, r: float, h: float, *, coupling: float = 1.0, periodic: bool = False
) -> SparsePauliOp:
    """Build the XY chain, J Σ [(1+r)/2 XX + (1−r)/2 YY + h Z].

    Args:
        num_sites: The number of spins.
        r: The anisotropy: 0 is isotropic, and 1 the transverse-field Ising chain.
        h: The transverse field, in units of the coupling.
        coupling: J, which multiplies every term.
        periodic: Whether to close the chain into a ring.

    Returns:
        The Hamiltonian.
    """
    r, h, coupling = real("r", r), real("h", h), real("coupling", coupling)
    bonds = {"XX": coupling * (1 + r) / 2, "YY": coupling * (1 - r) / 2}
    return _chain(num_sites, bonds, {"Z": coupling * h}, periodic)


def ising_chain(
    num_sites: int, hx: float, hz: float = 0.0, *, coupling: float = 1.0, periodic: bool = False
) -> SparsePauliOp:
    """Build the Ising chain, Σ [J ZZ + hx X + hz Z]. It is chaotic with both fields on.

    Args:
        num_sites: The number of spins.
        hx: The transverse field.
        hz: The longitudinal field.
        coupling: J, which multiplies the bonds alone.
        periodic: Whether to close the chain into a ring.

    Returns:
        The Hamiltonian.
    """
    fields = {"X": real("hx", hx), "Z": real("hz", hz)}
    return _chain(num_sites, {"ZZ": real("coupling", coupling)}, fields, periodic)


def xxz_chain(
    num_sites: int, delta: float, *, coupling: float = 1.0, periodic: bool = False
) -> SparsePauliOp:
    """Build the XXZ chain, J Σ [XX + YY + delta ZZ].

    Args:
        num_sites: The number of spins.
        delta: The anisotropy: 1 is the Heisenberg chain.
        coupling: J, which multiplies every term.
        periodic: Whether to close the chain into a ring.

    Returns:
        The Hamiltonian.
    """
    delta, coupling = real("delta", delta), real("coupling", coupling)
    return _chain(num_sites, {"XX": coupling, "YY": coupling, "ZZ": coupling * delta}, {}, periodic)


def power_law_chain(
    num_sites: int,
    alpha: float,
    bonds: Mapping[str, float],
    fields: Fields | None = None,
    *,
    periodic: bool = False,
) -> SparsePauliOp:
    """Build a chain in which every pair of spins, r sites apart, has the bonds divided by r^alpha.

    Args:
        num_sites: The number of spins.
        alpha: The exponent: up to 3 for trapped ions, 3 for dipoles, and 6 for Rydberg atoms.
        bonds: The coefficients between neighbours, such as ``{"XX": 1}``.
        fields: The coefficient of each single Pauli, as for :func:`lattice`.
        periodic: Whether to close the chain into a ring. Then r is the shorter way round.

    Returns:
        The Hamiltonian.
    """
    num_sites = _length(num_sites, periodic, MAX_POWER_LAW_SITES)
    alpha = real("alpha", alpha, minimum=0)
    edges = []
    for a, b in combinations(range(num_sites), 2):
        if periodic and 2 * (b - a) > num_sites:
            a, b = b, a
        edges.append((a, b, ((b - a) % num_sites) ** -alpha))
    return on_edges(num_sites, edges, bonds, fields)


def _chain(
    num_sites: int, bonds: dict[str, float], fields: dict[str, float], periodic: bool
) -> SparsePauliOp:
    num_sites = _length(num_sites, periodic, MAX_SITES)
    edges = [(site, (site + 1) % num_sites, 1.0) for site in range(num_sites - (not periodic))]
    return on_edges(num_sites, edges, bonds, fields)


def _length(num_sites: int, periodic: bool, maximum: int) -> int:
    num_sites = integer("num_sites", num_sites, minimum=2, maximum=maximum)
    if periodic and num_sites < 3:
        raise ValueError("num_sites must be at least 3 for a ring; or set periodic=False.")
    return num_sites
