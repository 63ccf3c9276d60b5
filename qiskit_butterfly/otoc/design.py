"""Choose the circuits and shots that measure the OTOCs for which the estimator is asked."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np

from qiskit_butterfly.core.gates import flatten

from .analysis.statistics import EXCHANGE_ROW
from .mitigation.base import Mitigation, Part
from .protocol.circuits import Protocol
from .protocol.echo import Echo
from .protocol.experiments import METADATA_KEY, Experiment, Setting, fingerprint, size_of
from .protocol.pruning import SourceCone, elementary
from .pubs import Pub
from .transpilation.compilers import Compiler, chunks


def design_experiments(
    pubs: Sequence[Pub],
    compiler: Compiler,
    mitigation: Mitigation,
    reference_qubits: bool,
    copies: int = 2,
    bought: Collection[str] = (),
) -> Iterator[Experiment]:
    """Choose the circuits for all pubs, in order, and split the shots between them.

    ``bought`` holds the fingerprints of the circuits in any jobs that are being resumed.
    """
    for index, pub, asked, cone, label in _sources(pubs):
        probes = pub.requests[asked, 2]
        distinct = np.unique(probes).tolist()
        for group in compiler.groups(cone, distinct) if copies == 2 else chunks(distinct, 1):
            form, gates = cone.towards(group)
            kind = Protocol if copies == 2 else Echo
            protocol = kind(gates, cone.source, tuple(group), reference_qubits and copies == 2)
            named = partial(_part_fingerprint, label, group, pub.shots)
            parts = mitigation.parts(
                protocol,
                compiler,
                pub.shots,
                lambda name, named=named: named(name) in bought,  # type: ignore[misc]
            )
            # In jobs of earlier releases, the other probes' exchange calibrations came on top.
            sets = sum(
                (cell.row or 0) <= EXCHANGE_ROW for part in parts for cell in part.bindings.cells
            )
            if pub.shots < sets:
                raise ValueError(
                    f"shots must be at least {sets}, one for each setting of the circuit, "
                    f"not {pub.shots}."
                )
            shots = pub.shots // sets
            settings = tuple(_setting(protocol, part, named(part.name), shots) for part in parts)
            served = np.isin(probes, group)
            columns = np.searchsorted(group, probes[served])
            yield Experiment(index, settings, form, asked[served], columns)


def _part_fingerprint(label: str, probes: list[int], shots: int, name: object) -> str:
    return fingerprint([], label, probes, name, shots)


def _setting(protocol: Protocol, part: Part, label: str, shots: int) -> Setting:
    """Label a part's circuit with its fingerprint, and with its size before any folding."""
    circuit, tag = part.circuit, {"fingerprint": label, **size_of(part.circuit)}
    if part.twirl is not None:
        circuit, tag = part.twirl.circuit.copy(), tag | {"gain": 1} | (part.notes or {})
    circuit.metadata = {METADATA_KEY: tag}
    return Setting(protocol, part.circuit, circuit, part.bindings, shots, part.twirl)


def _sources(pubs: Sequence[Pub]) -> Iterator[tuple[int, Pub, np.ndarray, SourceCone, str]]:
    """Yield each source of each bound circuit, with its estimates and its fingerprint."""
    for index, pub in enumerate(pubs):
        bindings, sources, _ = pub.requests.T
        for binding in np.unique(bindings).tolist():
            steps = elementary(flatten(pub.bound(binding)))
            for source in np.unique(sources[bindings == binding]).tolist():
                asked = np.flatnonzero((bindings == binding) & (sources == source))
                label = fingerprint(steps, index, binding, source)
                yield index, pub, asked, SourceCone(steps, source), label
