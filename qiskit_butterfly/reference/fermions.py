"""Commutators of a free-fermion chain with the source at an end.

For the rotation of Majorana operators, see
Jozsa and Miyake, "Matchgates and classical simulation of quantum circuits", arXiv:0804.4050.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from qiskit_butterfly.circuits.majorana import majorana_form
from qiskit_butterfly.velocity.problem import Problem

MAX_FERMION_SITES = 2_000
_BLOCK = 512


class FermionCommutator:
    """C_j(t) from two columns of the Majorana rotation.

    The source's X and Y are single Majorana operators, and its Z is their product. One Majorana
    operator leaves a site alone if it lies before that site; a pair does if both lie on one side.
    """

    method = "free fermions"

    def __init__(self, generator: np.ndarray) -> None:
        self.times_at_once = len(generator) // 2
        # A² is symmetric, and expm(A t) = cos(Ωt) + A sin(Ωt)/Ω with Ω² = −A².
        self._generator = csr_array(generator)
        squares, self._modes = eigh(-(self._generator @ self._generator).toarray(), driver="evd")
        self._frequencies = np.sqrt(np.maximum(squares, 0))
        self._start = self._modes[:2].T
        self._start_rate = self._modes.T @ generator[:, :2]

    @classmethod
    def of(cls, problem: Problem) -> FermionCommutator | None:
        """Return the solver, or None if it does not apply."""
        hamiltonian = problem.dynamics.hamiltonian
        if hamiltonian is None or problem.source:
            return None
        if problem.num_sites > MAX_FERMION_SITES:
            raise ValueError(
                f"hamiltonian has {problem.num_sites:,} sites, but exact answers stop at "
                f"{MAX_FERMION_SITES:,}, even for free fermions. Use a shorter chain."
            )
        form = majorana_form(hamiltonian)
        return None if form is None else cls(form.generator)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return C by [time, site]."""
        blocks = np.array_split(times, 1 + len(times) // _BLOCK)
        return np.concatenate([self._at(block) for block in blocks])

    def _at(self, times: np.ndarray) -> np.ndarray:
        angles = np.outer(times, self._frequencies)
        cos, sinc = np.cos(angles), times[:, None] * np.sinc(angles / np.pi)
        x, y = (
            (cos * self._start[:, column] + sinc * self._start_rate[:, column]) @ self._modes.T
            for column in range(2)
        )
        products = np.array([x * x, y * y, x * y])
        on_site = products[..., ::2] + products[..., 1::2]
        onward = np.cumsum(on_site[..., ::-1], axis=-1)[..., ::-1]
        (xx, yy, xy), (xx_after, yy_after, xy_after) = onward, onward - on_site
        pair_after = xx_after * yy_after - xy_after**2
        return np.maximum(xx + yy - (xx * yy - xy**2 + pair_after) / 2, 0)
