"""The checkpoints of earlier releases, translated into today's format."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.circuit.library import CYGate, DCXGate, ECRGate

from qiskit_butterfly.circuits.gate_files import decode_gates


def upgraded_checkpoint(
    path: Path, saved: dict[str, Any], identity: dict[str, dict[str, Any]], may_be_noisy: bool
) -> dict[str, Any]:
    """Bring the content of a checkpoint into today's format, and return it.

    Args:
        path: The file.
        saved: Its content.
        identity: The present run's. What an old file did not record is taken to agree with it.
        may_be_noisy: Whether the run's sampler may be noisy, so that its device error is unknown.
    """
    version, estimator = saved["format_version"], identity["estimator"]
    if version < 2:
        saved |= _missing_from_checkpoint_1(saved, identity, may_be_noisy)
    if version < 3:
        # Release 0.2 gave each member of an ensemble a pub of its own, with these shots.
        each = 64 if saved["estimator"]["platform"] == "ideal" else 2000
        for one in saved["pending"] + saved["finished"]:
            one.setdefault("executions", {})
            one["shots_per_member"] = each if "ensemble" in saved["problem"] else 0
        saved["measurements"] = [one | {"members": None} for one in saved["measurements"]]
    if version > 3:
        return saved
    # Format 3 held a hash of all Runtime's options, which vary by release.
    unrecorded = ["passes", "runtime_options"]
    if estimator["runtime_options"] is not None:
        unrecorded.append("options")
    saved["estimator"] |= {key: estimator[key] for key in unrecorded}
    saved |= {"probes": saved["problem"]["probes"], "notes": []}
    for one in (one for one in saved["pending"] if one["job_ids"]):
        one["reader"] = (
            f"Release 0.{version} of qiskit-butterfly can read them, from the checkpoint as it "
            f"left it, which is kept as {_kept_copy(path, version)}."
        )
    if fault := _known_fault(saved):
        saved["measurements"] = []
        saved["notes"].append(
            f"Releases up to 0.3 measured {fault} wrongly. The checkpoint's executions count as "
            "spent, and its measurements are left out. They are kept in "
            f"{_kept_copy(path, version)}."
        )
    return saved


def _known_fault(saved: dict[str, Any]) -> str | None:
    """Return what makes the measurements of an old checkpoint wrong, if anything does."""
    problem = saved["problem"]
    # Members that the estimator drew lacked their last random gates, which a single pair shows.
    were_drawn = any(one["shots_per_member"] == 0 for one in saved["finished"])
    if were_drawn and "ensemble" in problem and "paulis" in problem:
        return "single pairs of Paulis in such an ensemble"
    # Aer's sampler transposed these gates.
    transposed = [gate().to_matrix() for gate in (ECRGate, DCXGate, CYGate)]
    circuits = [problem["period"]] if problem.get("period") else problem.get("steps") or []
    pairs = [step.matrix for one in circuits for step in decode_gates(one) if len(step.sites) == 2]
    is_affected = any(np.allclose(matrix, gate) for matrix in pairs for gate in transposed)
    if is_affected and saved["estimator"]["platform"] == "SamplerV2":
        return "ECR, DCX and CY gates on Aer's sampler"
    return None


def _kept_copy(path: Path, version: int) -> Path:
    """Copy an old checkpoint before it is rewritten, and return the copy's path."""
    copy = Path(f"{path}.format-{version}")
    if not copy.exists():
        for suffix in ".gates", ".jobs":
            if Path(f"{path}{suffix}").exists():
                shutil.copytree(f"{path}{suffix}", f"{copy}{suffix}", dirs_exist_ok=True)
        shutil.copyfile(path, copy)
    return copy


def _missing_from_checkpoint_1(
    saved: dict[str, Any], identity: dict[str, dict[str, Any]], may_be_noisy: bool
) -> dict[str, Any]:
    unrecorded = {"options", "other_options", "term_order", "weighs_noise"}
    # Release 0.1 knew only two copies.
    parts = {
        part: {
            key: value if key in unrecorded else {"copies": 2, **saved[part]}.get(key)
            for key, value in expected.items()
        }
        for part, expected in identity.items()
    }
    measurements = [
        one | {"device_error": [None if may_be_noisy else 0.0] * len(one["commutator"])}
        for one in saved["measurements"]
    ]
    spent = sum(one["executions"] for one in measurements)
    return parts | {"measurements": measurements, "executions": spent}
