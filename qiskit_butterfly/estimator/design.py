"""Choose the circuits and shots that measure what the estimator is asked."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.transpiler import Target

from qiskit_butterfly.circuits.gates import Step
from qiskit_butterfly.devices.layout.compilers import Compiler
from qiskit_butterfly.devices.layout.forecast import damping_of
from qiskit_butterfly.devices.layout.interactions import native_gates
from qiskit_butterfly.otoc.evolutions import gates_of
from qiskit_butterfly.otoc.mitigation.budget import Pool, best_folds, expected_errors
from qiskit_butterfly.otoc.mitigation.parts import READOUT, Mitigation
from qiskit_butterfly.otoc.protocol.experiments import (
    METADATA_KEY,
    Experiment,
    Setting,
    fingerprint,
    size_of,
)
from qiskit_butterfly.otoc.protocol.pruning import elementary
from qiskit_butterfly.otoc.pubs import Pub
from qiskit_butterfly.otoc.tasks import Task, correlator_tasks, state_tasks, table_tasks


class Forecast(NamedTuple):
    """What a device is likely to make of each estimate of an experiment.

    Attributes:
        signal: The calibration row.
        ratio: The further damping, at worst, of the part that reaches the kick.
        variance: The variance of C from one shot, at the level of the pub's pool.
    """

    signal: np.ndarray
    ratio: np.ndarray
    variance: np.ndarray


def design(
    pubs: Sequence[Pub],
    compiler: Compiler,
    options: Any,
    platform: Any,
    bought: Collection[str] = (),
) -> list[Experiment]:
    """Return the experiments that measure the pubs, given the engine's options and platform.

    Circuits whose fingerprints were ``bought`` are chosen again, whatever the calibration.
    """
    simulator, least_shots = platform.simulator, platform.billing().billed(1)
    tasks = [
        (index, task)
        for index, pub in enumerate(pubs)
        for task in _tasks(index, pub, compiler, options, platform)
    ]
    experiments, twirls = [], options.mitigation and platform.may_be_noisy
    for index, task in tasks:
        pub = pubs[index]
        # A fake device runs an ensemble's members as a real one would, one for each parameter set.
        draws = simulator is None or (pub.members is not None and platform.backend is not None)
        mitigation = Mitigation(compiler, twirls, draws, least_shots, pub.pool)
        settings = _settings(task, pub.shots, mitigation, bought)
        served = task.estimates, task.strings
        experiments.append(Experiment(index, settings, task.form, *served, options.mitigation))
    return experiments


def forecast(experiment: Experiment, pub: Pub, target: Target | None) -> Forecast:
    """Forecast an experiment's estimates from the device's calibration."""
    first, pool = experiment.settings[0], pub.pool or Pool(pub.shots)
    damping, copies = damping_of(first.protocol, first.compiled, target), experiment.copies
    folds = best_folds(damping, copies, pool.shots, pool) * experiment.is_mitigated
    variance, _ = expected_errors(damping, copies, folds, pool.shots, pool)
    by_string = damping.signal(), damping.worst_ratio(), variance
    return Forecast(*(one[experiment.probes] for one in by_string))


def _tasks(index: int, pub: Pub, compiler: Compiler, options: Any, platform: Any) -> Iterator[Task]:
    """Decide which estimates of a pub share a circuit. Nothing is compiled yet."""
    is_exact = not (platform.may_be_noisy or platform.backend or options.transpiler)
    details = [one for one in (pub.state and pub.state.name, pub.pair) if one]
    # An ensemble's single pairs were once measured wrongly, and such a job must not be recognised.
    details += ["random to the end"] * bool(pub.members and pub.pair)
    bindings, sources, _ = pub.requests.T
    for binding in np.unique(bindings).tolist():
        steps: list[Step] = elementary(gates_of(pub.bound(binding), dense=is_exact))
        if pub.correlators:
            label = fingerprint(steps, index, binding, *details)
            yield from correlator_tasks(pub, np.flatnonzero(bindings == binding), steps, label)
            continue
        for source in np.unique(sources[bindings == binding]).tolist():
            asked = np.flatnonzero((bindings == binding) & (sources == source))
            label = fingerprint(steps, index, binding, source, *details)
            if pub.state is not None:
                yield from state_tasks(pub, asked, steps, label)
            else:
                form = options.copies, options.reference_qubits, platform.echo_sites
                yield from table_tasks(pub, asked, steps, label, index, compiler, *form)


def _settings(
    task: Task, shots: int, mitigation: Mitigation, bought: Collection[str]
) -> tuple[Setting, ...]:
    """Compile a task's circuits, and split the shots between them."""
    (first, *others), each = task.protocols, shots // len(task.protocols)

    def named(name: object, state: int) -> str:
        return fingerprint([], *task.label, (name, state) if state else name, shots)

    def was_bought(name: object) -> bool:
        return any(named(name, state) in bought for state in range(len(task.protocols)))

    by_state = [mitigation.parts(first, each, was_bought)]
    # All states of a mixture are folded alike, since their counts go into one table.
    chosen = {part.name for part in by_state[0]}
    by_state += [mitigation.parts(one, each, chosen.__contains__) for one in others]
    sets = sum(len(part.bindings) for parts in by_state for part in parts)
    if shots < sets:
        raise ValueError(
            f"shots must be at least {sets}, one for each setting of the circuit, not {shots}."
        )
    settings = []
    for state, parts in enumerate(by_state):
        for compiled, bindings, name, twirl, notes in parts:
            # The tag has the circuit's size before any folding.
            circuit, tag = compiled, {"fingerprint": named(name, state), **size_of(compiled)}
            if prepared := native_gates(task.protocols[state].state or []):
                tag["prepared"] = prepared / max(tag["two_qubit_gates"] - prepared, 1)
            if twirl is not None:
                circuit, tag = twirl.circuit.copy(), tag | {"gain": 1} | (notes or {})
            circuit.metadata = {METADATA_KEY: tag}
            run = circuit, bindings, shots // sets, twirl, state, name == READOUT
            settings.append(Setting(task.protocols[state], compiled, *run))
    return tuple(settings)
