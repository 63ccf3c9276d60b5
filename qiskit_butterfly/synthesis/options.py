"""The compiler's options, checked once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

from qiskit_butterfly.circuits.validation import flag, integer, real

# How hard to look. Where gates cost nothing, as on a simulator, the cheaper efforts will do.
SearchEffort: TypeAlias = Literal["fewest gates", "fewest layers", "no fit"]

DEFAULT_TOLERANCE = 1e-3  # About the error of one two-qubit gate on a good device.
MAX_LAYERS = 10_000  # Far more than any device can run.
MAX_GATES = 150_000  # This holds the exact wall of 512 free-fermion sites.
MAX_BYTES = 2**28  # For any one large array of a fit.
# A wall with more error than this, about half of the ceiling, has nothing to do with its target.
HOPELESS_ERROR = 0.7
# Below this, an error is none.
EXACT = 1e-13
# Below this, a difference is the rounding of a decomposition or of a long product.
ROUNDING = 1e-10


@dataclass(frozen=True)
class Options:
    """The arguments of :class:`.RTRSynthesis`."""

    layers: int | None
    tolerance: float
    max_layers: int | None
    share_gates: bool
    connectivity: tuple[tuple[int, int], ...] | None
    seed: int
    max_iterations: int | None
    time_limit: float | None
    callback: Callable[[int, int, float], object] | None
    max_time: float | None

    def __post_init__(self) -> None:
        checks: dict[str, Callable[[str, Any], Any]] = {
            "layers": partial(integer, minimum=1, maximum=MAX_LAYERS),
            "tolerance": partial(real, minimum=0),
            "max_layers": partial(integer, minimum=1, maximum=MAX_LAYERS),
            "share_gates": flag,
            "connectivity": _edges,
            "seed": partial(integer, minimum=0),
            "max_iterations": partial(integer, minimum=0),
            "time_limit": partial(real, minimum=0),
            "max_time": partial(real, above=0),
        }
        for name, check in checks.items():
            if getattr(self, name) is not None or name in ("tolerance", "share_gates", "seed"):
                object.__setattr__(self, name, check(name, getattr(self, name)))
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable or None, not {self.callback!r}.")
        if self.layers and self.max_layers and self.layers > self.max_layers:
            raise ValueError(
                f"layers={self.layers} exceeds max_layers={self.max_layers}. Set only one of them."
            )

    @property
    def goal(self) -> float:
        """The error at which a fit stops."""
        return self.tolerance or EXACT


def most_layers(num_qubits: int) -> int:
    """Return the depth of the largest wall of that width."""
    return min(2 * MAX_GATES // num_qubits, MAX_LAYERS)


def _edges(name: str, value: Iterable[Iterable[int]]) -> tuple[tuple[int, int], ...]:
    try:
        pairs = [tuple(pair) for pair in value]
    except TypeError:
        raise TypeError(
            f"{name} must be a CouplingMap or a list of pairs of qubits, not {value!r}."
        ) from None
    edges = set()
    for pair in pairs:
        qubits = sorted(integer(f"A qubit of {name}", qubit, minimum=0) for qubit in pair)
        if len(qubits) != 2 or qubits[0] == qubits[1]:
            raise ValueError(f"{name} must hold pairs of different qubits, not {pair}.")
        edges.add((qubits[0], qubits[1]))
    return tuple(sorted(edges))
