"""A Hamiltonian of fields and bonds, as arrays, and its matrices on clusters."""

from functools import cache, lru_cache, partial
from itertools import combinations

import numpy as np
from scipy.linalg import hadamard

from qiskit_butterfly.circuits.terms import PauliSum

from ...options import MAX_BYTES, ROUNDING
from ...solver.manifold import LETTERS
from .clusters import Clusters, connected_sets


class Lattice:
    """The part of an evolution that does not depend on its time.

    Attributes:
        fields: [site, Pauli].
        bonds: [bond, Pauli on the lower site, Pauli on the higher one].
        edges: [bond, site], ascending.
        takes_two_cz: Whether each bond has rank two or less, as ZZ and XX + YY have.
        strengths: For each site and each neighbour, the sum of their bond's squared coefficients.
    """

    def __init__(self, hamiltonian: PauliSum) -> None:
        self.num_sites = hamiltonian.num_sites
        self.edges = np.array(hamiltonian.edges(), dtype=int).reshape(-1, 2)
        self._keys = self.edges @ [self.num_sites, 1]
        self.fields = np.zeros((self.num_sites, 3))
        self.bonds = np.zeros((len(self.edges), 3, 3))
        for sites, paulis, coefficient in hamiltonian.terms:
            letters = tuple(LETTERS.index(pauli) - 1 for pauli in paulis)
            if len(sites) == 1:
                self.fields[sites + letters] = coefficient
            else:
                self.bonds[int(self.bond_of(np.array(sites)))][letters] = coefficient
        strengths = np.linalg.svd(self.bonds, compute_uv=False)
        self.takes_two_cz = strengths[:, 2] <= ROUNDING * strengths[:, 0]
        self.strengths: dict[int, dict[int, float]] = {site: {} for site in range(self.num_sites)}
        for (low, high), square in zip(self.edges.tolist(), (strengths**2).sum(1), strict=True):
            self.strengths[low][high] = self.strengths[high][low] = square
        neighbours = [set(around) for around in self.strengths.values()]
        self._is_real = all(term.paulis.count("Y") % 2 == 0 for term in hamiltonian.terms)
        #: The clusters of up to a given size.
        self.clusters = lru_cache(maxsize=16)(partial(Clusters, neighbours))
        #: Whether there are at most so many clusters for each site, of up to a given size.
        self.has_at_most = cache(partial(_has_at_most, neighbours))
        self._spectra: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._room = MAX_BYTES  # Eigenvectors that do not fit are computed each time.

    def spectra(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the energies and eigenvectors of each cluster by itself.

        They serve every time, and all clusters that have the same terms.
        """
        bonds = self.bonds_within(sites)
        terms = self.fields[sites], self.bonds[bonds] * (bonds >= 0)[..., None, None] + 0.0
        keys = list(map(bytes, np.hstack([each.reshape(len(sites), -1) for each in terms])))
        missing = {key: row for row, key in enumerate(keys) if key not in self._spectra}
        new = {}
        if missing:
            matrices = pauli_matrices(self.coefficients(sites[list(missing.values())]))
            values, vectors = np.linalg.eigh(matrices.real if self._is_real else matrices)
            new = dict(zip(missing, zip(values, vectors, strict=True), strict=True))
            if vectors.nbytes <= self._room:
                self._spectra |= new
                self._room -= vectors.nbytes
        found = [new.get(key) or self._spectra[key] for key in keys]
        return np.array([each[0] for each in found]), np.array([each[1] for each in found])

    def bond_of(self, pairs: np.ndarray) -> np.ndarray:
        """Return the number of each ascending pair's bond, or −1 if it has none."""
        keys = pairs @ [self.num_sites, 1]
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def bonds_within(self, sites: np.ndarray) -> np.ndarray:
        """Return [cluster, pair]: the bond on each of :func:`local_pairs`, or −1."""
        return self.bond_of(sites[:, local_pairs(sites.shape[1])])

    def coefficients(self, sites: np.ndarray) -> np.ndarray:
        """Return [cluster, string]: the Hamiltonian of each cluster by itself."""
        count, size = sites.shape
        result = np.zeros((count, 4**size))
        strings = np.arange(1, 4) * 4 ** np.arange(size)[:, None]
        result[:, strings] = self.fields[sites]
        low, high = strings[local_pairs(size).T]
        bonds = self.bonds_within(sites)
        result[:, low[:, :, None] + high[:, None]] = (
            self.bonds[bonds] * (bonds >= 0)[..., None, None]
        )
        return result


#: The lattices of the last Hamiltonian and of its patch, which are reused for its other times.
lattice_of = lru_cache(maxsize=2)(Lattice)


def _has_at_most(neighbours: list[set[int]], count: float, size: int) -> bool:
    return connected_sets(neighbours, size, count * len(neighbours)) is not None


@cache
def local_pairs(size: int) -> np.ndarray:
    """Return the pairs of that many sites."""
    return np.array(list(combinations(range(size), 2)), dtype=int).reshape(-1, 2)


def pauli_coefficients(hermitian: np.ndarray) -> np.ndarray:
    """Return [matrix, string], by a Walsh-Hadamard transform along each diagonal r, r ^ x."""
    count, side, _ = hermitian.shape
    entries, strings, signs, walsh = _transform(side)
    diagonals = (hermitian.real + hermitian.imag).reshape(count, -1)[:, entries]
    return (diagonals.reshape(-1, side) @ walsh).reshape(count, -1)[:, strings] * (signs / side)


def pauli_matrices(coefficients: np.ndarray) -> np.ndarray:
    """Return the Hermitian matrices that have those Pauli coefficients."""
    count, side = len(coefficients), round(coefficients.shape[1] ** 0.5)
    entries, strings, signs, walsh = _transform(side)
    spectra, mixed = np.empty((2, count, side * side))
    spectra[:, strings] = coefficients * signs
    mixed[:, entries] = (spectra.reshape(count, side, side) @ walsh).reshape(count, -1)
    mixed = mixed.reshape(count, side, side)
    return mixed * (0.5 + 0.5j) + mixed.swapaxes(1, 2) * (0.5 - 0.5j)


@cache
def _transform(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Real parts hold the strings with an even number of Y, and imaginary parts the others."""
    rows = np.arange(side)
    entries = (rows * side + (rows ^ rows[:, None])).ravel()
    x, z = np.zeros((2, side * side), dtype=int)
    for site in range(side.bit_length() - 1):
        letters = np.arange(side * side) >> 2 * site & 3
        x |= np.isin(letters, (1, 2)) << site
        z |= (letters >= 2) << site
    signs = np.array([1.0, -1.0, -1.0, 1.0])[np.bitwise_count(x & z) % 4]
    return entries, x * side + z, signs, hadamard(side).astype(float)
