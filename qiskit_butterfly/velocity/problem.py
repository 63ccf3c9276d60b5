"""What is to be measured: the dynamics, the source and the probes, checked once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.graphs import graph_of
from qiskit_butterfly.circuits.validation import integer, real
from qiskit_butterfly.fronts.systematic import NEUTRAL_THRESHOLD
from qiskit_butterfly.geometry.distances import (
    layout_of,
    with_distances,
    with_lattice,
    with_positions,
)
from qiskit_butterfly.geometry.dynamics import Dynamics, DynamicsLike, Stepwise, checked_dynamics
from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.geometry.timing import Timing
from qiskit_butterfly.otoc.analysis.statistics import PAIR_SHARE
from qiskit_butterfly.otoc.states import State
from qiskit_butterfly.otoc.states import StateLike as StateLike

Threshold: TypeAlias = float | Literal["auto"]

# More times than this are a mistake, such as a step of the wrong size, and would fill the memory.
MAX_TIMES = 100_000
# A unitary that swaps the source onto the probe gives this commutator, and none gives more.
MAX_COMMUTATOR = 1.5
_DEFAULTS: dict[str, Any] = {"source": 0} | dict.fromkeys(
    ["probes", "distances", "times", "positions", "initial_state", "paulis"]
)


@dataclass(frozen=True, eq=False)
class Problem:
    """One velocity to be found.

    Attributes:
        dynamics: What moves the front.
        source: The site that is perturbed.
        layout: Where the probes lie, seen from the source.
        threshold: The commutator that marks the front, unless its centre is followed.
        is_automatic: Whether the caller left the choice between those two to us.
        times: The times to use, ascending, or None to search.
        has_own_distances: Whether the caller stated the distances, or the positions.
        state: The initial state. None is infinite temperature.
        pair: The Paulis on the source and on the probes, from 1 to 3. None is the mean over all.
        shared_timing: For one member of an ensemble, the scales of time that all members share.
    """

    dynamics: Dynamics
    source: int
    layout: ProbeLayout
    threshold: float
    is_automatic: bool
    times: np.ndarray | None
    has_own_distances: bool
    state: State | None = None
    pair: tuple[int, int] | None = None
    shared_timing: Timing | None = None

    @classmethod
    def of(
        cls,
        given: DynamicsLike,
        source: int,
        probes: Iterable[int] | None,
        threshold: Threshold,
        times: ArrayLike | None,
        distances: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        initial_state: StateLike | None = None,
        paulis: str | None = None,
    ) -> Problem:
        """Check the caller's arguments."""
        dynamics = checked_dynamics(given)
        source = integer("source", source, minimum=0, maximum=dynamics.num_sites - 1)
        sites = _probes(probes, source, dynamics.num_sites)
        layout = _layout(dynamics, source, sites, distances, positions)
        if times is not None:
            times = np.unique(checked_times(times, dynamics))
            if len(times) < 2 or times[0] < 0:
                raise ValueError("times must hold at least two different times, none negative.")
        threshold = checked_threshold(threshold)
        level, is_automatic = level_of(threshold), threshold == "auto"
        is_stated = distances is not None or positions is not None
        pair = _pair(paulis)
        state = None if initial_state is None else State.of(initial_state, dynamics.num_sites)
        return cls(dynamics, source, layout, level, is_automatic, times, is_stated, state, pair)

    @property
    def doubts(self) -> list[str]:
        """A sentence if the distances may not be those meant, or if no error bar is calibrated."""
        return self._doubts_of_the_geometry() + [
            "systematic_error is not calibrated for initial_state. It is meant for infinite "
            "temperature, so compare several sizes of the system."
        ] * (self.state is not None and not self.is_random)

    def _doubts_of_the_geometry(self) -> list[str]:
        if self.has_own_distances or self.dynamics.bonds.doubt is None:
            if self.layout.dimension in (1, 2):
                return []
            return [
                f"systematic_error is not calibrated for {self.layout.shape}. It is meant for a "
                "chain, a ladder or a plane."
            ]
        shown = [f"{one:g}" for one in self.layout.distances[:12]]
        distances = ", ".join(shown + ["…"] * (len(self.probes) > 12))
        return [
            f"The geometry is ambiguous: {self.dynamics.bonds.doubt}. The probes were put at the "
            f"distances {distances}. State your own with distances."
        ]

    @property
    def units(self) -> str:
        """What a velocity is counted in."""
        stated = "distances" if self.layout.offsets is None else "positions"
        length = f"the unit of {stated}" if self.has_own_distances else "bonds"
        return f"{length} per {self.circuits.unit if self.circuits else 'unit of time'}"

    @property
    def num_sites(self) -> int:
        """The number of qubits."""
        return self.dynamics.num_sites

    @property
    def probes(self) -> tuple[int, ...]:
        """The sites that are watched, in the caller's order."""
        return self.layout.probes

    @property
    def circuits(self) -> Stepwise | None:
        """The dynamics, if time counts whole steps."""
        return self.dynamics if isinstance(self.dynamics, Stepwise) else None

    @property
    def is_random(self) -> bool:
        """Whether the dynamics are random circuits."""
        return bool(self.circuits and self.circuits.ensemble)

    @property
    def members(self) -> list[Problem]:
        """The same problem for each sample of the disorder, if there are any."""
        members = self.dynamics.members
        return [replace(self, dynamics=one, shared_timing=self.timing) for one in members]

    @property
    def share_of_pairs(self) -> float:
        """The mean C over all Paulis, over the C that is followed, if all nine pairs are alike."""
        return PAIR_SHARE if self.pair else 1.0

    @cached_property
    def timing(self) -> Timing:
        """When a front is due at each probe, and the grid on which to watch for it."""
        return self.shared_timing or Timing.of(self.dynamics, self.source, self.layout)


def checked_options(caller: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that say where and when to measure, with their defaults."""
    if unknown := sorted(options.keys() - _DEFAULTS.keys()):
        raise TypeError(f"{caller} has no option {unknown[0]!r}. It takes {', '.join(_DEFAULTS)}.")
    # A generator would be spent on the first point of a sweep.
    return _DEFAULTS | {k: list(v) if isinstance(v, Iterator) else v for k, v in options.items()}


def checked_threshold(threshold: Any) -> Threshold:
    """Return "auto", or a threshold that a commutator can cross, or raise."""
    if not isinstance(threshold, str):
        return real("threshold", threshold, above=0, maximum=MAX_COMMUTATOR)
    if threshold != "auto":
        raise ValueError(f"threshold must be 'auto' or a number, not {threshold!r}.")
    return "auto"


def level_of(threshold: Threshold) -> float:
    """Return the level to follow wherever the centre is not."""
    return NEUTRAL_THRESHOLD if threshold == "auto" else threshold


def checked_times(times: Any, dynamics: Dynamics) -> np.ndarray:
    """Return finite times as a flat array, in the order given."""
    values = np.array(list(islice(_iterable(times), MAX_TIMES + 1)))
    if len(values) > MAX_TIMES:
        raise ValueError(f"times may hold at most {MAX_TIMES:,} values. Use a coarser grid.")
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("times must be a flat sequence of finite real numbers.")
    if isinstance(dynamics, Stepwise):
        # Only a fixed period can be run backwards.
        earliest = -dynamics.last_time * (dynamics.unit == "period")
        if (values % 1).any() or (values < earliest).any() or (values > dynamics.last_time).any():
            raise ValueError(
                f"times count whole {dynamics.unit}s: use whole numbers up to "
                f"{dynamics.last_time:,}."
            )
    return values.astype(float)


def _pair(paulis: Any) -> tuple[int, int] | None:
    if paulis is None:
        return None
    if not (isinstance(paulis, str) and len(paulis) == 2 and set(paulis) <= set("XYZ")):
        raise (ValueError if isinstance(paulis, str) else TypeError)(
            "paulis must be two of the letters X, Y and Z, for the source and then the probes, "
            f"such as 'XZ'; not {paulis!r}."
        )
    return "IXYZ".index(paulis[0]), "IXYZ".index(paulis[1])


def _iterable(values: Any) -> Iterable[Any]:
    return values if np.iterable(values) else [values]


def _layout(
    dynamics: Dynamics, source: int, probes: tuple[int, ...], distances: Any, positions: Any
) -> ProbeLayout:
    if distances is not None and positions is not None:
        raise ValueError("positions fix the distances. Give positions or distances, not both.")
    graph = graph_of(dynamics.num_sites, dynamics.bonds.strengths)
    layout, trusted = layout_of(graph, source, probes), dynamics.bonds.doubt is None
    if trusted and len(set(layout.distances) - {np.inf}) > 1:
        layout = with_lattice(layout, graph, source)
    if distances is not None:
        layout = with_distances(layout, _distances(distances, probes), trusted=trusted)
    if positions is not None:
        places = _positions(positions, dynamics.num_sites)
        layout = with_positions(layout, graph, places - places[source], trusted=trusted)
    if layout.dimension == 1:
        return layout
    entered = dynamics.first_steps(source) if isinstance(dynamics, Stepwise) else {}
    return replace(
        layout, light_cone=np.array([entered.get(site, 1) - 1 for site in probes], float)
    )


def _positions(positions: Any, num_sites: int) -> np.ndarray:
    """Return a row for each site. A graph library's layout is a mapping from site to place."""
    expected = f"positions must hold a row of 1 to 3 coordinates for each of the {num_sites} sites"
    try:
        if hasattr(positions, "keys") and not hasattr(positions, "shape"):
            positions = [positions[site] for site in range(num_sites)]
        values = np.array(list(islice(_iterable(positions), num_sites + 1)))
    except (LookupError, ValueError) as error:
        raise ValueError(f"{expected}.") from error
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != num_sites or not 1 <= values.shape[1] <= 3:
        raise ValueError(f"{expected}, the source and those that are no probes included.")
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError("positions must be finite real numbers.")
    if len(np.unique(values, axis=0)) < num_sites:
        raise ValueError("positions puts two sites in one place. Move them, or use distances.")
    return values.astype(float)


def _distances(distances: Any, probes: tuple[int, ...]) -> np.ndarray:
    values = np.array(list(islice(_iterable(distances), len(probes) + 1)))
    if values.shape != (len(probes),) or values.dtype.kind not in "iuf":
        raise ValueError(
            f"distances must hold one number for each of the {len(probes)} probes, in their order."
        )
    if not (np.isfinite(values) & (values > 0)).all() or len(np.unique(values)) < 2:
        raise ValueError("distances must be finite and positive, and not all the same.")
    return values.astype(float)


def _probes(probes: Iterable[int] | None, source: int, num_sites: int) -> tuple[int, ...]:
    if probes is None:
        return tuple(site for site in range(num_sites) if site != source)
    checked = (integer("probes", p, minimum=0, maximum=num_sites - 1) for p in _iterable(probes))
    sites = tuple(dict.fromkeys(checked))
    if source in sites:
        raise ValueError(f"probes holds the source, site {source}. Leave it out.")
    if len(sites) < 2:
        raise ValueError("probes must hold at least two sites, at different distances.")
    return sites
