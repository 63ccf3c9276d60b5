"""What is to be measured: the dynamics, the source and the probes, checked once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.circuits.validation import integer, real
from qiskit_butterfly.fronts.systematic import NEUTRAL_THRESHOLD
from qiskit_butterfly.geometry import long_range
from qiskit_butterfly.geometry.distances import probe_layout
from qiskit_butterfly.geometry.dynamics import (
    MAX_TIMES,
    Dynamics,
    DynamicsLike,
    Stepwise,
    acts_as_free_fermions,
    checked_dynamics,
)
from qiskit_butterfly.geometry.layout import ProbeLayout
from qiskit_butterfly.geometry.positions import checked_positions
from qiskit_butterfly.geometry.timing import Timing
from qiskit_butterfly.otoc.mitigation.budget import MAX_COMMUTATOR
from qiskit_butterfly.otoc.mitigation.correction import PAIR_SHARE
from qiskit_butterfly.otoc.states import State
from qiskit_butterfly.otoc.states import StateLike as StateLike

Threshold: TypeAlias = float | Literal["auto"]

# The largest C of one pair of Paulis, which it has where they anticommute.
_MAX_OF_A_PAIR = 4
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
        is_automatic: Whether the threshold is "auto", so that the centre may be followed.
        times: The times to use, ascending, or None to search.
        has_own_distances: Whether the caller stated the distances, or the positions.
        state: The initial state. None is infinite temperature.
        pair: The Paulis on the source and on the probes, from 1 to 3. None is the mean over all.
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
        size = dynamics.num_sites
        source = integer("source", source, minimum=0, maximum=size - 1)
        sites = _probes(probes, source, size)
        if distances is not None and positions is not None:
            raise ValueError("positions fix the distances. Give positions or distances, not both.")
        stated = None if distances is None else _distances(distances, sites)
        places = None if positions is None else checked_positions(positions, size)
        layout = probe_layout(dynamics, source, sites, stated, places)
        if times is not None:
            times = np.unique(checked_times(times, dynamics))
            if len(times) < 2 or times[0] < 0:
                raise ValueError("times must hold at least two different times, none negative.")
        pair = checked_pair(paulis)
        level = level_of(checked_threshold(threshold))
        if level > MAX_COMMUTATOR and pair is None:
            raise ValueError(
                f"threshold must be at most {MAX_COMMUTATOR}, the largest mean C, not {level}. "
                f"With paulis, C reaches {_MAX_OF_A_PAIR}."
            )
        is_stated = distances is not None or positions is not None
        state = None if initial_state is None else State.of(initial_state, size)
        is_automatic = threshold == "auto"
        return cls(dynamics, source, layout, level, is_automatic, times, is_stated, state, pair)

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
        """The dynamics if they are circuits, whose time counts steps; None for a Hamiltonian."""
        return self.dynamics if isinstance(self.dynamics, Stepwise) else None

    @property
    def is_random(self) -> bool:
        """Whether the dynamics are random circuits."""
        return bool(self.circuits and self.circuits.ensemble)

    @property
    def share_of_pairs(self) -> float:
        """The ratio of the mean C to the C that is followed, if all nine Pauli pairs are alike."""
        return PAIR_SHARE if self.pair else 1.0

    @cached_property
    def timing(self) -> Timing:
        """When a front is due at each probe, and the grid on which to watch for it."""
        return Timing.of(self.dynamics, self.source, self.layout)

    @cached_property
    def is_free(self) -> bool:
        """Whether the front is one of free fermions, which has no centre to follow.

        An interaction that is too weak to act before the front has passed the probes is ignored.
        """
        return acts_as_free_fermions(self.dynamics, self.timing.duration)

    @cached_property
    def falls_too_slowly(self) -> bool:
        """Whether the couplings fall off too slowly with distance for a finite velocity."""
        return long_range.falls_too_slowly(self.dynamics.bonds, self.num_sites, self.source)


def checked_options(caller: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that say where and when to measure, with their defaults."""
    if unknown := sorted(options.keys() - _DEFAULTS.keys()):
        raise TypeError(f"{caller} has no option {unknown[0]!r}. It takes {', '.join(_DEFAULTS)}.")
    # A generator would be spent on the first point of a sweep.
    return _DEFAULTS | {k: list(v) if isinstance(v, Iterator) else v for k, v in options.items()}


def checked_threshold(threshold: Any) -> Threshold:
    """Return "auto", or a threshold that a commutator can cross, or raise."""
    if not isinstance(threshold, str):
        return real("threshold", threshold, above=0, maximum=_MAX_OF_A_PAIR)
    if threshold != "auto":
        raise ValueError(f"threshold must be 'auto' or a number, not {threshold!r}.")
    return "auto"


def level_of(threshold: Threshold) -> float:
    """Return the level to follow wherever the centre is not."""
    return NEUTRAL_THRESHOLD if threshold == "auto" else threshold


def checked_times(times: Any, dynamics: Dynamics) -> np.ndarray:
    """Return finite times as a flat array, in the order given."""
    values = _listed(times, MAX_TIMES)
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


def checked_pair(paulis: Any) -> tuple[int, int] | None:
    """Return the Paulis on the source and on the probes as numbers from 1 to 3, or raise."""
    if paulis is None:
        return None
    if not (isinstance(paulis, str) and len(paulis) == 2 and set(paulis) <= set("XYZ")):
        raise (ValueError if isinstance(paulis, str) else TypeError)(
            "paulis must be two of the letters X, Y and Z, for the source and then the probes, "
            f"such as 'XZ'; not {paulis!r}."
        )
    return "IXYZ".index(paulis[0]), "IXYZ".index(paulis[1])


def _listed(values: Any, most: int) -> np.ndarray:
    """Return the values as an array, but at most one too many, since they may never end."""
    return np.array(list(islice(values, most + 1)) if np.iterable(values) else [values])


def _distances(distances: Any, probes: tuple[int, ...]) -> np.ndarray:
    values = _listed(distances, len(probes))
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
    given = probes if np.iterable(probes) else [probes]
    sites = tuple(
        dict.fromkeys(integer("probes", p, minimum=0, maximum=num_sites - 1) for p in given)
    )
    if source in sites:
        raise ValueError(f"probes holds the source, site {source}. Leave it out.")
    if len(sites) < 2:
        raise ValueError("probes must hold at least two sites, at different distances.")
    return sites
