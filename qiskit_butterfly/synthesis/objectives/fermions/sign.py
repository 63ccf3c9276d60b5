"""The sign that a rotation forgets: a wall of matchgates is +U or −U."""

from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from qiskit_butterfly.circuits.matchgates import MAJORANAS, rotations_of

# The width of the diamonds that a wall is cut into. Wider ones cost more for each gate in them.
_DIAMOND = 32
# Below this norm, the terms beyond the first of log det(1 + M) add up to less than 0.2.
_FIRST_ORDER = 0.5
_PAIRS = list(combinations(range(4), 2))
_MONOMIALS = np.array(
    [
        np.eye(4),
        *(MAJORANAS[a] @ MAJORANAS[b] for a, b in _PAIRS),
        np.linalg.multi_dot(MAJORANAS),
    ]
)


def relative_phase(
    places: np.ndarray, gates: np.ndarray, generator: np.ndarray, remainder: np.ndarray
) -> float:
    """Return 0 or π: the phase of tr(E†U).

    E is the matchgates, each with a row of ``places`` that holds its layer and the first of its
    two sites, and U = exp(¼ Σ generator[a, b] γ[a] γ[b]).
    With V the evolution nearest to the identity that has the rotation ``remainder``, E·V = ±U.
    This follows ⟨φ|E·V|ψ⟩ gate by gate through Wick's theorem, for an eigenstate ψ of U. The
    Gaussian state φ is random, so that no intermediate overlap vanishes.
    """
    size = len(generator)
    identity = np.eye(size)
    noise = np.random.default_rng(0).normal(size=(size, size))
    # The noise splits zero modes, whose eigenvectors would not otherwise annihilate a state.
    ket = np.linalg.eigh(1j * (generator + 1e-7 * (noise - noise.T)))[1][:, : size // 2]
    turn = np.linalg.qr(noise)[0]
    turn[0] *= np.sign(np.linalg.det(turn))
    bra = turn @ ket.conj()
    projector = _projector(ket, bra)
    phase = -np.sum(generator * projector.T).imag / 2
    cayley = np.linalg.solve(remainder + identity, remainder - identity)
    phase += _pfaffian_phase(cayley @ (2 * projector - identity))
    phase += _gate_phases(_projector(remainder @ ket, bra), places, gates)
    return 0.0 if np.cos(phase) >= 0 else np.pi


def _pfaffian_phase(matrix: np.ndarray) -> float:
    """Return the phase of √det(1 + matrix), to within 0.1, where the eigenvalues come in pairs."""
    if np.linalg.norm(matrix) < _FIRST_ORDER:
        return matrix.trace().imag / 2
    return np.angle(1 + np.linalg.eigvals(matrix)).sum() / 2


def _projector(ket: np.ndarray, bra: np.ndarray) -> np.ndarray:
    """Return ⟨γ[b] γ[a]⟩/2 at [a, b], between the states that these columns annihilate."""
    return ket @ np.linalg.solve(bra.T @ ket, bra.T)


def _gate_phases(projector: np.ndarray, places: np.ndarray, gates: np.ndarray) -> float:
    blocks = _blocks_met(projector, places, rotations_of(gates))
    two = [2 * blocks[:, b, a] for a, b in _PAIRS]
    four = two[0] * two[5] - two[1] * two[4] + two[2] * two[3]
    means = np.stack([np.ones(len(gates)), *two, four], axis=1)
    weights = gates.reshape(-1, 16) @ _MONOMIALS.reshape(-1, 16).conj().T
    return float(np.angle(np.sum(weights * means, axis=1)).sum())


def _blocks_met(projector: np.ndarray, places: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Return the 4×4 block of the projector that each gate meets.

    The wall is cut along its light rays into diamonds. One of width w holds about w²/2 gates but
    sees only 2w modes, and updates the others in one product.
    """
    blocks = np.empty(turns.shape, dtype=complex)
    levels, sites = places.T
    # Neither ray runs backwards from a gate to a later one, so this order is one of time.
    rays = np.stack([levels + sites, levels - sites], axis=1) // _DIAMOND
    diamonds = np.unique(rays, axis=0, return_inverse=True)[1].ravel()
    for diamond in range(diamonds.max() + 1):
        members = np.flatnonzero(diamonds == diamond)
        modes = slice(2 * sites[members].min(), 2 * sites[members].max() + 4)
        local, total = projector[modes, modes].copy(), np.eye(modes.stop - modes.start)
        for index, start in zip(members, 2 * sites[members] - modes.start, strict=True):
            own = slice(start, start + 4)
            blocks[index] = local[own, own]
            _turn_ket(local, own, turns[index])
            total[own] = turns[index] @ total[own]
        _turn_ket(projector, modes, total)
    return blocks


def _turn_ket(projector: np.ndarray, modes: slice, turn: np.ndarray) -> None:
    """Update the projector in place, by Woodbury's identity, for a rotation of a few modes."""
    identity = np.eye(len(turn))
    change = turn - identity
    update = lapack.zgesv(identity + change @ projector[modes, modes], change)[2]
    projector -= projector[:, modes] @ (update @ projector[modes])
    projector[modes] += change @ projector[modes]
