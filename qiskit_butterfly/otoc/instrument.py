"""The interface through which a velocity uses an estimator. None of this is public."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import SeedSequence
from qiskit.primitives import PrimitiveResult

from qiskit_butterfly.core.gates import Step, fuse
from qiskit_butterfly.core.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

from .estimator import YKYOTOC
from .execution.billing import JOB_OVERHEAD, Billing
from .execution.ledger import Ledger
from .mitigation.budget import best_folds, expected_errors, is_resolved, noise_of_damping
from .protocol.pruning import SourceCone
from .terms import Pool, Terms
from .transpilation.forecast import damping_of
from .transpilation.interactions import native_cost

# The standard deviation of C = 0.1 from one noise-free shot. With two copies it is √(C (2 − C)),
# and an echo, which reads one correlator a shot, has about 1.5 times that variance.
_IDEAL_NOISE = {1: 0.54, 2: 0.44}
# What is sent grows with the shots. It is forecast at these, and interpolated between them.
_SHOT_LEVELS = [2**power for power in range(4, 32)]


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
        signal: The calibration row of each; NaN if the device is unknown.
        ratio: The further damping, at worst, of the part of each that reaches the source.
        noise: The standard deviation of each from one shot, at C = 0.1.
        seconds: The time of one execution of each; NaN if it is unknown.
        billing: How the sampler rounds the shots.
        repeats: The parameter sets, among which an estimate's shots are shared.
        shares_circuits: Whether several probes are read in one circuit.
        advice: As in an estimator's plan.
        loads: The parameter sets and the bytes of each, indexed [estimate, shot level, 2]. None if
            nothing is sent.
    """

    signal: np.ndarray
    ratio: np.ndarray
    noise: np.ndarray
    seconds: np.ndarray
    billing: Billing
    repeats: int
    shares_circuits: bool
    advice: str = ""
    loads: np.ndarray | None = None
    overhead = JOB_OVERHEAD

    @classmethod
    def of_no_device(cls, count: int, copies: int) -> Forecast:
        """Return the forecast for the ideal simulator."""
        unknown, noise = np.full(count, np.nan), np.full(count, _IDEAL_NOISE[copies])
        return cls(unknown, unknown, noise, unknown, Billing(), 1, copies == 2)

    def interpolated(self, times: np.ndarray, own_times: np.ndarray) -> Forecast:
        """Interpolate to ``times`` a forecast that was made at ``own_times``."""
        signal, ratio, noise = (
            np.exp(np.interp(times, own_times, np.log(np.maximum(values, 1e-6))))
            for values in (self.signal, self.ratio, self.noise)
        )
        seconds = np.interp(times, own_times, self.seconds)
        loads = self.loads
        if loads is not None:
            loads = np.apply_along_axis(lambda own: np.interp(times, own_times, own), 0, loads)
        return replace(self, signal=signal, ratio=ratio, noise=noise, seconds=seconds, loads=loads)

    def sent(self, indices: list[int], shots: int) -> np.ndarray:
        """Return the parameter sets and the bytes that these estimates send with so many shots."""
        if self.loads is None:
            return np.zeros(2)
        loads = self.loads[indices]
        total = loads.max(axis=0) if self.shares_circuits else loads.sum(axis=0)
        return np.array([np.interp(shots, _SHOT_LEVELS, column) for column in total.T])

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
        return np.maximum(self.noise[indices] ** 2 + change, 1e-3)


class Instrument:
    """All that a velocity asks of an estimator: its queue, capacity, seeds and job ids.

    Attributes:
        seed: The estimator's.
        has_queue: Whether jobs wait in a Runtime queue, so that it pays to submit many at once.
        max_scrambled_sites: The most sites that a built-in simulator can run for any circuit.
        is_ideal: Whether it is the default simulator, on which gates bring no noise.
        may_be_noisy: False only for a simulator that is known to have no noise.
        copies: The estimator's.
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
        self.is_ideal = platform.simulator is not None and platform.backend is None
        self.may_be_noisy = platform.may_be_noisy
        self.pool = Pool(1)

    def pooled(self, shots: int, std: float, level: float) -> Instrument:
        """Return a copy for averages of that precision. The arguments are those of a ``Pool``."""
        other = copy(self)
        other.pool = Pool(max(shots, 1), std, level)
        return other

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
    ) -> PrimitiveResult:
        """Submit what the earlier jobs lack, report to the ledger, and wait for the result.

        The pubs go through the estimator's public ``run``, so that a subclass sees them.

        Raises:
            OverBudget: If the ledger refuses the executions.
        """
        # Spawning changes a SeedSequence, and the caller's must give the same numbers again.
        seed = SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
        terms = Terms(seed, ledger or Ledger(), self.pool, list(job_ids) if self.has_queue else [])
        pubs, run = terms.attach(pubs), self._estimator.run
        if getattr(run, "__func__", None) is not YKYOTOC.run and not terms.job_ids:
            # A subclass may split the list, and must not buy a part of what is over budget.
            packed = self._engine.design(self._engine.coerce(pubs))
            terms.ledger.approve(sum(map(packed.executions, packed.jobs)))
        try:
            result = run(pubs).result()
        finally:
            terms.have_ended = True
        if not terms.were_used:
            warnings.warn(
                "The estimator's run method dropped the seed and the record of paid jobs. So the "
                "numbers may not repeat, shots that it adds escape max_shots, and a resumed run "
                "buys its last jobs again. Hand YKYOTOC.run each pub's sites object, or a circuit "
                "with the metadata of the pub's own.",
                ButterflyWarning,
                stacklevel=caller_level(),
            )
        return result

    def forecast(self, pubs: list[tuple[Any, tuple[int, int]]]) -> Forecast:
        """Forecast pubs of one estimate each, of which the last is the widest. Submit nothing."""
        engine, (widest, _) = self._engine, pubs[-1]
        engine.refresh()
        packed = engine.design(engine.coerce(Terms(pool=self.pool).attach(pubs)))
        plan, target = engine.plan(packed), engine.compiler.target
        is_mitigated = engine.options.mitigation and self.may_be_noisy
        ratio, noise, seconds = [], [], []
        for settings in (experiment.settings for experiment in packed.experiments):
            damping = damping_of(settings[0].protocol, settings[0].compiled, target)
            folds = best_folds(damping, self.copies, self.pool.shots, self.pool) * is_mitigated
            variance, _ = expected_errors(damping, self.copies, folds, self.pool.shots, self.pool)
            ratio.append(damping.worst_ratio()[0] if target else np.nan)
            noise.append(np.sqrt(variance[0]))
            each = np.array([packed.billing.shot_seconds(one.circuit) for one in settings], float)
            seconds.append(np.average(each, weights=[one.repeats for one in settings]))
        together = engine.design(engine.coerce([(widest, [sites for _, sites in pubs[-2:]])]))
        return Forecast(
            np.array(plan.signal),
            np.array(ratio),
            np.array(noise if target else [_IDEAL_NOISE[self.copies]] * len(pubs)),
            np.array(seconds),
            packed.billing,
            sum(setting.repeats for setting in packed.experiments[-1].settings),
            len(together.experiments) == 1,
            plan.advice,
            np.array([packed.sent_at(one, _SHOT_LEVELS) for one in packed.experiments]),
        )
