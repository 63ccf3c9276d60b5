"""The interface through which a velocity uses an estimator. None of this is public."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import SeedSequence
from qiskit.primitives import PrimitiveResult

from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.random_circuits import RandomCircuits
from qiskit_butterfly.devices.jobs.billing import JOB_OVERHEAD, Billing
from qiskit_butterfly.devices.jobs.ledger import Ledger
from qiskit_butterfly.devices.layout.compilers import MAX_DOUBLED_SITES
from qiskit_butterfly.devices.layout.forecast import damping_of
from qiskit_butterfly.devices.layout.interactions import native_cost
from qiskit_butterfly.otoc.members import Members
from qiskit_butterfly.otoc.mitigation.budget import (
    Pool,
    best_folds,
    expected_errors,
    is_resolved,
    noise_of_damping,
)
from qiskit_butterfly.otoc.protocol.pruning import SourceCone
from qiskit_butterfly.otoc.states import State
from qiskit_butterfly.simulators.local import STATE_OF_NO_EFFECT as STATE_OF_NO_EFFECT

from .abilities import keep_qiskit_serial_in_workers as keep_qiskit_serial_in_workers
from .ykyotoc import YKYOTOC

# The standard deviation of C = 0.1 from one noise-free shot. With two copies it is √(C (2 − C)),
# and an echo, which reads one correlator a shot, has about 1.5 times that variance.
_IDEAL_NOISE = {1: 0.54, 2: 0.44}
# What is sent grows with the shots. It is forecast at these, and interpolated between them.
_SHOT_LEVELS = [2**power for power in range(4, 32)]
# The most shots for a member of an ensemble, without and with noise. Members scatter as much as the
# mean of a few shots does without noise, or of 150 at a signal of 0.3. They get several times that,
# since a parameter set costs a device more time than a shot.
_SHOTS_FOR_A_MEMBER = {False: 64, True: 500}
# A velocity rests on about so many averages of C, near the crossings of its probes.
_POINTS_IN_A_FIT = 10


class OverBudget(Exception):
    """A run would take more executions than are left. Nothing was submitted."""

    def __init__(self, executions: int) -> None:
        super().__init__(executions)
        self.executions = executions


class Budget(Ledger):
    """A ledger that lets no run exceed the executions that are left."""

    def __init__(self, executions: int) -> None:
        super().__init__()
        self._executions = executions

    def approve(self, executions: int) -> None:
        """Raise :class:`OverBudget` if they are too many."""
        if executions > max(self.left, 0):
            raise OverBudget(executions)

    @property
    def left(self) -> int:
        """The executions that may still be bought."""
        return self._executions

    def close(self) -> None:
        """Delete any saved results, once their estimates are stored."""


@dataclass(frozen=True)
class Forecast:
    """What a device is likely to make of some estimates, from its calibration data.

    Attributes:
        signal: Each probe's calibration row when the front arrives; NaN if the device is unknown.
        ratio: The further damping, at worst, of the part of it that reaches the source.
        noise: The standard deviation of each probe's C from one shot, at C = 0.1.
        member_shots: The shots of each member at each probe's time, in a Clifford ensemble.
        shares_circuits: Whether the probes of one time are read in one circuit.
        times: Those at which circuits were compiled.
        seconds: The duration of one execution at each of them; NaN if it is unknown.
        loads: The parameter sets and the bytes that are sent, indexed [time, shot level, 2].
        billing: How the sampler rounds the shots.
        repeats: The parameter sets, among which an estimate's shots are shared.
        advice: As in an estimator's plan.
    """

    signal: np.ndarray
    ratio: np.ndarray
    noise: np.ndarray
    member_shots: np.ndarray
    shares_circuits: bool
    times: np.ndarray
    seconds: np.ndarray
    loads: np.ndarray
    billing: Billing
    repeats: int = 1
    advice: str = ""
    overhead = JOB_OVERHEAD

    @classmethod
    def of_no_device(cls, count: int, copies: int, shares_circuits: bool) -> Forecast:
        """Return the forecast for the ideal simulator."""
        unknown, noise = np.full(count, np.nan), np.full(count, _IDEAL_NOISE[copies])
        nothing = np.zeros((1, len(_SHOT_LEVELS), 2))
        return cls(
            unknown,
            unknown,
            noise,
            np.zeros(count),
            shares_circuits,
            np.zeros(1),
            unknown[:1],
            nothing,
            Billing(),
        )

    def seconds_at(self, time: float) -> float:
        """Return the duration of one execution."""
        return float(np.interp(time, self.times, self.seconds))

    def sent(self, time: float, shots: int) -> np.ndarray:
        """Return the parameter sets and the bytes that one circuit of that time sends."""
        at_times = [[np.interp(shots, _SHOT_LEVELS, row) for row in one.T] for one in self.loads]
        return np.array([np.interp(time, self.times, row) for row in np.transpose(at_times)])

    def billed(self, shots: int) -> int:
        """Return the executions of one estimate."""
        return self.billing.billed(max(shots // self.repeats, 1)) * self.repeats

    def keeps_signal(self, shots: int, level: float) -> np.ndarray:
        """Return, for each estimate, whether so many shots tell this level of C from zero."""
        variance = self.shot_variance(list(range(len(self.signal))), np.array(level))
        return is_resolved(
            np.minimum(self.signal, self.ratio), np.sqrt(variance / max(shots, 1)), level
        )

    def shot_variance(self, indices: list[int], commutators: np.ndarray) -> np.ndarray:
        """Return the variance of one shot. Without noise it is about C (2 − C)."""
        signal = np.nan_to_num(self.signal[indices], nan=1)
        change = (commutators * (2 - commutators) - 0.1 * 1.9) / signal**2
        # A Clifford member gives ±1 for its V and W, and runs again at a second gain.
        members = 4 * self.member_shots[indices] * commutators * (1.5 - commutators)
        return np.maximum(self.noise[indices] ** 2 + change + members, 1e-3)


class Instrument:
    """All that a velocity asks of an estimator: its queue, capacity, seeds and job ids.

    Attributes:
        seed: The estimator's.
        has_queue: Whether jobs wait in a Runtime queue, so that it pays to submit many at once.
        max_scrambled_sites: The most sites that a built-in simulator can run for any circuit.
        is_built_in: Whether one of this package's simulators runs the circuits.
        is_ideal: Whether it is the default simulator, on which gates bring no noise.
        may_be_noisy: False only for a simulator that is known to have no noise.
        copies: The estimator's, or one in a state.
        state: The initial state. ``None`` is infinite temperature.
        pair: V and W, if only their OTOC is measured.
        pool: The precision that the averages of its estimates will reach.
    """

    def __init__(self, estimator: YKYOTOC) -> None:
        self._estimator, self._engine = estimator, estimator.otoc_engine
        platform, options = self._engine.platform, self._engine.options
        self.seed, self.copies = estimator.seed, options.copies
        self.has_queue = platform.service() is not None
        self.max_scrambled_sites = (
            None
            if platform.simulator is None
            else platform.simulator.max_scrambled_sites(options.copies, options.reference_qubits)
        )
        self.is_built_in = platform.simulator is not None
        self.is_ideal = self.is_built_in and platform.backend is None
        self.may_be_noisy = platform.may_be_noisy
        self.pool = Pool(1)
        self.state: State | None = None
        self.pair: tuple[int, int] | None = None

    def observing(self, state: State | None, pair: tuple[int, int] | None) -> Instrument:
        """Return a copy that measures in that state, and only that pair of Paulis."""
        self._engine.check_state(state)
        other = copy(self)
        other.state, other.pair = state, pair
        if state is not None:
            simulator, other.copies = self._engine.platform.simulator, 1
            if simulator is not None:
                # A fake device also holds the qubit that reads V.
                held = simulator.max_scrambled_sites(1, False)
                other.max_scrambled_sites = held - (not self.is_ideal)
        return other

    def pooled(self, shots: int, std: float, level: float) -> Instrument:
        """Return a copy for averages of that precision. The arguments are those of a ``Pool``."""
        other = copy(self)
        other.pool = Pool(max(shots, 1), std, level, _POINTS_IN_A_FIT)
        return other

    def reads_all_probes(self, num_sites: int, is_clifford: bool) -> bool:
        """Whether further probes of a circuit cost no executions, and a simulator little time."""
        simulator = self._engine.platform.simulator
        if self.state is not None:
            return False
        if self.copies == 2:
            return self.is_ideal and is_clifford and num_sites > MAX_DOUBLED_SITES
        return simulator is None or is_clifford or num_sites <= simulator.quick_sites

    def draws_members(self, ensemble: RandomCircuits) -> bool:
        """Whether one pub can average over an ensemble, whose members are then its parameters."""
        if self.state is not None:
            return False
        if self._engine.platform.simulator is None:
            return self.copies == 1
        # A built-in simulator is quick enough only while the compiled circuit stays Clifford.
        is_own = self._engine.options.transpiler is None
        return ensemble.clifford and is_own and (self.is_ideal or self.copies == 1)

    @property
    def knows_its_noise(self) -> bool:
        """Whether a device's calibration tells how much signal each gate loses."""
        return self._damping_per_gate() > 0

    def noise_of(self, gates: Sequence[Step], source: int, probe: int) -> float:
        """Return how far the device is likely to move the commutator after these gates."""
        blocks = fuse(SourceCone(gates, source).towards([probe])[1])
        count = sum(native_cost(block.matrix) for block in blocks if len(block.sites) == 2)
        return noise_of_damping(count * self._damping_per_gate(), self.copies, self.pool)

    def _damping_per_gate(self) -> float:
        if not self.may_be_noisy:
            return 0.0
        return self._engine.compiler.damping_per_gate(self.copies)

    def describe(self) -> dict[str, Any]:
        """Return the options that decide what a run measures, the same in every process."""
        return self._engine.describe()

    def has_options(self, described: str) -> bool:
        """Whether the ``options`` of an earlier description stand for the present ones."""
        return self._engine.has_options(described)

    def is_in_open_session(self) -> bool:
        """Whether its jobs join a ``with Batch`` block, which other processes would not see."""
        return self._engine.platform.is_in_open_session()

    def measure(
        self,
        pubs: list[Any],
        seed: SeedSequence,
        ledger: Ledger | None = None,
        job_ids: Sequence[str] = (),
        ensemble: RandomCircuits | None = None,
    ) -> PrimitiveResult:
        """Submit what the earlier jobs lack, report to the ledger, and wait for the result.

        The pubs go through the estimator's public ``run``, so that a subclass sees them. With an
        ``ensemble``, each pub's circuit is one member, and the estimates are the means over all.

        Raises:
            OverBudget: If the ledger refuses the executions.
        """
        # Spawning changes a SeedSequence, and the caller's must give the same numbers again.
        seed = SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
        own = self._pubs(pubs, self._members(ensemble, seed))
        return self._engine.run(
            own, job_ids if self.has_queue else (), seed=seed, ledger=ledger
        ).result()

    def _pubs(self, pubs: list[Any], members: Members | None) -> list[Any]:
        own = {"state": self.state, "pair": self.pair, "members": members, "pool": self.pool}
        return [replace(pub, **own) for pub in self._engine.coerce(pubs)]

    def _members(self, ensemble: RandomCircuits | None, seed: SeedSequence) -> Members | None:
        if ensemble is None:
            return None
        shots = _SHOTS_FOR_A_MEMBER[self.may_be_noisy]
        return Members(ensemble.gate, ensemble.clifford, tuple(seed.generate_state(4)), shots)

    def forecast(
        self,
        pubs: list[tuple[Any, list[tuple[int, int]]]],
        times: np.ndarray,
        arrivals: np.ndarray,
        ensemble: RandomCircuits | None = None,
    ) -> Forecast:
        """Forecast each probe at its arrival, from pubs at a few ``times``. Submit nothing.

        Each pub holds either every probe, or the one that the front reaches at its time.
        """
        engine, pool = self._engine, self.pool
        engine.refresh()
        members = self._members(ensemble, SeedSequence(0))
        packed = engine.design(self._pubs(pubs, members))
        target, is_mitigated = (
            engine.compiler.target,
            engine.options.mitigation and self.may_be_noisy,
        )
        by_probe = np.ones((3, len(pubs), len(pubs[0][1])))
        seconds, loads = np.zeros(len(pubs)), np.zeros((len(pubs), len(_SHOT_LEVELS), 2))
        member_shots = np.zeros(len(pubs))
        for one in packed.experiments:
            protocol = one.settings[0].protocol
            if members and members.clifford:
                member_shots[one.pub] = members.shots(len(protocol.steps))
            damping = damping_of(protocol, one.settings[0].compiled, target)
            folds = best_folds(damping, self.copies, pool.shots, pool) * is_mitigated
            variance, _ = expected_errors(damping, self.copies, folds, pool.shots, pool)
            found = np.array([damping.signal(), damping.worst_ratio(), np.sqrt(variance)])
            by_probe[:, one.pub, one.estimates] = found[:, one.probes]
            each = np.array([packed.billing.shot_seconds(s.circuit) for s in one.settings], float)
            seconds[one.pub] = np.average(each, weights=[s.repeats for s in one.settings])
            loads[one.pub] += packed.sent_at(one, _SHOT_LEVELS)
        if packed.billing.target is None:
            by_probe.T[:] = np.nan, np.nan, _IDEAL_NOISE[self.copies]
        logs = np.log(np.broadcast_to(by_probe, (3, len(pubs), len(arrivals))).clip(1e-6))
        signal, ratio, noise = np.exp(
            [
                [np.interp(time, times, row) for time, row in zip(arrivals, one.T, strict=True)]
                for one in logs
            ]
        )
        last_two = [(pubs[-1][0], [sites[0] for _, sites in pubs[-2:]])]
        is_echo = self.copies == 1
        return Forecast(
            signal,
            ratio,
            noise,
            np.interp(arrivals, times, member_shots),
            self.state is None
            and (is_echo or len(engine.design(engine.coerce(last_two)).experiments) == 1),
            times,
            seconds,
            loads,
            packed.billing,
            sum(setting.repeats for setting in packed.experiments[-1].settings),
            "" if is_echo else engine.plan(packed.pubs).advice,
        )
