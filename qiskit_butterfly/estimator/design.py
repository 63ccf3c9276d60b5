"""Choose the circuits and shots that measure what the estimator is asked."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.transpiler import Target

from qiskit_butterfly.devices.layout.compilers import Compiler
from qiskit_butterfly.devices.layout.forecast import damping_of
from qiskit_butterfly.otoc.evolutions import gates_of
from qiskit_butterfly.otoc.mitigation.budget import Pool, best_folds, expected_errors
from qiskit_butterfly.otoc.mitigation.parts import Mitigation
from qiskit_butterfly.otoc.protocol.experiments import (
    Experiment,
    Setting,
    fingerprint,
)
from qiskit_butterfly.otoc.protocol.pruning import elementary
from qiskit_butterfly.otoc.pubs import Pub
from qiskit_butterfly.otoc.tasks import (
    Task,
    blank_table,
    correlator_tasks,
    state_tasks,
    table_tasks,
)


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
    twirls = options.mitigation and platform.may_be_noisy
    least_shots = platform.billing().billed(1)
    experiments = []
    for index, pub in enumerate(pubs):
        # A fake device runs an ensemble's members as a real one would, one for each parameter set.
        draws = platform.simulator is None or bool(pub.members and platform.backend)
        mitigation = Mitigation(compiler, twirls, draws, least_shots, pub.pool)
        for task in _tasks(index, pub, compiler, options, platform):
            settings = _settings(task, pub.shots, mitigation, bought)
            experiments.append(
                Experiment(
                    index, settings, task.form, task.estimates, task.strings, options.mitigation
                )
            )
    return experiments


def forecast(experiment: Experiment, pub: Pub, target: Target | None) -> tuple[np.ndarray, ...]:
    """Forecast each estimate of an experiment from the device's calibration.

    Returns:
        The signal; the further damping, at worst, of the part that reaches the kick; and the
        variance of C from one shot, at the level of the pub's pool.
    """
    first = experiment.settings[0]
    damping = first.damping or damping_of(first.protocol, first.compiled, target)
    pool = pub.pool or Pool(pub.shots)
    folds = best_folds(damping, experiment.copies, pool.shots, pool) if first.damping else 0
    variance, _ = expected_errors(damping, experiment.copies, folds, pool.shots, pool)
    by_string = damping.signal(), damping.worst_ratio(), variance
    return tuple(values[experiment.probes] for values in by_string)


def _tasks(index: int, pub: Pub, compiler: Compiler, options: Any, platform: Any) -> Iterator[Task]:
    """Decide which estimates of a pub share a circuit. Nothing is compiled yet."""
    is_exact = not (platform.may_be_noisy or platform.backend or options.transpiler)
    details: list[object] = [one for one in (pub.state and pub.state.name, pub.pair) if one]
    if pub.members and pub.pair:
        # This keeps out jobs whose members lack their last random gates, which a single pair needs.
        details.append("random to the end")
    order = max((correlator.order for correlator in pub.correlators), default=1)
    bindings, sources, _ = pub.requests.T
    for binding in np.unique(bindings).tolist():
        steps = elementary(gates_of(pub.bound(binding), dense=is_exact, repeats=order))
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
                blank = blank_table(pub, index, source, options.copies, options.reference_qubits)
                yield from table_tasks(
                    blank, pub, asked, steps, label, compiler, platform.echo_sites
                )


def _settings(
    task: Task, shots: int, mitigation: Mitigation, bought: Collection[str]
) -> tuple[Setting, ...]:
    """Compile a task's circuits, and give all their parameter sets the same shots."""
    first, *others = task.protocols
    each = shots // len(task.protocols)

    def named(name: object, state: int) -> str:
        return fingerprint([], *task.label, (name, state) if state else name, shots)

    def was_bought(name: object) -> bool:
        return any(named(name, state) in bought for state in range(len(task.protocols)))

    by_state = [mitigation.settings(first, each, was_bought)]
    # All states of a mixture are folded alike, since their counts go into one table.
    by_state += [mitigation.settings(one, each, by_state[0].__contains__) for one in others]
    sets = sum(setting.repeats for own in by_state for setting in own.values())
    if shots < sets:
        raise ValueError(
            f"shots must be at least {sets}, one for each setting of the circuit, not {shots}."
        )
    settings = []
    for state, own in enumerate(by_state):
        for name, setting in own.items():
            tag = setting.tag | {"fingerprint": named(name, state)}
            settings.append(replace(setting, tag=tag, shots=shots // sets, state=state))
    return tuple(settings)
