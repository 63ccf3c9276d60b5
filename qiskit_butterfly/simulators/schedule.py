"""Reordering gates that commute, so that a simulation handles few qubits at a time."""

from collections import deque
from collections.abc import Collection, Iterable, Sequence
from itertools import takewhile

from qiskit_butterfly.circuits.gates import Step


class Schedule:
    """Steps that are waiting to run, in a queue for each qubit."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = steps
        self._queues: dict[int, deque[int]] = {}
        for index, step in enumerate(steps):
            for qubit in step.sites:
                self._queues.setdefault(qubit, deque()).append(index)

    @property
    def qubits(self) -> Collection[int]:
        """The qubits on which steps are waiting."""
        return self._queues.keys()

    def take(self, among: Iterable[int], held: set[int], limit: int | None = None) -> list[Step]:
        """Take the next step on one of ``among``, with the steps that must come before it.

        The choice adds the fewest qubits to ``held``, which is updated. Nothing is taken if that
        would hold more than ``limit``.
        """
        heads = sorted({self._queues[qubit][0] for qubit in among if qubit in self._queues})
        best: list[int] = []
        for head in heads:
            indices, qubits = self._leading_to(head, held, limit)
            if limit is None or len(qubits) <= limit:
                best, limit = indices, len(qubits) - 1
                if limit < len(held):
                    break
        for index in best:
            held.update(self._steps[index].sites)
            for qubit in self._steps[index].sites:
                self._queues[qubit].popleft()
                if not self._queues[qubit]:
                    del self._queues[qubit]
        return [self._steps[index] for index in best]

    def _leading_to(
        self, last: int, held: set[int], limit: int | None
    ) -> tuple[list[int], set[int]]:
        """The waiting steps that ``last`` depends on, and all qubits that would then be held."""
        found, stack, qubits = {last}, [last], set(held)
        while stack and (limit is None or len(qubits) <= limit):
            index = stack.pop()
            qubits.update(self._steps[index].sites)
            for qubit in self._steps[index].sites:
                earlier = set(takewhile(index.__gt__, self._queues[qubit])) - found
                found |= earlier
                stack += earlier
        return sorted(found), qubits


def narrow_order(steps: Sequence[Step]) -> list[Step]:
    """Order the steps so that qubits are first used as late as possible."""
    schedule, order = Schedule(_latest_possible(steps)), []
    held: set[int] = set()
    while schedule.qubits:
        order += schedule.take(held.intersection(schedule.qubits) or schedule.qubits, held)
    return order


def _latest_possible(steps: Sequence[Step]) -> list[Step]:
    """Move each step as close to the end as the steps after it allow."""
    depth: dict[int, int] = {}
    heights = {}
    for index, step in reversed(list(enumerate(steps))):
        heights[index] = 1 + max(depth.get(qubit, 0) for qubit in step.sites)
        depth.update(dict.fromkeys(step.sites, heights[index]))
    return [steps[index] for index in sorted(heights, key=lambda i: (-heights[i], i))]


def clusters(steps: Sequence[Step], width: int) -> list[list[Step]]:
    """Cut the steps into long runs on at most ``width`` qubits. A wider step stands alone."""
    schedule, found = Schedule(steps), []
    while schedule.qubits:
        held: set[int] = set()
        cluster = schedule.take(schedule.qubits, held)
        while more := schedule.take(held, held, width):
            cluster += more
        found.append(cluster)
    return found
