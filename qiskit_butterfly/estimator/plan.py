"""What a run would cost."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_butterfly.devices.jobs.billing import JOB_OVERHEAD
from qiskit_butterfly.devices.layout.forecast import damping_of
from qiskit_butterfly.otoc.mitigation.budget import (
    MIN_SIGNAL,
    Pool,
    best_folds,
    expected_errors,
    is_resolved,
    shot_variance,
)
from qiskit_butterfly.otoc.protocol.experiments import METADATA_KEY, Setting

from .packed_run import PackedRun

# The echo is advised if it keeps this many times the signal of two copies. It reads one correlator
# a shot and not three, and about this factor makes up for its larger shot noise.
_ECHO_ADVANTAGE = 1.25
# A plan asks whether this commutator, the default threshold of a front, would be resolved.
_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class OTOCPlan:
    """What :meth:`YKYOTOC.run` would submit, and what is likely to come of it.

    Attributes:
        circuits: The circuits as the sampler would get them, calibrations and folded ones included.
        num_qubits: The most qubits that one circuit uses.
        two_qubit_gates: The most gates on two or more qubits in one circuit, before folding.
        depth: The largest depth, before folding.
        executions: The shots of all circuits together, as the sampler's options round them.
        num_jobs: The number of sampler jobs.
        device_time: Estimated seconds of device use, without the queue. ``None`` if the device or
            its timings are unknown.
        signal: For each pub, an array of its shape: the calibration row that the device's errors
            are likely to leave. NaN if the device is unknown.
        keeps_signal: For each pub, an array of its shape: whether a commutator of 0.1 is likely to
            be resolved with the shots asked for. An unknown device counts as free of noise.
        advice: A sentence if the echo, ``copies=1``, would keep much more signal; else empty.
        parameter_sets: The sets of parameter values in all jobs. A device takes time to load each,
            which IBM does not document and ``device_time`` leaves out.
        payload: The bytes that all jobs would send, at most. IBM takes 300 MB a job.
    """

    circuits: tuple[QuantumCircuit, ...] = field(repr=False)
    num_qubits: int
    two_qubit_gates: int
    depth: int
    executions: int
    num_jobs: int
    device_time: float | None
    signal: tuple[np.ndarray, ...]
    keeps_signal: tuple[np.ndarray, ...]
    advice: str = ""
    parameter_sets: int = 0
    payload: int = 0

    def __str__(self) -> str:
        kept = sum(int(array.sum()) for array in self.keeps_signal)
        rows = {
            "circuits": f"{len(self.circuits):,}",
            "qubits": self.num_qubits,
            "two-qubit gates": f"{self.two_qubit_gates:,}",
            "depth": f"{self.depth:,}",
            "executions": f"{self.executions:,}",
            "parameter sets": f"{self.parameter_sets:,}",
            "payload": f"at most {self.payload / 1e6:,.2f} MB",
            "jobs": self.num_jobs,
            "device time": "unknown" if self.device_time is None else f"{self.device_time:,.0f} s",
            "likely to keep a signal": f"{kept} of {sum(a.size for a in self.signal)} estimates",
        }
        return table_of(rows, self.advice)


def table_of(rows: dict[str, Any], advice: str) -> str:
    """Return a plan as it is printed."""
    return "\n".join([*(f"{name:<25}{value}" for name, value in rows.items()), advice]).rstrip()


def plan_of(packed: PackedRun, advice: str = "") -> OTOCPlan:
    """Add up what a run's jobs would cost."""
    settings = packed.settings
    blocks = [block for job in packed.jobs for block in job]
    seconds = JOB_OVERHEAD * len(packed.jobs) + sum(
        (packed.billing.shot_seconds(block.setting.circuit) or np.nan) * packed.executions([block])
        for block in blocks
    )
    signals, keeps_signal = [], []
    for (pub, own), (signal, ratio, _) in zip(packed.by_pub, forecast_of(packed), strict=True):
        variance = shot_variance(np.nan_to_num(signal, nan=1), own[0].protocols[0].copies)
        is_kept = is_resolved(np.minimum(signal, ratio), np.sqrt(variance / pub.shots), _LEVEL)
        signals.append(signal.reshape(pub.shape))
        keeps_signal.append(is_kept.reshape(pub.shape))
    return OTOCPlan(
        circuits=tuple(map(_tagged, settings)),
        num_qubits=max((setting.tag["num_qubits"] for setting in settings), default=0),
        two_qubit_gates=max((setting.tag["two_qubit_gates"] for setting in settings), default=0),
        depth=max((s.circuit.depth() for s in settings if s.tag["gain"] == 1), default=0),
        executions=packed.executions(blocks),
        num_jobs=len(packed.jobs),
        parameter_sets=sum(len(block.sets) for block in blocks),
        payload=sum(
            packed.billing.payload(block.setting.circuit, len(block.sets)) for block in blocks
        ),
        device_time=None if np.isnan(seconds) else seconds,
        signal=tuple(signals),
        keeps_signal=tuple(keeps_signal),
        advice=advice,
    )


def _tagged(setting: Setting) -> QuantumCircuit:
    circuit = setting.circuit.copy()
    circuit.metadata = {METADATA_KEY: setting.tag}
    return circuit


def forecast_of(packed: PackedRun) -> list[np.ndarray]:
    """Forecast each pub's estimates from the device's calibration.

    Returns:
        For each pub, three rows with a column for each estimate: the signal; the further damping,
        at worst, of the part that reaches the source; and what noise adds to the variance of one
        shot's C, times the square of the signal. The first two are NaN if the device is unknown.
    """
    target = packed.billing.target
    forecasts = [np.tile([[np.nan], [np.nan], [0]], len(pub.requests)) for pub, _ in packed.by_pub]
    for (pub, experiments), found in zip(packed.by_pub, forecasts, strict=True):
        pool = pub.pool or Pool(pub.shots)
        for experiment in experiments if target else []:
            first = experiment.settings[0]
            copies = first.protocol.copies
            damping = first.damping or damping_of(first.protocol, first.compiled, target)
            folds = best_folds(damping, copies, pool.shots, pool) if first.damping else 0
            variance, _ = expected_errors(damping, copies, folds, pool.shots, pool)
            noise = variance * damping.signal() ** 2 - shot_variance(1, copies)
            by_string = np.array([damping.signal(), damping.worst_ratio(), noise.clip(0)])
            found[:, experiment.estimates] = by_string[:, experiment.strings]
    return forecasts


def advice_for(packed: PackedRun, design: Callable[..., PackedRun]) -> str:
    """Advise one copy if that would keep much more of what reaches the source at worst."""
    if {one.protocols[0].copies for one in packed.experiments} != {2}:
        return ""
    kept = [np.nan_to_num(signal * ratio, nan=1) for signal, ratio, _ in forecast_of(packed)]
    (pub, _), own = min(zip(packed.by_pub, kept, strict=True), key=lambda one: one[1].min())
    if _ECHO_ADVANTAGE * own.min() >= 1:
        return ""
    alone = replace(pub, requests=pub.requests[[own.argmin()]], shape=(), shots=10_000)
    ((signal, ratio, _),) = forecast_of(design([alone], copies=1))
    echo = (signal * ratio).item()
    if not echo > max(_ECHO_ADVANTAGE * own.min(), MIN_SIGNAL):
        return ""
    return (
        f"The echo, copies=1, would keep {echo:.0%} of the weakest signal, where two copies keep "
        f"{own.min():.0%}."
    )
