"""Shots without noise, computed from the protocol and not from its circuit."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.circuits.gates import fuse, past_cone
from qiskit_butterfly.devices.layout.compilers import MAX_DOUBLED_SITES
from qiskit_butterfly.otoc.analysis.statistics import SIGNS
from qiskit_butterfly.otoc.protocol.copies import TwoCopies
from qiskit_butterfly.otoc.protocol.echo import Echo
from qiskit_butterfly.otoc.protocol.experiments import Protocol, Setting

from .local import WIDE_CIRCUITS, Shots, Simulator
from .matrix_product import (
    MAX_BOND_DIMENSION,
    is_thin,
    is_too_entangling,
    matrix_product_probabilities,
)
from .stabilizer import grown_paulis
from .statevector import MAX_TYPICAL_SITES, exact_probabilities, state_table, typical_probabilities

# Up to this width of the two copies, a state vector is done sooner than Aer has started.
_SMALL_QUBITS = 12
# The 4ⁿ amplitudes of an exact result take 1 GB at this many sites. Beyond it even random states
# are slow enough that a matrix-product state is tried first.
_MAX_EXACT_SITES = 13


class Weights(NamedTuple):
    """The weights in U V U† of the probes' Pauli strings, by [V, Bell outcome].

    ``variance`` is what random states add to the OTOC, if they were used.
    """

    probabilities: np.ndarray
    method: str
    variance: float = 0.0


class IdealSimulator(Simulator):
    """Finds how U spreads each Pauli V over the probes. Each protocol's outcomes follow from it."""

    quick_sites = 12

    def __init__(self) -> None:
        # A search comes back to the same circuits for more shots.
        self._tables: dict[bytes, np.ndarray] = {}

    def max_scrambled_sites(self, copies: int, reference_qubits: bool) -> int:
        """Return the most sites on which random states fit in memory."""
        return MAX_TYPICAL_SITES

    def check_width(self, protocol: Protocol) -> None:
        """Try the widest probe, if it is likely to fail. Only that shows whether it will."""
        if protocol.state is not None:
            width = len(protocol.homes)
            if width > MAX_TYPICAL_SITES and not protocol.is_clifford:
                raise ValueError(
                    f"With initial_state, a probe depends on {width} qubits, but the default "
                    f"simulator holds {MAX_TYPICAL_SITES}. Use fewer sites, or shallower circuits "
                    "for U and for the state. plan() works at any width."
                )
            return
        if len(protocol.sites) <= MAX_TYPICAL_SITES or protocol.is_clifford:
            return
        widest = max(_each_probe(protocol), key=lambda one: len(one.sites))
        if len(widest.sites) > MAX_TYPICAL_SITES and is_too_entangling(widest):
            bell_weights(widest, 1, np.random.default_rng(0))

    def __call__(self, setting: Setting, shots: int, rng: np.random.Generator) -> Shots:
        """Simulate the setting's protocol."""
        asked, (cells, kinds) = setting.protocol, setting.bindings.distinct_cells
        if asked.kick is not None:
            raise NotImplementedError("A Correlator needs a sampler of your own.")
        if asked.state is not None:
            is_pauli = asked.is_clifford
            table = _clifford_table(asked, rng) if is_pauli else self._table_of(asked)
            chances = np.array([[1 - table[cell]] for cell in cells]) / 2
            method = "stabilizer circuit, on Stim" if is_pauli else "state vector"
            return Shots.of_each_probe(chances, kinds, shots, rng, method)
        if asked.members or (len(asked.sites) > MAX_DOUBLED_SITES and asked.is_clifford):
            method = "random Pauli strings" if asked.members else "stabilizer circuit, on Stim"
            return Shots.of_bits(_clifford_bits(setting, shots, rng), kinds, method)
        total = shots * setting.repeats
        if asked.copies == 2 or len(asked.sites) <= MAX_DOUBLED_SITES:
            doubled = TwoCopies(
                fuse(asked.steps),
                asked.source,
                asked.probes,
                reference_qubits=asked.reference_qubits,
            )
            weights, method, variance = bell_weights(doubled, total, rng)
            rows = np.array([asked.ideal_probabilities(weights, *cell) for cell in cells])
            return Shots.of_outcomes(rows[kinds], shots, rng, method)._replace(variance=variance)
        # The joint distribution of a wide echo is out of reach, but each probe's own is not.
        found = (bell_weights(one, total, rng) for one in _each_probe(asked))
        weights, methods, variances = zip(*found, strict=True)
        flipped = replace(asked, probes=asked.probes[:1]).ideal_probabilities
        chances = [[flipped(one, *cell)[1] for one in weights] for cell in cells]
        drawn = Shots.of_each_probe(
            np.array(chances), kinds, shots, rng, ", ".join(sorted({*methods}))
        )
        return drawn._replace(variance=np.array(variances))

    def _table_of(self, echo: Echo) -> np.ndarray:
        self.check_width(echo)
        steps = [*(echo.state or []), *echo.steps]
        details = echo.source, echo.probes, echo.rows, len(echo.steps), [s.sites for s in steps]
        digest = hashlib.sha256(repr(details).encode())
        digest.update(b"".join(step.matrix.tobytes() for step in steps))
        if (key := digest.digest()) not in self._tables:
            self._tables[key] = state_table(echo)
        return self._tables[key]


def _each_probe(protocol: Protocol) -> list[Protocol]:
    """Return two copies for each probe alone, with only the gates that it depends on."""
    cones = ((fuse(past_cone(protocol.steps, [probe])), probe) for probe in protocol.probes)
    return [
        TwoCopies(steps, protocol.source, (probe,), reference_qubits=protocol.reference_qubits)
        for steps, probe in cones
    ]


def _clifford_table(echo: Echo, rng: np.random.Generator) -> np.ndarray:
    """Return, by [W, V], whether W commutes with the letter that U V U† has on the probe."""
    return SIGNS[grown_paulis(echo, np.arange(4), rng)[:, 0]]


def _clifford_bits(setting: Setting, shots: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield the bits of each distinct cell."""
    (cells, kinds), protocol = setting.bindings.distinct_cells, setting.protocol
    counts = shots * np.bincount(kinds)
    paulis = [
        rng.integers(4, size=count) if cell.row is None else np.full(count, cell.row)
        for cell, count in zip(cells, counts, strict=True)
    ]
    letters = np.split(grown_paulis(protocol, np.concatenate(paulis), rng), counts.cumsum()[:-1])
    yield from map(protocol.ideal_bits, letters, paulis, (cell.basis for cell in cells))


def bell_weights(protocol: Protocol, shots: int, rng: np.random.Generator) -> Weights:
    """Return the weights, accurately enough for that many shots, by the first suitable method."""
    num_sites = len(protocol.sites)
    is_typical = len(protocol.probes) == 1 and MAX_DOUBLED_SITES < num_sites <= MAX_TYPICAL_SITES
    is_large = num_sites > _MAX_EXACT_SITES
    is_worth_trying = (protocol.num_qubits > _SMALL_QUBITS and is_thin(protocol)) or (
        is_large and not (is_typical and is_too_entangling(protocol))
    )
    if is_worth_trying and (found := matrix_product_probabilities(protocol)) is not None:
        return Weights(found, "matrix product state")
    if is_typical:
        found, variance = typical_probabilities(protocol, shots, rng)
        return Weights(found, "random states", variance)
    if is_large:
        raise ValueError(
            f"The circuit needs {protocol.num_qubits} qubits for {num_sites} sites, and is too "
            f"entangled for a matrix-product state of bond {MAX_BOND_DIMENSION}. Any circuit on "
            f"{MAX_TYPICAL_SITES} sites runs, and so do free-fermion chains of any length with "
            f"the source at an end. {WIDE_CIRCUITS}"
        )
    return Weights(exact_probabilities(protocol), "state vector")
