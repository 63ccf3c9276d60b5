"""A Hamiltonian of fields and bonds, as arrays, and its matrices on clusters."""

from functools import cache, lru_cache, partial
from itertools import combinations

import numpy as np

from qiskit_butterfly.circuits.matrices import pauli_basis
from qiskit_butterfly.circuits.terms import PauliSum

from ...options import MAX_BYTES, ROUNDING
from .clusters import Clusters, has_at_most


class Lattice:
    """The part of an evolution that does not depend on its time.

    Attributes:
        fields: [site, Pauli].
        bonds: [bond, Pauli on the lower site, Pauli on the higher one]. The last is no bond.
        bond_numbers: [lower site, higher site]: their bond, or −1.
        takes_two_cz: Whether each bond has rank two or less, as ZZ and XX + YY have.
        strengths: For each site and each neighbour, the sum of their bond's squared coefficients.
        clusters: Returns the :class:`Clusters` of up to a given size.
        has_at_most: Returns :func:`has_at_most` for this lattice.
    """

    def __init__(self, hamiltonian: PauliSum) -> None:
        self.num_sites, edges = hamiltonian.num_sites, hamiltonian.edges()
        self.bond_numbers = np.full((self.num_sites, self.num_sites), -1, dtype=np.int32)
        self.bond_numbers[*np.reshape(edges, (-1, 2)).astype(int).T] = range(len(edges))
        self.fields = np.zeros((self.num_sites, 3))
        self.bonds = np.zeros((len(edges) + 1, 3, 3))
        for sites, paulis, coefficient in hamiltonian.terms:
            holder = self.fields[sites] if len(sites) == 1 else self.bonds[self.bond_numbers[sites]]
            holder[*map("XYZ".index, paulis)] = coefficient
        values = np.linalg.svd(self.bonds[:-1], compute_uv=False)
        self.takes_two_cz = values[:, 2] <= ROUNDING * values[:, 0]
        self.strengths: dict[int, dict[int, float]] = {site: {} for site in range(self.num_sites)}
        for (low, high), square in zip(edges, (values**2).sum(axis=1), strict=True):
            self.strengths[low][high] = self.strengths[high][low] = square
        neighbours = [set(around) for around in self.strengths.values()]
        self.clusters = lru_cache(maxsize=16)(partial(Clusters, neighbours))
        self.has_at_most = cache(partial(has_at_most, neighbours))
        self._spectra: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._room = MAX_BYTES  # Eigenvectors that do not fit are computed each time.

    def bonds_within(self, sites: np.ndarray) -> np.ndarray:
        """Return [cluster, pair]: the bond on each of :func:`local_pairs`, or −1."""
        low, high = local_pairs(sites.shape[1]).T
        return self.bond_numbers[sites[:, low], sites[:, high]]

    def spectra(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the energies and eigenvectors of each cluster by itself.

        They serve every time, and all clusters that have the same terms.
        """
        parts = self.fields[sites], self.bonds[self.bonds_within(sites)]
        terms = np.hstack([part.reshape(len(sites), -1) for part in parts])
        keys = [row.tobytes() for row in terms]
        new = {key: row for key, row in zip(keys, terms, strict=True) if key not in self._spectra}
        if new:
            values, vectors = _diagonalized(np.array(list(new.values())), sites.shape[1])
            new = dict(zip(new, zip(values, vectors, strict=True), strict=True))
            self._room -= vectors.nbytes
            self._spectra |= new if self._room > 0 else {}
        energies, bases = zip(*(new.get(key) or self._spectra[key] for key in keys), strict=True)
        return np.array(energies), np.array(bases)


#: The lattices of the last Hamiltonian and of its patch, which are reused for its other times.
lattice_of = lru_cache(maxsize=2)(Lattice)


@cache
def local_pairs(size: int) -> np.ndarray:
    """Return the pairs of that many sites."""
    return np.array(list(combinations(range(size), 2)), dtype=int).reshape(-1, 2)


def pauli_coefficients(hermitian: np.ndarray, size: int) -> np.ndarray:
    """Return [matrix, string], for matrices on that many sites."""
    high, low, signs = _half_bases(size)
    halves = (2 ** (size - size // 2), 2 ** (size // 2))
    split = (hermitian.real + hermitian.imag).reshape(-1, *halves, *halves).swapaxes(2, 3)
    both = high @ split.reshape(-1, *signs.shape) @ low.T
    return (both * (signs / 2**size)).reshape(len(hermitian), -1)


def pauli_matrices(coefficients: np.ndarray, size: int) -> np.ndarray:
    """Return the Hermitian matrices that have those Pauli coefficients."""
    high, low, signs = _half_bases(size)
    both = high.T @ (coefficients.reshape(-1, *signs.shape) * signs) @ low
    sides = np.repeat([2 ** (size - size // 2), 2 ** (size // 2)], 2)
    mixed = both.reshape(-1, *sides).swapaxes(2, 3).reshape(-1, 2**size, 2**size)
    return mixed * (0.5 + 0.5j) + mixed.swapaxes(1, 2) * (0.5 - 0.5j)


@cache
def _half_bases(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Re P + Im P for the strings P on the higher half of the sites, and on the lower.

    That of a whole string is their tensor product, with a minus sign if both are imaginary.
    """
    bases = (pauli_basis(k) if k else np.ones(1) for k in (size - size // 2, size // 2))
    high, low = (basis.reshape(len(basis), -1) for basis in bases)
    signs = 1 - 2 * np.outer(high.imag.any(axis=1), low.imag.any(axis=1))
    return high.real + high.imag, low.real + low.imag, signs


def _diagonalized(terms: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise clusters, from the coefficients of their fields and then of their bonds."""
    fields = np.arange(1, 4) * 4 ** np.arange(size)[:, None]
    low, high = fields[local_pairs(size).T]
    coefficients = np.zeros((len(terms), 4**size))
    coefficients[:, np.append(fields, low[:, :, None] + high[:, None])] = terms
    matrices = pauli_matrices(coefficients, size)
    return np.linalg.eigh(matrices if matrices.imag.any() else matrices.real)
