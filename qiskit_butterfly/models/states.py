"""States in which to measure."""

import numpy as np
from qiskit.quantum_info import DensityMatrix
from scipy.linalg import eigh

from qiskit_butterfly.circuits.terms import HamiltonianLike, PauliSum
from qiskit_butterfly.circuits.validation import real

# A density matrix of this many sites takes 270 MB.
MAX_THERMAL_SITES = 12


def thermal_state(hamiltonian: HamiltonianLike, beta: float) -> DensityMatrix:
    """Return the Gibbs state exp(−βH) / tr exp(−βH), as a value for ``initial_state``.

    It is exact. A device can prepare it on up to three sites; on more, use a list of product
    states of the same energy.

    Args:
        hamiltonian: Any Hamiltonian on up to 12 sites.
        beta: The inverse temperature. It may be negative, and 0 is infinite temperature.

    Returns:
        The density matrix.

    Raises:
        ValueError: If ``beta`` is not finite, or the system is too large.
    """
    terms, beta = PauliSum.of(hamiltonian), real("beta", beta)
    if terms.num_sites > MAX_THERMAL_SITES:
        raise ValueError(
            f"hamiltonian has {terms.num_sites} sites, but a thermal state stops at "
            f"{MAX_THERMAL_SITES}. Use a list of product states of the same energy."
        )
    matrix = terms.to_operator().to_matrix()
    energies, modes = eigh(matrix if matrix.imag.any() else matrix.real)
    # Counted from the likeliest level, no weight overflows.
    with np.errstate(over="ignore"):
        weights = np.exp(-beta * (energies - energies[0 if beta > 0 else -1]))
    return DensityMatrix(modes * (weights / weights.sum()) @ modes.conj().T)
