"""What a velocity would cost, from a trial run of the search on a typical front."""

from dataclasses import dataclass

import numpy as np

from qiskit_butterfly.estimator.instrument import Forecast
from qiskit_butterfly.fronts.arrival import SATURATION

from .evolution import Evolution
from .measuring import affordable, one_member
from .problem import Problem
from .run import Settings, prepared
from .search.rounds import next_round
from .table import Measurement, Request, Table

# In XY and Ising chains, C takes about this share of one bond's typical time to rise to 0.1, and
# that duration grows with this power of the distance.
_RISE, _BROADENING = 0.45, 0.45
# Signals fall smoothly with depth, so circuits are compiled at only this many probes.
_MOST_COMPILED = 8


@dataclass(frozen=True, eq=False)
class VelocityPlan:
    """What :meth:`ButterflyVelocity.estimate` is likely to cost.

    It holds for a front of ordinary speed, on a device that is as good as its calibration says.

    Attributes:
        executions: The shots of all circuits together; at most ``max_shots``.
        num_jobs: The number of sampler jobs.
        rounds: How often the search waits for results before it goes on.
        device_time: Seconds of device use, without the queue. ``None`` if the device or its timings
            are unknown.
        precision: The relative shot noise that those executions would reach. NaN if they would
            give no velocity.
        probes: The sites that would be watched.
        signal: For each, the calibration row that the device's errors are likely to
            leave when the front arrives. NaN if the device is unknown.
        keeps_signal: For each, whether its share of ``max_shots`` is likely to resolve the front.
        advice: A sentence if the echo, ``copies=1``, would keep much more signal; else empty.
        parameter_sets: The sets of parameter values in all jobs. A device takes time to load each,
            which IBM does not document and ``device_time`` leaves out.
        payload: About the most bytes that all jobs would send. Both are 0 on the ideal simulator.
    """

    executions: int
    num_jobs: int
    rounds: int
    device_time: float | None
    precision: float
    probes: np.ndarray
    signal: np.ndarray
    keeps_signal: np.ndarray
    advice: str = ""
    parameter_sets: int = 0
    payload: int = 0

    def __str__(self) -> str:
        lost = self.probes[~self.keeps_signal].tolist()
        kept = f"{self.keeps_signal.sum()} of {len(self.probes)} probes"
        rows = {
            "executions": f"{self.executions:,}",
            "parameter sets": f"{self.parameter_sets:,}",
            "payload": f"{self.payload / 1e6:,.2f} MB",
            "jobs": self.num_jobs,
            "rounds": self.rounds,
            "device time": "unknown" if self.device_time is None else f"{self.device_time:,.0f} s",
            "precision": "no velocity" if np.isnan(self.precision) else f"{self.precision:.2%}",
            "likely to keep a signal": kept + f", but not {lost}" * bool(lost),
        }
        lines = [f"{name:<25}{value}" for name, value in rows.items()]
        return "\n".join([*lines, self.advice]).rstrip()


class _TypicalFront:
    """A front that is known from the bonds' strengths alone: √C rises in a line, and saturates."""

    def __init__(self, problem: Problem) -> None:
        hops, typical = problem.layout.hops, problem.timing.typical
        self.connected = np.flatnonzero(np.isfinite(typical))
        hops, typical = (np.nan_to_num(values, posinf=1e9) for values in (hops, typical))
        self._crossings = problem.timing.origin + typical * (1 - _RISE / hops)
        self._rises = _RISE * typical / hops * hops**_BROADENING

    def commutator(self, time: float) -> np.ndarray:
        heights = np.maximum(1 + (time - self._crossings) / self._rises, 0)
        return -SATURATION * np.expm1(-0.1 * heights**2 / SATURATION)

    def arrivals(self, level: float) -> np.ndarray:
        height = np.sqrt(-10 * SATURATION * np.log1p(-min(level / SATURATION, 0.95)))
        return self._crossings + (height - 1) * self._rises


def plan_velocity(settings: Settings, problem: Problem) -> VelocityPlan:
    """Run the search against a typical front, with the noise that the device's errors suggest."""
    instrument, aims = prepared(settings, problem)
    front, table = _TypicalFront(problem), Table(len(problem.probes))
    forecast = _forecast(settings, problem, front)
    rounds = num_jobs = 0
    seconds, sent = 0.0, np.zeros(2)
    while True:
        found, wanted = next_round(problem, table, aims)
        if not (requests := affordable(wanted, aims, aims.max_shots - table.executions)):
            break
        rounds += 1
        count = len(problem.dynamics.members) or 1
        loads = count * np.array([forecast.sent(one.time, one.shots // count) for one in requests])
        loads *= [[1 if forecast.shares_circuits else len(one.probes)] for one in requests]
        sent += loads.sum(axis=0)
        # Requests with equal shots share their jobs where those wait in a queue.
        labels = [one.shots for one in requests] if aims.has_queue else range(len(requests))
        payloads = np.bincount(np.unique(labels, return_inverse=True)[1], loads[:, 1])
        num_jobs += int(np.ceil(payloads / forecast.billing.max_bytes).clip(1).sum())
        for request in requests:
            table.add(measurement := _imagined(request, front, forecast, problem.share_of_pairs))
            seconds += measurement.executions * forecast.seconds_at(request.time)
    fit = found.fit(found.workable(aims.fit))
    return VelocityPlan(
        executions=min(table.executions, aims.max_shots),
        num_jobs=num_jobs,
        rounds=rounds,
        device_time=None if np.isnan(seconds) else float(seconds + num_jobs * forecast.overhead),
        precision=np.nan if fit is None else fit.velocity_std / fit.velocity,
        probes=np.array(problem.probes),
        signal=forecast.signal,
        keeps_signal=forecast.keeps_signal(
            aims.max_shots // (4 * aims.num_payers(problem)), instrument.pool.level
        )
        & np.isin(range(len(problem.probes)), front.connected),
        advice=forecast.advice,
        parameter_sets=round(sent[0]),
        payload=round(sent[1]),
    )


def _forecast(settings: Settings, problem: Problem, front: _TypicalFront) -> Forecast:
    """Compile the circuits at a few probes' arrivals, and interpolate between those."""
    instrument, aims = prepared(settings, problem)
    arrivals = front.arrivals(instrument.pool.level)
    order = front.connected[np.argsort(arrivals[front.connected])]
    if instrument.is_ideal or not len(order):
        return Forecast.of_no_device(len(arrivals), instrument.copies, problem.state is None)
    chosen = order[np.unique(np.linspace(0, len(order) - 1, _MOST_COMPILED).round().astype(int))]
    evolution, pubs = Evolution(problem, settings.synthesis, instrument), []
    ensemble = problem.circuits.ensemble if problem.circuits else None
    for index in chosen:
        time, site = float(arrivals[index]), problem.probes[index]
        if problem.circuits:
            time = min(np.ceil(time), problem.circuits.last_time)
        circuit = one_member(problem, time) if ensemble else evolution.circuit(time, [site])
        sites = problem.probes if aims.reads_all else [site]
        pubs.append((circuit, [(problem.source, probe) for probe in sites]))
    drawn = None if aims.fewest_shots else ensemble
    return instrument.forecast(pubs, arrivals[chosen], arrivals, drawn)


def _imagined(
    request: Request, front: _TypicalFront, forecast: Forecast, share: float
) -> Measurement:
    """The front and the forecast are for the mean over all Paulis, which is ``share`` of C."""
    probes = list(request.probes)
    values = front.commutator(request.time)[probes]
    shots = forecast.billed(request.shots)
    variances = forecast.shot_variance(probes, values) / shots
    executions = shots * (1 if forecast.shares_circuits else len(probes))
    return Measurement(request, values / share, np.diag(variances) / share**2, executions, "")
