"""From counted shots to Qiskit's result containers."""

import warnings
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult, PubResult

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from ..protocol.experiments import Experiment
from ..pubs import Pub
from .counting import Record
from .statistics import EXCHANGE_ROW, Correction, estimate


def primitive_result(
    pubs: Sequence[Pub], measured: Iterable[tuple[Experiment, Record]], mitigation: Correction
) -> PrimitiveResult:
    """Build one result for each pub, and warn of the estimates that are missing."""
    parts: list[list[tuple[Experiment, Record]]] = [[] for _ in pubs]
    for experiment, record in measured:
        parts[experiment.pub].append((experiment, record))
    results = [_pub_result(*item, mitigation) for item in zip(pubs, parts, strict=True)]
    # An algorithm that averages the estimates reports the missing ones itself.
    for index, result in enumerate(results if all(pub.pool is None for pub in pubs) else ()):
        reasons = {} if pubs[index].state else {"f_epr": "no shot survived post-selection"}
        _warn_of_gaps(index, result.data, reasons | {"otoc": mitigation.failure})
    return PrimitiveResult(results, metadata={"version": 2})


def _pub_result(
    pub: Pub, parts: Sequence[tuple[Experiment, Record]], mitigation: Correction
) -> PubResult:
    size = len(pub.requests)
    names = "f_epr", "f_epr_std", "acceptance", "otoc", "device_error"
    fields = {name: np.empty(size) for name in names}
    fields["pauli_otoc"] = np.empty((size, 4, 4))
    covariance, gains = np.zeros((size, size)), np.ones(size)
    for experiment, record in parts:
        variance = reduce(np.maximum, record.variances) / len(record.variances)
        entry = experiment.settings[0].protocol.entry
        found = estimate(
            record.samples, mitigation, experiment.copies, variance, record.notes, entry
        )
        where, probes = experiment.estimates, experiment.probes
        gains[where] = record.notes.gain
        for name, array in fields.items():
            array[where] = getattr(found, name)[probes]
        covariance[np.ix_(where, where)] = 4 * found.otoc_covariance[np.ix_(probes, probes)]
    if pub.state is not None:
        # The rows of that protocol's table are W.
        fields["pauli_otoc"] = fields["pauli_otoc"].swapaxes(1, 2)
    if pub.state or pub.pair:
        fields |= {name: np.full(size, np.nan) for name in ("f_epr", "f_epr_std", "acceptance")}
    fields["commutator"] = 2 - 2 * fields["otoc"]
    fields["commutator_std"] = np.sqrt(np.diag(covariance))
    fields["otoc_std"] = fields["commutator_std"] / 2
    shaped = {name: array.reshape(pub.shape + array.shape[1:]) for name, array in fields.items()}
    tags = [tag for _, record in parts for tag in record.tags]
    metadata = {
        "shots": min(record.executions(EXCHANGE_ROW) for _, record in parts),
        "executions": sum(record.executions() for _, record in parts),
        "num_qubits": max(tag["num_qubits"] for tag in tags),
        "two_qubit_gates": max(tag["two_qubit_gates"] for tag in tags),
        "method": _method(parts),
        "commutator_covariance": covariance,
    }
    if (gains > 1).any():
        metadata["noise_gain"] = gains.reshape(pub.shape)
    if parts[0][0].copies == 1:
        metadata |= {"copies": 1, "f_epr": "none" if pub.state else "computed from the table"}
    return PubResult(DataBin(**shaped, shape=pub.shape), metadata)


def _method(parts: Sequence[tuple[Experiment, Record]]) -> str:
    """How the circuits were shortened, mitigated and, if by this package, simulated."""
    forms = sorted({experiment.form for experiment, _ in parts})
    gain = max(tag.get("gain", 0) for _, record in parts for tag in record.tags)
    forms += ["echo"] * (parts[0][0].copies == 1) + ["twirled"] * (gain > 0)
    forms += ["extrapolated"] * (gain > 1)
    simulations = sorted({record.simulation for _, record in parts if record.simulation})
    return ", ".join(forms + simulations)


def _warn_of_gaps(index: int, data: DataBin, reasons: dict[str, str]) -> None:
    for name, reason in reasons.items():
        missing = np.isnan(data[name])
        if missing.any():
            warnings.warn(
                f"In pub {index}, {name} is NaN for {missing.sum()} of {missing.size} estimates: "
                f"{reason}. Use more shots or a shorter circuit.",
                ButterflyWarning,
                stacklevel=caller_level(),
            )
