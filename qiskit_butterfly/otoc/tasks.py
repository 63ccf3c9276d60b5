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
from qiskit_butterfly.devices.layout.compilers import Compiler, echo_groups

from .correlators import Checked
from .protocol.base import TURNS_TO_Z
from .protocol.copies import TwoCopies
from .protocol.echo import Echo
from .protocol.experiments import Protocol, Setting, fingerprint
from .protocol.pruning import SourceCone
from .pubs import Pub
from .states import State


class Experiment(NamedTuple):
    """The circuits that measure some estimates of a pub, for one binding of its parameters.

    Attributes:
        protocols: One for each state of a mixture, and otherwise just one.
        label: What tells the experiment from all others, for the fingerprints of its circuits.
        estimates: Their indices into the pub's flattened result.
        strings: For each of them, the index of its string among the protocol's.
        form: How the circuit was shortened.
        settings: What to run, once the protocols have been compiled.
    """

    protocols: Sequence[Protocol]
    label: tuple
    estimates: np.ndarray
    strings: np.ndarray
    form: str = "light cone"
    settings: Sequence[Setting] = ()


def blank_table(pub: Pub, index: int, source: int, copies: int, reference_qubits: bool) -> Protocol:
    """Return the protocol for a table at infinite temperature, still without gates and probes.

    The pub's ``index`` in the run sets its members apart from those of the other pubs.
    """
    members = pub.members and replace(pub.members, seed=(*pub.members.seed, index))
    rows, bases = _cells(pub.pair)
    if copies == 1:
        return Echo([], source, (), rows, bases, members=members)
    references = reference_qubits and pub.pair is None
    return TwoCopies([], source, (), rows, reference_qubits=references, members=members)


def table_experiments(
    blank: Protocol,
    pub: Pub,
    asked: np.ndarray,
    steps: list[Step],
    label: str,
    compiler: Compiler,
    echo_sites: int,
) -> Iterator[Experiment]:
    """Yield the experiments for one source at infinite temperature, which probes can share.

    Args:
        blank: From :func:`blank_table`.
        pub: The pub.
        asked: Its estimates that have this source and this binding.
        steps: The gates of U.
        label: A fingerprint of those.
        compiler: It knows which probes should share a circuit.
        echo_sites: The most sites of an echo that probes share.
    """
    probes = pub.requests[asked, 2]
    cone = SourceCone(steps, blank.source, is_fixed=pub.members is None)
    if blank.has_random_start:
        # No gate touches a probe outside the light cone, so one stands for all.
        is_outside = ~np.isin(probes, list(cone.sites))
        probes = np.where(is_outside, probes[is_outside.argmax()], probes)
        groups = echo_groups(cone, np.unique(probes).tolist(), echo_sites)
    else:
        groups = compiler.groups(cone, np.unique(probes).tolist())
    for group in groups:
        form, gates = cone.towards(group)
        served = np.isin(probes, group)
        protocol = replace(blank, steps=gates, probes=tuple(group))
        strings = np.searchsorted(group, probes[served])
        yield Experiment([protocol], (label, group), asked[served], strings, form)


def state_experiments(
    pub: Pub, asked: np.ndarray, steps: list[Step], label: str
) -> Iterator[Experiment]:
    """Yield an experiment for each probe of one source in a state. The probe gets the kick."""
    source, probes = int(pub.requests[asked[0], 1]), pub.requests[asked, 2]
    rows, bases = _cells(pub.pair and pub.pair[::-1])
    for probe in np.unique(probes).tolist():
        inside, outside, _ = _between(steps, [source], [Z.on([probe])])
        echo = Echo(inverted(inside), probe, (source,), rows, bases, has_meter=True)
        echoes = _started(echo, pub.state, outside)
        if are_clifford(inside):
            # W(t) is then a Pauli string, so W(t) V W(t) V is 1 or −1 whatever the state.
            echoes = [replace(one, state=[]) for one in echoes]
        own = asked[probes == probe]
        yield Experiment(echoes, (label, [probe]), own, np.zeros_like(own))


def correlator_experiments(
    pub: Pub, asked: np.ndarray, steps: list[Step], label: str
) -> Iterator[Experiment]:
    """Yield the experiments for the correlators of one binding."""
    correlators = {index: pub.correlators[pub.requests[index, 1]] for index in asked.tolist()}
    for key, letters, estimates in _sharing(correlators, pub.state):
        first = correlators[estimates[0]]
        supports = [tuple(sorted(correlators[index].letters)) for index in estimates]
        products = tuple(dict.fromkeys(supports))
        probes = tuple(sorted(letters))
        # With these turns after the state and undone before U, every V is a product of Z.
        turns = _turns(letters)
        inside, outside, kick = _between(inverted(turns) + steps, probes, first.kick)
        echo = Echo(
            inverted(inside),
            min(sites_of(kick), default=probes[0]),
            probes,
            rows=(0, 1),
            bases=(3,),
            kick=kick,
            products=products,
            order=first.order,
            has_meter=_needs_meter(first, pub.state),
        )
        yield Experiment(
            _started(echo, pub.state, turns + outside),
            (label, key, sorted(letters.items()), products),
            np.array(estimates),
            np.array([products.index(support) for support in supports]),
        )


def _sharing(
    correlators: dict[int, Checked], state: State | None
) -> list[tuple[str, dict[int, int], list[int]]]:
    """Group the correlators that have one kick, and agree on the Pauli of each site that they read.

    With a meter or a higher order the circuit depends on V, so then only equal ones share it.

    Returns:
        For each group: a fingerprint of what it shares, the Paulis that it reads, and its members.
    """
    groups: list[tuple[str, dict[int, int], list[int]]] = []
    for index, one in correlators.items():
        depends_on_v = one.order > 1 or _needs_meter(one, state)
        key = fingerprint(
            one.kick, one.order, sorted(one.letters.items()) if depends_on_v else None
        )
        for shared, letters, members in groups:
            if shared == key and letters | one.letters == one.letters | letters:
                letters.update(one.letters)
                members.append(index)
                break
        else:
            groups.append((key, dict(one.letters), [index]))
    return groups


def _cells(pair: tuple[int, ...] | None) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the rows and bases of a whole table, or of one kick and one Pauli that is read."""
    return ((0, pair[0]), (pair[1],)) if pair else ((0, 1, 2, 3), (1, 2, 3))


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
