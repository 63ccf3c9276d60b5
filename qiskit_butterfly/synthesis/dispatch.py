"""Which gates a target may use, and through which objective it is fitted."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..models.majorana import majorana_form
from .fermions.objective import MAX_FERMION_SITES, FermionObjective
from .geometry import line
from .objective import Objective, StateObjective
from .options import Options
from .targets import MAX_STATE_QUBITS, Evolution, Target
from .wall import Support


def allowed_edges(target: Target, options: Options) -> list[Support]:
    """Return the pairs that may hold a gate."""
    if options.connectivity is None:
        if isinstance(target, Evolution):
            return list(target.hamiltonian.edges())
        return line(target.num_qubits)
    for edge in options.connectivity:
        if edge[1] >= target.num_qubits:
            raise ValueError(
                f"connectivity has the pair {edge}, but the target has only "
                f"{target.num_qubits} qubits. Number them from 0, in the target's own order."
            )
    return list(options.connectivity)


def objective_factory(
    target: Target, edges: list[Support], options: Options
) -> Callable[[Any], Objective]:
    """Return what makes the objective of the target, or of its evolution for another time."""
    size = target.num_qubits
    if isinstance(target, Evolution) and not options.share_gates and 2 < size <= MAX_FERMION_SITES:
        bonds = set(target.hamiltonian.edges())
        if bonds <= set(edges) <= set(line(size)):
            form = majorana_form(target.hamiltonian)
            if form is not None:
                return lambda evolution: FermionObjective(form, evolution.time)
    if size > MAX_STATE_QUBITS:
        raise ValueError(
            f"This target has {size} qubits. The limit is {MAX_STATE_QUBITS}, or "
            f"{MAX_FERMION_SITES} for an open free-fermion chain with free gates."
        )
    return lambda part: StateObjective(part, options.seed)
