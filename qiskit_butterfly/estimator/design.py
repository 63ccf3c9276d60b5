"""Choose the circuits and shots that measure what the estimator is asked."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from qiskit_butterfly.devices.layout.compilers import Compiler
from qiskit_butterfly.otoc import tasks
from qiskit_butterfly.otoc.evolutions import gates_of
from qiskit_butterfly.otoc.mitigation.budget import SHARES
from qiskit_butterfly.otoc.mitigation.parts import Mitigation
from qiskit_butterfly.otoc.protocol.experiments import fingerprint
from qiskit_butterfly.otoc.protocol.pruning import elementary
from qiskit_butterfly.otoc.pubs import Pub
from qiskit_butterfly.otoc.tasks import Experiment

from .platforms import Platform


@dataclass(frozen=True)
class Options:
    """The checked arguments of :class:`YKYOTOC`, which describes them."""

    transpiler: Any
    transpiler_options: Mapping[str, Any]
    default_shots: int
    reference_qubits: bool
    mitigation: bool
    copies: int
    follow_layout: bool
    seed: int | None


def design(
    index: int,
    pub: Pub,
    compiler: Compiler,
    options: Options,
    platform: Platform,
    bought: Collection[str],
) -> list[Experiment]:
    """Return the experiments that measure the pub at this position in a run.

    Circuits whose fingerprints were ``bought`` are chosen again, whatever the calibration.
    """
    if pub.state and platform.backend is not None and platform.may_be_noisy:
        pub.state.check_for_device()
    mitigation = Mitigation(
        compiler,
        twirls=options.mitigation and platform.may_be_noisy,
        # A fake device runs an ensemble's members as a real one would, one for each parameter set.
        draws=platform.simulator is None or bool(pub.members and platform.backend),
        least_shots=platform.billing().billed(1),
        pool=pub.pool,
    )
    experiments = _experiments(index, pub, compiler, options, platform)
    return [_with_settings(one, pub.shots, mitigation, bought) for one in experiments]


def _experiments(
    index: int, pub: Pub, compiler: Compiler, options: Options, platform: Platform
) -> Iterator[Experiment]:
    """Decide which estimates of a pub share a circuit. Nothing is compiled yet."""
    is_exact = not (platform.may_be_noisy or platform.backend or options.transpiler)
    details: list[object] = [one for one in (pub.state and pub.state.name, pub.pair) if one]
    if pub.members and pub.pair:
        # This keeps out jobs whose members lack their last random gates, which a single pair needs.
        details.append("random to the end")
    order = max((correlator.order for correlator in pub.correlators), default=1)
    bindings, sources, _ = pub.requests.T
    for binding in np.unique(bindings).tolist():
        circuit = pub.circuit.assign_parameters(pub.values[binding])
        steps = elementary(gates_of(circuit, dense=is_exact, repeats=order))
        if pub.correlators:
            label = fingerprint(steps, index, binding, *details)
            asked = np.flatnonzero(bindings == binding)
            yield from tasks.correlator_experiments(pub, asked, steps, label)
            continue
        for source in np.unique(sources[bindings == binding]).tolist():
            asked = np.flatnonzero((bindings == binding) & (sources == source))
            label = fingerprint(steps, index, binding, source, *details)
            if pub.state is not None:
                yield from tasks.state_experiments(pub, asked, steps, label)
            else:
                blank = tasks.blank_table(
                    pub, index, source, options.copies, options.reference_qubits
                )
                yield from tasks.table_experiments(
                    blank, pub, asked, steps, label, compiler, platform.echo_sites
                )


def _with_settings(
    experiment: Experiment, shots: int, mitigation: Mitigation, bought: Collection[str]
) -> Experiment:
    """Compile an experiment's circuits, and give all their parameter sets the same shots."""
    states = range(len(experiment.protocols))

    def named(name: object, state: int) -> str:
        return fingerprint([], *experiment.label, (name, state) if state else name, shots)

    # A mitigated circuit is named by the number of folded ones, and its own place among them.
    names = product(range(SHARES), range(SHARES), states)
    folds = (count for count, place, state in names if named((count, place), state) in bought)
    by_state = mitigation.settings(experiment.protocols, shots // len(states), folds)
    sets = sum(setting.repeats for own in by_state for setting in own)
    if shots < sets:
        raise ValueError(
            f"shots must be at least {sets}, one for each setting of the circuit, not {shots}."
        )
    settings = [
        replace(
            one, tag=one.tag | {"fingerprint": named(one.name, k)}, shots=shots // sets, state=k
        )
        for k in states
        for one in by_state[k]
    ]
    return experiment._replace(settings=settings)
