"""From what a pub asks to protocols: which estimates share a circuit, and which gates it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_butterfly.circuits.clifford import are_clifford
from qiskit_butterfly.circuits.gates import (
    Step,
    Z,
    apply_gates,
    inverted,
    light_cone,
    past_cone,
    sites_of,
    split_at_cone,
)
from qiskit_butterfly.devices.layout.compilers import Compiler

from .correlators import Checked
from .protocol.base import TURNS_TO_Z
from .protocol.copies import TwoCopies
from .protocol.echo import Echo
from .protocol.experiments import Protocol, fingerprint
from .protocol.pruning import SourceCone
from .pubs import Pub
from .states import State


class Task(NamedTuple):
    """The protocols that measure some estimates of a pub.

    Attributes:
        protocols: One for each state of a mixture, and otherwise just one.
        label: What tells the task from all others, for the fingerprints of its circuits.
        estimates: Their indices into the pub's flattened result.
        strings: For each of them, the index of its string among the protocol's.
        form: How the circuit was shortened.
    """

    protocols: Sequence[Protocol]
    label: tuple
    estimates: np.ndarray
    strings: np.ndarray
    form: str = "light cone"


def table_tasks(
    pub: Pub,
    asked: np.ndarray,
    steps: list[Step],
    label: str,
    index: int,
    compiler: Compiler,
    copies: int,
    reference_qubits: bool,
    echo_sites: int,
) -> Iterator[Task]:
    """Yield the tasks for one source at infinite temperature, where probes can share a circuit.

    Args:
        pub: The pub.
        asked: Its estimates that have this source and this binding.
        steps: The gates of U.
        label: A fingerprint of those.
        index: The pub's position in the run, which sets its members apart from the others'.
        compiler: It knows which probes should share a circuit.
        copies: One for the echo, or two.
        reference_qubits: Whether two copies draw V with further qubits.
        echo_sites: The most sites of an echo that probes share.
    """
    source, probes = int(pub.requests[asked[0], 1]), pub.requests[asked, 2]
    cone = SourceCone(steps, source, is_fixed=pub.members is None)
    members = pub.members and replace(pub.members, seed=(*pub.members.seed, index))
    rows, bases = ((0, pub.pair[0]), pub.pair[1:]) if pub.pair else ((0, 1, 2, 3), (1, 2, 3))
    blank: Protocol = Echo([], source, (), rows, bases, members=members)
    if copies == 2:
        blank = TwoCopies([], source, (), rows, (0,), reference_qubits and not pub.pair, members)
        groups = compiler.groups(cone, np.unique(probes).tolist())
    else:
        # No gate of the echo touches a probe outside the light cone, so one stands for all.
        is_outside = ~np.isin(probes, list(cone.sites))
        probes = np.where(is_outside, probes[is_outside.argmax()], probes)
        groups = compiler.echo_groups(cone, np.unique(probes).tolist(), echo_sites)
    for group in groups:
        (form, gates), served = cone.towards(group), np.isin(probes, group)
        protocol = replace(blank, steps=gates, probes=tuple(group))
        strings = np.searchsorted(group, probes[served])
        yield Task([protocol], (label, group), asked[served], strings, form)


def state_tasks(pub: Pub, asked: np.ndarray, steps: list[Step], label: str) -> Iterator[Task]:
    """Yield a task for each probe of one source in a state. The probe is kicked, and V is read."""
    source, probes = int(pub.requests[asked[0], 1]), pub.requests[asked, 2]
    rows, bases = ((0, pub.pair[1]), pub.pair[:1]) if pub.pair else ((0, 1, 2, 3), (1, 2, 3))
    for probe in np.unique(probes).tolist():
        inside, outside, _ = _between(steps, [source], [Z.on([probe])])
        echo = Echo(inverted(inside), probe, (source,), rows, bases, has_meter=True)
        echoes, own = _started(echo, pub.state, outside), asked[probes == probe]
        if are_clifford(inside):
            # W(t) is then a Pauli string, so W(t) V W(t) V is 1 or −1 whatever the state.
            echoes = [replace(one, state=[]) for one in echoes]
        yield Task(echoes, (label, [probe]), own, np.zeros_like(own))


def correlator_tasks(pub: Pub, asked: np.ndarray, steps: list[Step], label: str) -> Iterator[Task]:
    """Yield the tasks for the correlators of one binding.

    They share a circuit if they have one kick and agree on the Pauli of each site that they both
    read. That takes order 1 and no meter, since otherwise the circuit itself depends on V.
    """
    groups: dict[object, list[tuple[dict[int, int], list[int]]]] = {}
    for estimate in asked.tolist():
        one = pub.correlators[pub.requests[estimate, 1]]
        has_meter = _needs_meter(one, pub.state)
        own = sorted(one.letters.items()) if has_meter or one.order > 1 else None
        alike = groups.setdefault(fingerprint(one.kick, one.order, own), [])
        for letters, estimates in alike:
            if all(letters.get(site, letter) == letter for site, letter in one.letters.items()):
                letters.update(one.letters)
                estimates.append(estimate)
                break
        else:
            alike.append((dict(one.letters), [estimate]))
    for key, alike in groups.items():
        for letters, estimates in alike:
            served = [pub.correlators[index] for index in pub.requests[estimates, 1]]
            supports = [tuple(sorted(one.letters)) for one in served]
            products, probes = tuple(dict.fromkeys(supports)), tuple(sorted(letters))
            # With these turns after the state and undone before U, every V is a product of Z.
            turns = _turns(letters)
            inside, outside, kick = _between(inverted(turns) + steps, probes, served[0].kick)
            echo = Echo(
                inverted(inside),
                min(sites_of(kick), default=probes[0]),
                probes,
                rows=(0, 1),
                bases=(3,),
                kick=kick,
                products=products,
                order=served[0].order,
                has_meter=_needs_meter(served[0], pub.state),
            )
            name = label, key, sorted(letters.items()), products
            strings = np.array(list(map(products.index, supports)))
            yield Task(
                _started(echo, pub.state, turns + outside), name, np.array(estimates), strings
            )


def _between(
    steps: list[Step], read: Sequence[int], kick: list[Step]
) -> tuple[list[Step], list[Step], list[Step]]:
    """Sort the gates of U and W by what they do to a correlator with V on the sites ``read``.

    Returns:
        The gates of U that carry V to the kick, those that commute with V and so only change the
        state, and the gates of the kick that V reaches. All others cancel.
    """
    reached = sites_of(light_cone(steps, read)).union(read)
    kick = light_cone(kick, reached)
    return *split_at_cone(past_cone(steps, sites_of(kick)), read), kick


def _started(echo: Echo, state: State | None, then: list[Step]) -> list[Echo]:
    """Return the echo in each state of a mixture, which some further gates change."""
    if state is None:
        return [echo]
    return [replace(echo, state=past_cone(one + then, echo.sites)) for one in state.preparations]


def _turns(letters: dict[int, int]) -> list[Step]:
    return [gate.on([site]) for site, letter in letters.items() for gate in TURNS_TO_Z[letter]]


def _needs_meter(correlator: Checked, state: State | None) -> bool:
    """Return whether the state leaves the value of any of V's factors open."""
    turns = _turns(correlator.letters)
    for preparation in state.preparations if state else ():
        for site in correlator.letters:
            gates = past_cone(preparation + turns, [site])
            if len(sites_of(gates)) > 1:
                return True
            amplitudes = apply_gates(np.array([1, 0j]), [gate.on([0]) for gate in gates])
            if not np.isclose(amplitudes, 0).any():
                return True
    return False
