"""Averages over disorder."""

from collections.abc import Iterable

from qiskit import QuantumCircuit

from qiskit_butterfly.circuits.random_circuits import Ensemble
from qiskit_butterfly.circuits.terms import HamiltonianLike


def ensemble(members: Iterable[HamiltonianLike] | Iterable[QuantumCircuit]) -> Ensemble:
    """Describe a disordered system by samples, whose C is averaged before the front is read.

    Every member runs at every time, with an equal share of the shots. The members count as
    samples of the disorder, so ``velocity_std`` includes their scatter.

    Args:
        members: Two or more Hamiltonians, or Floquet periods, on the same sites.

    Returns:
        A system for :meth:`~qiskit_butterfly.ButterflyVelocity.estimate` and ``reference``.

    Raises:
        ValueError: If there are fewer than two, or their widths differ.
    """
    if isinstance(members, HamiltonianLike | QuantumCircuit) or not isinstance(members, Iterable):
        raise TypeError("members must be a list of Hamiltonians, or of Floquet periods.")
    listed = tuple(members)
    if not any(all(isinstance(m, k) for m in listed) for k in (HamiltonianLike, QuantumCircuit)):
        kinds = ", ".join(sorted({type(member).__name__ for member in listed}))
        raise TypeError(f"members must be all Hamiltonians or all circuits, not {kinds}.")
    if len(listed) < 2:
        raise ValueError("members must hold at least two systems. Measure a single one as it is.")
    if len(widths := sorted({member.num_qubits for member in listed})) > 1:
        raise ValueError(f"members have {widths} sites. Give them all the same width.")
    return Ensemble(tuple(member.copy() for member in listed))
