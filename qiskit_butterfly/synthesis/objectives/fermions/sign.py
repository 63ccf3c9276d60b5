"""The sign that a rotation forgets: a wall of matchgates is +U or −U."""

from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from qiskit_butterfly.circuits.matchgates import MAJORANAS, rotations_of

# Each diamond of gates is cut into diamonds this many times narrower, down to the smallest.
_SHRINKAGE, _SMALLEST_DIAMOND = 4, 12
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
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(size, size))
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
    blocks = _blocks_met(projector, places, rotations_of(gates))[0]
    two = [2 * blocks[:, b, a] for a, b in _PAIRS]
    four = two[0] * two[5] - two[1] * two[4] + two[2] * two[3]
    means = np.stack([np.ones(len(gates)), *two, four], axis=1)
    weights = gates.reshape(-1, 16) @ _MONOMIALS.reshape(-1, 16).conj().T
    return float(np.angle(np.sum(weights * means, axis=1)).sum())


def _blocks_met(
    projector: np.ndarray, places: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the projector's 4×4 block that each gate meets, and the rotation of all the gates.

    The wall is cut along its light rays into diamonds. One of width w holds about w²/4 gates but
    sees only 2w modes, and updates the others in one product. So n² gates cost n³ and not n⁴.
    """
    blocks = np.empty(turns.shape, dtype=complex)
    total = np.eye(len(projector))
    levels, sites = places.T
    rays = np.stack([levels + sites, levels - sites])
    rays -= rays.min(axis=1, keepdims=True)
    if rays.max() < _SMALLEST_DIAMOND:
        for index, start in enumerate((2 * sites).tolist()):
            modes = slice(start, start + 4)
            blocks[index] = projector[modes, modes]
            _turn_ket(projector, modes, turns[index])
            total[modes] = turns[index] @ total[modes]
        return blocks, total
    # Neither ray runs backwards from a gate to a later one, so this order is one of time.
    width = max(rays.max() // _SHRINKAGE + 1, _SMALLEST_DIAMOND)
    diamonds = rays[0] // width * _SHRINKAGE + rays[1] // width
    for diamond in np.unique(diamonds):
        members = np.flatnonzero(diamonds == diamond)
        first = sites[members].min()
        modes = slice(2 * first, 2 * sites[members].max() + 4)
        blocks[members], turn = _blocks_met(
            projector[modes, modes].copy(), places[members] - (0, first), turns[members]
        )
        _turn_ket(projector, modes, turn)
        total[modes] = turn @ total[modes]
    return blocks, total


def _turn_ket(projector: np.ndarray, modes: slice, turn: np.ndarray) -> None:
    """Update the projector in place, by Woodbury's identity, for a rotation of a few modes."""
    identity = np.eye(len(turn))
    change = turn - identity
    update = lapack.zgesv(identity + change @ projector[modes, modes], change)[2]
    projector -= projector[:, modes] @ (update @ projector[modes])
    projector[modes] += change @ projector[modes]
