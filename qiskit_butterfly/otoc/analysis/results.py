"""From the bits of a pub's circuits to its result.

A *reading* holds, as plain JSON values, all that is needed for that beside the bits. A checkpoint
saves it with each pending job, so a later release can read the job without building its circuits.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from ..mitigation.correction import Notes
from ..protocol.experiments import BIAS_KEY, CAUSE_KEY, METHOD_KEY, VARIANCE_KEY
from ..pubs import Pub
from ..tasks import Experiment
from .counting import Piece, counted, outcome_signs
from .statistics import estimate

_ONLY_FOR_SITES = ("f_epr", "acceptance", "pauli_otoc")
_NO_SURVIVOR = "no shot survived post-selection. Use more shots or a shorter circuit."
_NO_SIGNAL = (
    "the signal is lost. Noise has erased the calibration or left too little to correct, or there "
    "are too few shots to resolve it. Use more shots or a shorter circuit."
)


def reading_of(
    index: int, pub: Pub, experiments: Sequence[Experiment], is_mitigated: bool
) -> dict[str, Any]:
    """Return the JSON values that turn the bits of a pub's experiments into its result."""
    return {
        "shape": list(pub.shape),
        "pub": index,
        "copies": experiments[0].protocols[0].copies,
        "is_mitigated": is_mitigated,
        "has_correlators": bool(pub.correlators),
        "has_state": pub.state is not None,
        "pair": pub.pair and list(pub.pair),
        "is_pooled": pub.pool is not None,
        "experiments": [_experiment_entry(experiment) for experiment in experiments],
        "sets": {s.tag["fingerprint"]: s.repeats for one in experiments for s in one.settings},
    }


def _experiment_entry(experiment: Experiment) -> dict[str, Any]:
    protocol = experiment.protocols[0]
    return {
        "estimates": experiment.estimates.tolist(),
        "probes": experiment.strings.tolist(),
        "form": experiment.form,
        "rows": list(protocol.rows),
        "bases": list(protocol.bases),
        "read_bits": protocol.read_bits,
        "has_members": protocol.members is not None,
        "settings": [
            {
                "fingerprint": one.tag["fingerprint"],
                "groups": [list(map(list, group)) for group in one.bindings.groups],
                "rounds": one.bindings.rounds,
                "shares": [one.bindings.shares.start, one.bindings.shares.stop],
                "is_random": one.bindings.is_random,
                "is_twirled": one.twirl is not None,
                "is_readout": one.name == "readout",
                "num_bits": one.circuit.num_clbits,
                "state": one.state,
            }
            for one in experiment.settings
        ],
    }


def pub_result(reading: Mapping[str, Any], pieces: Mapping[str, Sequence[Piece]]) -> PubResult:
    """Return a pub's result, and warn of the estimates that are missing.

    Args:
        reading: From :func:`reading_of`.
        pieces: What came back, by fingerprint.
    """
    shape = tuple(reading["shape"])
    size = math.prod(shape)
    data: dict[str, np.ndarray] = {}
    covariance, gains = np.zeros((size, size)), np.ones(size)
    columns = reading["pair"][1:] if reading["pair"] else [1, 2, 3]
    runs = []
    for experiment in reading["experiments"]:
        run = [piece for one in experiment["settings"] for piece in pieces[one["fingerprint"]]]
        runs.append(run)
        notes = _notes(run)
        found, own = estimate(
            counted(experiment, run),
            outcome_signs(experiment["bases"], columns),
            notes,
            is_mitigated=reading["is_mitigated"],
            variance=_largest(run, VARIANCE_KEY),
            bias=_largest(run, BIAS_KEY),
        )
        where, probes = experiment["estimates"], experiment["probes"]
        for name, values in _as_asked(found, reading).items():
            data.setdefault(name, np.empty((size, *values.shape[1:])))[where] = values[probes]
        covariance[np.ix_(where, where)] = own[np.ix_(probes, probes)]
        gains[where] = notes.gain
    metadata = _metadata(reading, runs) | {"commutator_covariance": covariance}
    if (gains > 1).any():
        metadata["noise_gain"] = gains.reshape(shape)
    missing = np.isnan(data["otoc"]).sum()
    # An algorithm that averages the estimates reports the missing ones itself.
    if missing and not reading["is_pooled"]:
        cause = metadata.get("cause", _NO_SIGNAL if reading["is_mitigated"] else _NO_SURVIVOR)
        warnings.warn(
            f"In pub {reading['pub']}, otoc is NaN for {missing} of {size} estimates: {cause}",
            ButterflyWarning,
            stacklevel=caller_level(),
        )
    shaped = {name: array.reshape(shape + array.shape[1:]) for name, array in data.items()}
    return PubResult(DataBin(**shaped, shape=shape), metadata)


def _notes(run: Sequence[Piece]) -> Notes:
    """Return what the circuits' tags say, with the mean gain of the folded ones that ran."""
    said = {key: one.tag[key] for one in run for key in Notes._fields if key in one.tag}
    if folded := [one for one in run if one.is_folded]:
        gains = [one.tag["gain"] for one in folded]
        said["gain"] = np.average(gains, weights=[one.executions for one in folded])
    return Notes(**said)


def _largest(run: Sequence[Piece], key: str) -> np.ndarray:
    """Return the largest error of one kind that a simulator has reported for each string."""
    return reduce(np.maximum, [np.asarray(one.metadata.get(key, 0.0)) for one in run])


def _as_asked(data: dict[str, np.ndarray], reading: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Keep the fields that answer the pub, and index the single OTOCs by [probe, V, W]."""
    if reading["has_correlators"]:
        return {name: data[name] for name in data if not name.startswith(_ONLY_FOR_SITES)}
    if reading["pair"] or reading["has_state"]:
        # Only a whole table at infinite temperature tells how well a state is teleported.
        data |= {name: np.nan * data[name] for name in ("f_epr", "f_epr_std", "acceptance")}
    for name, with_identity in ("otoc", 1), ("otoc_std", 0):
        entries = data[f"pauli_{name}"]
        if reading["pair"]:
            table = np.full((len(entries), 4, 4), np.nan)
            table[:, *reading["pair"]] = data[name]
        else:
            table = np.insert(entries, 0, with_identity, axis=2)
            table[np.isnan(entries).all(axis=(1, 2))] = np.nan
            # In a state, W is the kick and V is read.
            table = table.swapaxes(1, 2) if reading["has_state"] else table
        data[f"pauli_{name}"] = table
    return data


def _metadata(reading: Mapping[str, Any], runs: Sequence[Sequence[Piece]]) -> dict[str, Any]:
    """Return the shots, the circuits' size, and the methods that were used."""
    pieces = [piece for run in runs for piece in run]
    executions = [sum(piece.executions for piece in run) for run in runs]
    metadata: dict[str, Any] = {
        "shots": min(executions),
        "executions": sum(executions),
        "num_qubits": max(one.tag["num_qubits"] for one in pieces),
        "two_qubit_gates": max(one.tag["two_qubit_gates"] for one in pieces),
    }
    method = sorted({experiment["form"] for experiment in reading["experiments"]})
    if reading["copies"] == 1:
        method.append("echo")
        has_f_epr = not (reading["has_state"] or reading["has_correlators"])
        metadata |= {"copies": 1, "f_epr": "computed from the table" if has_f_epr else "none"}
    if any(one["is_twirled"] for own in reading["experiments"] for one in own["settings"]):
        method.append("twirled")
    if any(one.is_folded for one in pieces):
        method.append("extrapolated")
    simulations = sorted({one.metadata[METHOD_KEY] for one in pieces if METHOD_KEY in one.metadata})
    method += dict.fromkeys(words for name in simulations for words in name.split(", "))
    if cause := max(one.metadata.get(CAUSE_KEY, "") for one in pieces):
        metadata["cause"] = cause
    return metadata | {"method": ", ".join(method)}
