"""Choose the circuits and shots that measure the OTOCs for which the estimator is asked."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from heapq import nlargest
from typing import Any, NamedTuple

import numpy as np

from qiskit_butterfly.circuits.gates import Step, flatten, light_cone, past_cone, sites_of
from qiskit_butterfly.devices.layout.compilers import Compiler, chunks
from qiskit_butterfly.otoc.analysis.statistics import EXCHANGE_ROW
from qiskit_butterfly.otoc.members import Members
from qiskit_butterfly.otoc.mitigation.base import Mitigation, Part
from qiskit_butterfly.otoc.mitigation.calibration import Calibration
from qiskit_butterfly.otoc.mitigation.extrapolation import Extrapolation
from qiskit_butterfly.otoc.protocol.circuits import Protocol
from qiskit_butterfly.otoc.protocol.echo import Echo
from qiskit_butterfly.otoc.protocol.experiments import (
    METADATA_KEY,
    Experiment,
    Setting,
    fingerprint,
    size_of,
)
from qiskit_butterfly.otoc.protocol.pruning import SourceCone, elementary
from qiskit_butterfly.otoc.protocol.state_echo import StateEcho
from qiskit_butterfly.otoc.pubs import Pub


class Choices(NamedTuple):
    """What decides the circuits, beside the compiler and the mitigation.

    Attributes:
        copies: One for the echo, or two.
        reference_qubits: Whether two copies draw V with further qubits.
        echo_sites: The most sites of an echo that probes share; 0 if each has an echo of its own.
        keeps_clifford: Whether a Clifford circuit must stay one when it is shortened.
        members: The ensemble for which each pub's circuit stands, if it does.
    """

    copies: int
    reference_qubits: bool
    echo_sites: int
    keeps_clifford: bool
    members: Members | None = None


class Task(NamedTuple):
    """A protocol, and the estimates of a pub that it serves. The rest is as in ``Experiment``.

    In a mixture, the protocol starts from the first state, and ``others`` prepare the rest.
    """

    protocol: Protocol
    label: str
    pub: int
    form: str
    estimates: np.ndarray
    probes: np.ndarray
    others: Sequence[list[Step]] = ()


def design(
    pubs: Sequence[Pub],
    compiler: Compiler,
    options: Any,
    platform: Any,
    bought: Collection[str] = (),
    *,
    will_run: bool = False,
) -> tuple[list[Experiment], Mitigation]:
    """Return the experiments that measure the pubs, and the mitigation that reads them.

    Circuits whose fingerprints were ``bought`` are chosen again, whatever the calibration. If they
    ``will_run``, a built-in simulator may refuse them before they are compiled.
    """
    members, pool = (pubs[0].members, pubs[0].pool) if pubs else (None, None)
    simulator, correction = (
        platform.simulator,
        Extrapolation if platform.may_be_noisy else Calibration,
    )
    # A fake device runs an ensemble's members as a real one would, one for each parameter set.
    draws = simulator is None or (members is not None and bool(platform.backend))
    mitigation = (correction if options.mitigation else Mitigation)(
        draws=draws, least_shots=platform.billing().billed(1), pool=pool
    )
    choices = Choices(options.copies, options.reference_qubits, platform.echo_sites, True, members)
    tasks = list(tasks_of(pubs, compiler, choices))
    if will_run and simulator is not None:
        for widest in nlargest(1, tasks, key=lambda task: len(task.protocol.steps)):
            simulator.check_width(widest.protocol)
    return [
        design_experiment(task, pubs[task.pub].shots, compiler, mitigation, bought)
        for task in tasks
    ], mitigation


def tasks_of(pubs: Sequence[Pub], compiler: Compiler, choices: Choices) -> Iterator[Task]:
    """Decide which probes share a circuit, for all pubs in order. Nothing is compiled yet."""
    for index, pub, asked, steps, source, label in _sources(pubs):
        probes = pub.requests[asked, 2]
        if pub.state is not None:
            first, *others = pub.state.preparations
            reached, entry = sites_of(light_cone(steps, [source])), pub.pair and pub.pair[::-1]
            for probe in np.unique(probes).tolist():
                gates, own = past_cone(steps, [probe]) * (probe in reached), asked[probes == probe]
                echo = StateEcho(gates, source, (probe,), False, entry=entry, state=first)
                yield Task(echo, label, index, "light cone", own, np.zeros_like(own), others)
            continue
        cone = SourceCone(
            steps, source, is_fixed=choices.members is None, keeps_clifford=choices.keeps_clifford
        )
        if choices.copies == 2:
            groups = compiler.groups(cone, np.unique(probes).tolist())
        elif choices.echo_sites:
            # No gate of the echo touches a probe outside the light cone, so one stands for all.
            is_outside = ~np.isin(probes, list(cone.sites))
            probes = np.where(is_outside, probes[is_outside.argmax()], probes)
            groups = compiler.echo_groups(cone, np.unique(probes).tolist(), choices.echo_sites)
        else:
            groups = chunks(np.unique(probes).tolist(), 1)
        members = choices.members and replace(choices.members, seed=(*choices.members.seed, index))
        kind = Protocol if choices.copies == 2 else Echo
        references = choices.reference_qubits and choices.copies == 2 and not pub.pair
        for group in groups:
            (form, gates), served = cone.towards(group), np.isin(probes, group)
            protocol = kind(gates, cone.source, tuple(group), references, members, pub.pair)
            columns = np.searchsorted(group, probes[served])
            yield Task(protocol, label, index, form, asked[served], columns)


def design_experiment(
    task: Task, shots: int, compiler: Compiler, mitigation: Mitigation, bought: Collection[str]
) -> Experiment:
    """Compile a task's circuits, and split the shots between them.

    ``bought`` holds the fingerprints of the circuits in any jobs that are being resumed.
    """
    protocols, each = [task.protocol], shots // (1 + len(task.others))
    if isinstance(task.protocol, StateEcho):
        protocols += [replace(task.protocol, state=state) for state in task.others]

    def named(name: object, state: int = 0) -> str:
        own = (name, state) if state else name
        return fingerprint([], task.label, list(task.protocol.probes), own, shots)

    def was_bought(name: object) -> bool:
        return any(named(name, state) in bought for state in range(len(protocols)))

    by_state = [mitigation.parts(task.protocol, compiler, each, was_bought)]
    # All states of a mixture are folded alike, since their counts go into one table.
    chosen = {part.name for part in by_state[0]}
    by_state += [
        mitigation.parts(one, compiler, each, chosen.__contains__) for one in protocols[1:]
    ]
    parts = [part for own in by_state for part in own]
    # In jobs of earlier releases, the other probes' exchange calibrations came on top.
    sets = sum((cell.row or 0) <= EXCHANGE_ROW for part in parts for cell in part.bindings.cells)
    if shots < sets:
        raise ValueError(
            f"shots must be at least {sets}, one for each setting of the circuit, not {shots}."
        )
    settings = tuple(
        _setting(protocols[state], part, named(part.name, state), shots // sets, state)
        for state, own in enumerate(by_state)
        for part in own
    )
    return Experiment(task.pub, settings, task.form, task.estimates, task.probes)


def _setting(protocol: Protocol, part: Part, label: str, shots: int, state: int) -> Setting:
    """Label a part's circuit with its fingerprint, and with its size before any folding."""
    circuit, tag = part.circuit, {"fingerprint": label, **size_of(part.circuit)}
    if part.twirl is not None:
        circuit, tag = part.twirl.circuit.copy(), tag | {"gain": 1} | (part.notes or {})
    circuit.metadata = {METADATA_KEY: tag}
    return Setting(protocol, part.circuit, circuit, part.bindings, shots, part.twirl, state)


def _sources(pubs: Sequence[Pub]) -> Iterator[tuple[int, Pub, np.ndarray, list[Step], int, str]]:
    """Yield each source of each bound circuit, with its estimates and its fingerprint."""
    for index, pub in enumerate(pubs):
        bindings, sources, _ = pub.requests.T
        details = [one for one in (pub.state and pub.state.name, pub.pair) if one]
        for binding in np.unique(bindings).tolist():
            steps = elementary(flatten(pub.bound(binding)))
            for source in np.unique(sources[bindings == binding]).tolist():
                asked = np.flatnonzero((bindings == binding) & (sources == source))
                label = fingerprint(steps, index, binding, source, *details)
                yield index, pub, asked, steps, source, label
