"""From the bits of a pub's circuits to its result.

A *reading* holds, as plain JSON values, all that is needed for that beside the bits. A checkpoint
saves it with each pending job, so a later release can read the job without building its circuits.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from qiskit.primitives import DataBin, PubResult

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from ..mitigation.correction import Notes
from ..protocol.experiments import BIAS_KEY, CAUSE_KEY, METHOD_KEY, VARIANCE_KEY, Experiment
from ..pubs import Pub
from .counting import counted, outcome_signs
from .statistics import Estimates, estimate

# A circuit's tag, its bits by [parameter set, shot, byte], and the sampler's metadata.
Piece: TypeAlias = tuple[dict, np.ndarray, dict]

_OF_A_CORRELATOR = "commutator", "device_error"
_OF_TELEPORTATION = "f_epr", "f_epr_std", "acceptance"
_NO_SURVIVOR = "no shot survived post-selection. Use more shots or a shorter circuit."
_NO_SIGNAL = (
    "the signal is lost. Noise has erased the calibration or left too little to correct, or there "
    "are too few shots to resolve it. Use more shots or a shorter circuit."
)


def reading_of(pub: Pub, experiments: Sequence[Experiment]) -> dict[str, Any]:
    """Return the JSON values that turn the bits of a pub's experiments into its result."""
    entries = []
    for experiment in experiments:
        protocol = experiment.settings[0].protocol
        settings = [
            {
                "fingerprint": one.tag["fingerprint"],
                "groups": [list(map(list, group)) for group in one.bindings.groups],
                "rounds": one.bindings.rounds,
                "shares": [one.bindings.shares.start, one.bindings.shares.stop],
                "is_random": one.bindings.is_random,
                "is_twirled": one.twirl is not None,
                "is_readout": one.is_readout,
                "num_bits": one.circuit.num_clbits,
                "state": one.state,
            }
            for one in experiment.settings
        ]
        entries.append(
            {
                "estimates": experiment.estimates.tolist(),
                "probes": experiment.probes.tolist(),
                "form": experiment.form,
                "rows": list(protocol.rows),
                "bases": list(protocol.bases),
                "read_bits": protocol.read_bits,
                "has_members": protocol.members is not None,
                "settings": settings,
            }
        )
    return {
        "shape": list(pub.shape),
        "pub": experiments[0].pub,
        "copies": experiments[0].copies,
        "is_mitigated": experiments[0].is_mitigated,
        "has_correlators": bool(pub.correlators),
        "has_state": pub.state is not None,
        "pair": pub.pair and list(pub.pair),
        "is_pooled": pub.pool is not None,
        "experiments": entries,
    }


def pub_result(reading: Mapping[str, Any], pieces: Mapping[str, Sequence[Piece]]) -> PubResult:
    """Return a pub's result, and warn of the estimates that are missing.

    Args:
        reading: From :func:`reading_of`.
        pieces: For each fingerprint, what came back. Each piece holds all its parameter sets.
    """
    shape, size = tuple(reading["shape"]), math.prod(reading["shape"])
    fields = {name: np.full(size, np.nan) for name in _OF_A_CORRELATOR + _OF_TELEPORTATION}
    tables = np.full((2, size, 4, 4), np.nan)
    covariance, gains, executions, everything = np.zeros((size, size)), np.ones(size), [], []
    for experiment in reading["experiments"]:
        own = [(one, got) for one in experiment["settings"] for got in pieces[one["fingerprint"]]]
        where, probes = experiment["estimates"], experiment["probes"]
        notes = _notes([piece for _, piece in own])
        found = _estimates(reading, experiment, own, notes)
        is_table = len(experiment["rows"]) == 4 and not reading["has_state"]
        for name in _OF_A_CORRELATOR + _OF_TELEPORTATION * is_table:
            fields[name][where] = getattr(found, name)[probes]
        tables[:, where] = _pauli_tables(found, reading)[:, probes]
        covariance[np.ix_(where, where)] = found.covariance[np.ix_(probes, probes)]
        gains[where] = notes.gain
        executions.append(sum(math.prod(bits.shape[:2]) for _, (_, bits, _) in own))
        everything += [piece for _, piece in own]
    fields["otoc"], fields["commutator_std"] = (
        1 - fields["commutator"] / 2,
        covariance.diagonal() ** 0.5,
    )
    fields["otoc_std"] = fields["commutator_std"] / 2
    if reading["has_correlators"]:
        fields = {name: one for name, one in fields.items() if name not in _OF_TELEPORTATION}
    else:
        fields["pauli_otoc"], fields["pauli_otoc_std"] = tables
    metadata = {"shots": min(executions), "executions": sum(executions)}
    metadata |= {**_described(reading, everything), "commutator_covariance": covariance}
    if (gains > 1).any():
        metadata["noise_gain"] = gains.reshape(shape)
    # An algorithm that averages the estimates reports the missing ones itself.
    if not reading["is_pooled"] and (missing := np.isnan(fields["otoc"]).sum()):
        cause = metadata.get("cause", _NO_SIGNAL if reading["is_mitigated"] else _NO_SURVIVOR)
        warnings.warn(
            f"In pub {reading['pub']}, otoc is NaN for {missing} of {size} estimates: {cause}",
            ButterflyWarning,
            stacklevel=caller_level(),
        )
    shaped = {name: array.reshape(shape + array.shape[1:]) for name, array in fields.items()}
    return PubResult(DataBin(**shaped, shape=shape), metadata)


def _notes(pieces: Sequence[Piece]) -> Notes:
    """Return what the circuits' tags say, with the mean gain of the folded ones that ran."""
    said = {key: tag[key] for tag, _, _ in pieces for key in Notes._fields if key in tag}
    folded = [(tag["gain"], bits.size) for tag, bits, _ in pieces if tag.get("gain", 1) > 1]
    gains, weights = zip(*folded or [(1.0, 1)], strict=True)
    return Notes(**said)._replace(gain=float(np.average(gains, weights=weights)))


def _estimates(
    reading: Mapping[str, Any], experiment: dict, pieces: list[tuple[dict, Piece]], notes: Notes
) -> Estimates:
    simulated = [metadata for _, (_, _, metadata) in pieces]
    variance, bias = (
        reduce(np.maximum, [np.asarray(one.get(key, 0.0)) for one in simulated])
        for key in (VARIANCE_KEY, BIAS_KEY)
    )
    signs = outcome_signs(experiment["bases"], (reading["pair"] or [0, 1, 2, 3])[1:])
    samples, is_mitigated = counted(experiment, pieces), reading["is_mitigated"]
    return estimate(samples, signs, notes, is_mitigated=is_mitigated, variance=variance, bias=bias)


def _pauli_tables(found: Estimates, reading: Mapping[str, Any]) -> np.ndarray:
    """Return the single OTOCs and their errors, each indexed [probe, V, W]."""
    tables = np.full((2, len(found.entries), 4, 4), np.nan)
    if reading["pair"]:
        tables[:, :, *reading["pair"]] = (
            1 - found.commutator / 2,
            found.covariance.diagonal() ** 0.5 / 2,
        )
    elif not reading["has_correlators"]:
        tables[..., 1:] = found.entries, found.entries_std
        # A Pauli commutes with the identity, unless the whole table is lost.
        tables[..., 0] = [[[1]], [[0]]] + 0 * found.entries[:, :1, 0]
        # In a state, W is the kick and V is read.
        return tables.swapaxes(2, 3) if reading["has_state"] else tables
    return tables


def _described(reading: Mapping[str, Any], pieces: Sequence[Piece]) -> dict[str, Any]:
    """Return the circuits' size, and how they were shortened, mitigated and simulated."""
    tags, _, simulated = zip(*pieces, strict=True)
    gain, is_echo = max(tag.get("gain", 0) for tag in tags), reading["copies"] == 1
    words = sorted({experiment["form"] for experiment in reading["experiments"]})
    words += ["echo"] * is_echo + ["twirled"] * (gain > 0) + ["extrapolated"] * (gain > 1)
    words += sorted({one[METHOD_KEY] for one in simulated if METHOD_KEY in one})
    found = {key: max(tag[key] for tag in tags) for key in ("num_qubits", "two_qubit_gates")}
    if cause := max(one.get(CAUSE_KEY, "") for one in simulated):
        found["cause"] = cause
    if is_echo:
        has_table = not (reading["has_state"] or reading["has_correlators"])
        found |= {"copies": 1, "f_epr": "computed from the table" if has_table else "none"}
    return found | {"method": ", ".join(words)}
