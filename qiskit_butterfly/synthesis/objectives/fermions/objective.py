"""A free-fermion evolution as the search sees it, and its exact wall.

For matchgates as rotations, see
Jozsa and Miyake, "Matchgates and classical simulation of quantum circuits", arXiv:0804.4050.
"""

import math
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.circuits.majorana import MajoranaForm
from qiskit_butterfly.circuits.matchgates import rotations_of, without_phase

from ...brickwall.assembly import earliest_layers
from ...brickwall.wall import Layout, Wall
from ...options import MAX_BYTES, ROUNDING
from ...targets import Evolution
from ..base import Fit, Objective, error_of
from .blocks import factorize_in_blocks, least_reach
from .cost import LocalBases, RotationCost, distances
from .elimination import factorize
from .sign import relative_phase

# The eigenvalues and eigenvectors of i times the generator, which serve every time.
NormalModes = tuple[np.ndarray, np.ndarray]


class FermionObjective(Objective):
    """Fit matchgates to the rotation. Errors are exact at any length.

    Beyond fifty sites its :meth:`work` is for each fifty, so that budgets grow with the chain.
    """

    method = "free fermions"
    comfortable_work = 0.25
    refining_work = 0.4
    descent_work = 4.0
    # These fits cross a plateau before they converge.
    patience = 40.0
    two_cz = True

    def __init__(self, form: MajoranaForm, modes: NormalModes, evolution: Evolution) -> None:
        self.target = evolution
        self._bases = form.bases
        self._generator = form.generator * evolution.time
        self._rotation_of = lru_cache(1)(partial(_whole_rotation, form.bases))
        energies, vectors = modes
        # The real part of V·exp(−iEt)·V†, as one real product.
        turned = vectors * np.exp(-1j * energies * evolution.time)
        self._rotation = turned.view(float) @ vectors.view(float).T

    def cost(self, layout: Layout, precise: bool = False) -> RotationCost:
        """Return the distance between the rotations."""
        return RotationCost(LocalBases(layout, self._bases), self._rotation)

    def judge(self, wall: Wall, goal: float = math.inf) -> Fit:
        """Return the error from |tr E†U|/2ⁿ = Π cos(θ/2), over the remainder's angles θ."""
        rotation = self._rotation_of(wall)
        # The difference has each 2·sin(θ/2), and the mean each cos(θ/2), as two singular values.
        logarithm = -(np.linalg.norm(rotation - self._rotation) ** 2) / 16
        if -logarithm > ROUNDING:  # Else the first order is more accurate than a determinant.
            logarithm = np.linalg.slogdet((rotation + self._rotation) / 2)[1] / 2
        return Fit(wall, error_of(logarithm))

    def phase(self, wall: Wall) -> float:
        """Return the wall's global phase, which is 0 or π."""
        if self.judge(wall).error ** 2 > 2 - 1e-7:
            return 0.0  # The overlap vanishes, so every phase is as good.
        # One spare site, for a one-qubit gate on the last.
        generator = np.pad(self._generator, (0, 2))
        remainder = block_diag(self._rotation_of(wall).T @ self._rotation, np.eye(2))
        places = np.array([(level, support[0]) for level, support, _ in wall.layout.places])
        matchgates = LocalBases(wall.layout, self._bases).matchgates(wall)
        return relative_phase(places, matchgates, generator, remainder)

    def work(self, layout: Layout, precise: bool = False) -> float:
        """Count the assembly and factorisations of the banded matrix, and the rotations."""
        parameters = 4 * layout.num_gates
        band = min(parameters, 2 * layout.depth * (layout.depth + 1))
        if 8 * parameters * band > MAX_BYTES:
            return math.inf
        dense = 20 * layout.num_qubits**2 * (parameters + 4 * layout.num_qubits)
        arithmetic = parameters * band * (3 * band + 500) + dense
        return 1e-3 + (8e-6 * parameters + 2e-11 * arithmetic) / max(layout.num_qubits / 50, 1)

    def adopt(self, wall: Wall) -> Wall:
        """Replace each gate by a matchgate near it, with the phase that makes it one."""
        bases = LocalBases(wall.layout, self._bases)
        rotations = rotations_of(without_phase(bases.matchgates(wall)))
        rotations[~bases.paired, 2:] = np.eye(4)[2:]
        rotations[~bases.paired, :2, 2:] = 0
        return bases.wall(rotations)

    def depths(self, goal: float) -> tuple[int, int]:
        """Return the narrowest light cone that will do, and one in which a fit converges fast."""
        squares = np.bincount(distances(len(self._rotation)).ravel(), self._rotation.ravel() ** 2)
        beyond = squares[:0:-1].cumsum()
        least = int(np.count_nonzero(-2 * np.expm1(-beyond / 16) > goal**2))
        return least, least + min(round(least / 8 - 0.5 * math.log(min(goal, 1))), 2 * least // 3)

    def exact_wall(self, goal: float) -> Wall:
        """Return a wall by elimination. It has no error unless a piece is cut into blocks."""
        num_sites = len(self._bases)
        turns: list[Step] = []
        cuts = [j for j in range(1, num_sites) if not self._generator[: 2 * j, 2 * j :].any()]
        for first, end in pairwise([0, *cuts, num_sites]):
            block = self._rotation[2 * first : 2 * end, 2 * first : 2 * end]
            reach = least_reach(block, goal * math.sqrt((end - first) / num_sites))
            if end - first == 1:
                turns.append(Step((first,), block_diag(block, np.eye(2))))
            factors = factorize_in_blocks(block, reach) if reach else factorize(block)
            turns += [Step((first + site, first + site + 1), turn) for site, turn in factors]
        layers = earliest_layers(turns)
        layout = Layout(num_sites, tuple(tuple(sorted(layer)) for layer in layers))
        rotations = np.array([layers[level][support] for level, support, _ in layout.places])
        return LocalBases(layout, self._bases).wall(rotations)


def _whole_rotation(bases: np.ndarray, wall: Wall) -> np.ndarray:
    return LocalBases(wall.layout, bases).rotation(wall, 2 * len(bases))[:-2]
