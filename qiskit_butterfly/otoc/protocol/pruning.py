"""Removal of the gates that cancel in U V U†, or that cannot affect a probe."""

from collections.abc import Iterable, Sequence

from qiskit_butterfly.circuits.clifford import are_clifford
from qiskit_butterfly.circuits.gates import (
    Step,
    expansion,
    flatten,
    light_cone,
    past_cone,
    sites_of,
)

from .staircase import staircase

# These gates keep their names, so that a noise model for them still applies. Every simulator runs
# them. All others become plain matrices.
_PLAIN_GATES = frozenset(
    {"x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg", "rx", "ry", "rz", "p", "u"}
    | {"cx", "cz", "cp", "swap", "rxx", "ryy", "rzz", "rzx"}
)


def elementary(steps: Iterable[Step], *, matrices: bool = False) -> list[Step]:
    """Drop identity gates, and decompose standard gates on three sites or more.

    With ``matrices``, gates of that width that are known only by their matrix are decomposed too.
    """
    found = []
    for step in steps:
        name = None if step.gate is None else step.gate.name
        if len(step.sites) > 2 and (name or matrices):
            found += elementary(flatten(expansion(step.operation()), step.sites), matrices=matrices)
        elif name != "id":
            found.append(step if name in _PLAIN_GATES else Step(step.sites, step.matrix))
    return found


class SourceCone:
    """The gates in the source's light cone. All others cancel in U V U†.

    Unless they are ``is_fixed``, they stand for random gates, and only their places count.
    """

    def __init__(self, steps: Sequence[Step], source: int, *, is_fixed: bool = True) -> None:
        pruned = light_cone(steps, [source])
        self.sites = sites_of(pruned) | {source}
        self.source, self._forms = source, {"light cone": pruned}
        stairs = staircase(pruned, source) if is_fixed else None
        if stairs is None and is_fixed and any(len(step.sites) == 1 for step in steps):
            # The light cone may omit one-site gates that are part of a matchgate.
            stairs = staircase(steps, source)
        # A Clifford circuit must stay one, so that a stabilizer simulator can still run it.
        if stairs and (are_clifford(stairs) or not are_clifford(pruned)):
            self._forms["staircase"] = stairs

    def towards(self, probes: Sequence[int]) -> tuple[str, list[Step]]:
        """Return the shortest list of gates with the same outcomes on the probes, and its name."""
        forms = ((name, past_cone(steps, probes)) for name, steps in self._forms.items())
        return min(forms, key=lambda form: _entangling_steps(form[1]))


def _entangling_steps(steps: Sequence[Step]) -> int:
    return sum(len(step.sites) > 1 for step in steps)
