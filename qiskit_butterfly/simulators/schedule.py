"""Reordering gates that commute, so that a simulation handles few qubits at a time.

A set of qubits is held as the bits of an integer.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from qiskit_butterfly.circuits.gates import Step, in_layers, sites_of


def narrow_order(steps: Sequence[Step]) -> list[Step]:
    """Order the steps so that qubits are first used as late as possible."""
    # Each step first moves as close to the end as those after it allow.
    waiting = [step for layer in in_layers(steps[::-1]) for step in layer][::-1]
    order: list[Step] = []
    held = 0
    while waiting:
        # Take on the fewest further qubits that let a step on those held run.
        cones = _cones(waiting)
        held |= min(
            (c for c in cones if c & held), key=lambda c: (c | held).bit_count(), default=cones[0]
        )
        taken, waiting = _within(waiting, cones, held)
        order += taken
    return order


def clusters(steps: Sequence[Step], width: int) -> list[list[Step]]:
    """Cut the steps into long runs on at most ``width`` qubits. A wider step stands alone."""
    waiting, found = list(steps), []
    # No step further ahead than this is likely to fit into the next run.
    ahead = width * len(sites_of(steps))
    while waiting:
        cones = _cones(waiting[:ahead])
        held = cones[0]
        for cone in cones:
            if held & cone and (held | cone).bit_count() <= width:
                held |= cone
        taken, waiting[:ahead] = _within(waiting, cones, held)
        found.append(taken)
    return found


def _cones(steps: Sequence[Step]) -> list[int]:
    """Return, for each step, its qubits and those of all the steps that must come before it."""
    needs: dict[int, int] = {}
    cones = []
    for step in steps:
        cones.append(reduce(or_, (needs.get(qubit, 1 << qubit) for qubit in step.sites)))
        needs |= dict.fromkeys(step.sites, cones[-1])
    return cones


def _within(steps: Sequence[Step], cones: list[int], held: int) -> tuple[list[Step], list[Step]]:
    """Return the steps that need no qubit but those ``held``, and the others that have a cone."""
    pairs = list(zip(steps, cones, strict=False))
    return [s for s, c in pairs if not c & ~held], [s for s, c in pairs if c & ~held]
