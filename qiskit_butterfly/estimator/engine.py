"""The work behind the estimator: design the circuits, submit them, and find earlier jobs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, PrimitiveResult
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_butterfly.circuits.validation import checked_shots
from qiskit_butterfly.devices.jobs.batching import tag_of
from qiskit_butterfly.devices.jobs.checks import check_isa, check_rzz_angles, warn_if_slow_on_aer
from qiskit_butterfly.devices.jobs.description import digest
from qiskit_butterfly.devices.jobs.ledger import Ledger, collect, record, with_retries
from qiskit_butterfly.devices.jobs.replay import warn_of_replay
from qiskit_butterfly.devices.layout.compilers import Compiler, IdealCompiler, TranspilingCompiler
from qiskit_butterfly.devices.layout.device import DeviceCompiler
from qiskit_butterfly.otoc.pubs import Pub, coerce_pubs, in_state
from qiskit_butterfly.otoc.states import State

from .abilities import keep_qiskit_serial_in_workers
from .design import design
from .job import OTOCJob
from .packed_run import PackedRun
from .plan import OTOCPlan, plan_of
from .platforms import default_platform, platform_for

_ROUTABLE_GATES = ("u", "u3", "rz", "rx", "ry", "sx", "x", "cx", "cz", "ecr")


@dataclass(frozen=True)
class Options:
    """The checked arguments of :class:`YKYOTOC`, which describes them."""

    transpiler: Any
    transpiler_options: Mapping[str, Any]
    default_shots: int
    reference_qubits: bool
    mitigation: bool
    copies: int
    follow_layout: bool | None
    seed: int | None


class Engine:
    """Owns the options, the platform on which circuits run, and the compiler for that platform."""

    def __init__(self, sampler: BaseSamplerV2 | None, options: Options) -> None:
        self.options, self._sampler = options, sampler
        self.platform = default_platform(sampler, transpiled=options.transpiler is not None)
        self._compiler: Compiler | None = None
        self._seeds = None if options.seed is None else np.random.SeedSequence(options.seed)
        self._has_run = self._has_told_of_slowness = False
        # A private job gives its result only once, so a recovered result is kept.
        self._recovered = Ledger()

    def use_backend(self, backend: Any) -> None:
        """Run on a backend, or in a ``Batch`` or ``Session``, from now on."""
        self.platform, self._compiler = platform_for(backend, self._sampler), None

    @property
    def compiler(self) -> Compiler:
        """The compiler for the platform's present calibration."""
        self._compiler = compiler = self._compiler or self._choose_compiler()
        return compiler

    def refresh(self) -> None:
        """Fetch a real device's calibration, and choose qubits anew if it has changed."""
        if self.platform.refresh():
            self._compiler = None

    def describe(self) -> dict[str, Any]:
        """Return the options that decide what a run measures. Checkpoints save and compare this."""
        options, transpiler = self.options, self.options.transpiler
        return {
            "platform": self.platform.name,
            "transpiler": None if transpiler is None else type(transpiler).__name__,
            "reference_qubits": options.reference_qubits,
            "mitigation": options.mitigation,
            "copies": options.copies,
            "seed": options.seed,
            "options": digest(self.platform.describe(), options.transpiler_options),
        }

    def has_options(self, described: str) -> bool:
        """Whether these ``options`` of a description are today's, however the device is reached."""
        descriptions = self.platform.equivalent_descriptions()
        return described in {digest(one, self.options.transpiler_options) for one in descriptions}

    def coerce(self, pubs: Any, shots: int | None = None, initial_state: Any = None) -> list[Pub]:
        """Check a user's pubs, shots and state."""
        shots = self.options.default_shots if shots is None else checked_shots("shots", shots)
        follow_layout = self.options.follow_layout
        checked = in_state(coerce_pubs(pubs, shots, follow_layout), initial_state, follow_layout)
        for pub in checked:
            self.check_state(pub.state)
        return checked

    def check_state(self, state: State | None) -> None:
        """Raise if the platform is a device that could not prepare the state well."""
        if state and self.platform.backend is not None and self.platform.may_be_noisy:
            state.check_for_device()

    def design(
        self,
        pubs: list[Pub],
        results: Iterable[Any] = (),
        *,
        copies: int = 0,
        will_run: bool = False,
    ) -> PackedRun:
        """Choose the circuits, which include those of earlier ``results``, and pack them."""
        keep_qiskit_serial_in_workers()
        options = replace(self.options, copies=copies or self.options.copies)
        bought = {(tag_of(one) or {}).get("fingerprint", "") for job in results for one in job}
        designed = design(pubs, self.compiler, options, self.platform, bought, will_run=will_run)
        packed = PackedRun(pubs, *designed, self.platform.billing())
        if options.transpiler is not None and packed.billing.target is not None:
            circuits = (one.circuit for each in packed.experiments for one in each.settings)
            check_isa(circuits, packed.billing.target)
        return packed

    def plan(self, pubs: list[Pub]) -> OTOCPlan:
        """Add up what the pubs would cost."""
        self.refresh()
        return plan_of(self.design(pubs), lambda pub: self.design([pub], copies=1))

    def run(
        self,
        pubs: list[Pub],
        resume: Iterable[Any] = (),
        *,
        seed: np.random.SeedSequence | None = None,
        ledger: Ledger | None = None,
    ) -> OTOCJob:
        """Submit the circuits that earlier jobs lack, and report each job to the ledger."""
        earlier = self._finished("resume", resume, ledger or self._recovered)
        ledger = ledger or Ledger()
        self.refresh()
        packed = self.design(pubs, [result for _, result in earlier], will_run=True)
        ledger.results.update((job.job_id(), result) for job, result in earlier)
        wanted = packed.missing([result for _, result in earlier])
        ledger.approve(sum(map(packed.executions, wanted)))
        if replays := self._replays(packed):
            warn_of_replay()
        blocks = [block for job in wanted for block in job]
        if self.platform.runs_on_aer and not self._has_told_of_slowness:
            self._has_told_of_slowness = warn_if_slow_on_aer(blocks)
        self._has_run = True
        (seed,) = (seed or self._seeds or np.random.SeedSequence()).spawn(1)
        jobs = [job for job, _ in earlier]
        # A resumed run must not draw the randomisations of its earlier jobs again.
        rng = np.random.default_rng([*seed.generate_state(4), len(earlier)])
        if self.platform.service() is not None:
            check_rzz_angles(blocks, rng)
        submitting = self.platform.submit(wanted, seed, rng)
        try:
            for planned in wanted:
                if self.platform.simulator is None:
                    ledger.before_purchase()
                jobs.append(next(submitting))
                record(jobs[-1], packed.executions(planned), ledger)
        except BaseException as error:
            if jobs and self.platform.simulator is None:
                error.add_note(f"Already submitted: jobs {[job.job_id() for job in jobs]}.")
            raise
        return OTOCJob(packed, jobs, ledger, check_replay=self._sampler is not None and not replays)

    def recover(self, pubs: list[Pub], jobs: Iterable[Any]) -> PrimitiveResult:
        """Rebuild a result from finished jobs, or raise if some of its circuits are missing."""
        earlier = self._finished("jobs", jobs, self._recovered)
        results = [result for _, result in earlier]
        packed = self.design(pubs, results)
        if missing := packed.missing(results):
            raise ValueError(
                f"These pubs take {len(packed.jobs)} different jobs, and the finished ones "
                f"{[job.job_id() for job, _ in earlier]} lack {len(missing)}. Pass each job in "
                "job_ids, or submit only the rest with run(pubs, resume=jobs)."
            )
        return packed.result(results, check_replay=False)

    def _finished(self, name: str, jobs: Any, ledger: Ledger) -> list[tuple[Any, PrimitiveResult]]:
        """Wait for earlier jobs, and return those that succeed with their results."""
        if isinstance(jobs, str) or not isinstance(jobs, Iterable):
            raise TypeError(
                f"{name} must be a list of sampler jobs or ids, even if there is only one."
            )
        found = [self._look_up(job) if isinstance(job, str) else job for job in jobs]
        if len(set(ids := [job.job_id() for job in found])) < len(ids):
            raise ValueError(f"{name} holds {ids}. Pass each job once.")
        collect(found, ledger, skip_failed=True)
        results = ledger.results
        return [(job, results[job.job_id()]) for job in found if job.job_id() in results]

    def _look_up(self, job_id: str) -> Any:
        if (service := self.platform.service()) is None:
            raise ValueError(f"Only a Runtime service can look up the id {job_id!r}. Pass the job.")
        return with_retries(lambda: service.job(job_id))

    def _choose_compiler(self) -> Compiler:
        backend, width = self.platform.backend, self.platform.max_qubits
        simulated = self.platform.simulator is not None
        if self.options.transpiler is not None:
            return TranspilingCompiler(
                self.options.transpiler, self.options.transpiler_options, width, routes=True
            )
        if backend is None:
            return IdealCompiler() if simulated else Compiler(width)
        if backend.coupling_map is None:
            transpiler = generate_preset_pass_manager(1, backend, seed_transpiler=0)
            return TranspilingCompiler(transpiler, {}, width, routes=False)
        if any(len(qubits or ()) == 2 for qubits in backend.target.qargs or ()):
            return DeviceCompiler(backend.target, simulated=simulated)
        # An Aer simulator keeps its coupling map apart from its gates.
        basis = [name for name in _ROUTABLE_GATES if name in backend.target]
        transpiler = generate_preset_pass_manager(
            1, basis_gates=basis, coupling_map=backend.coupling_map, seed_transpiler=0
        )
        return TranspilingCompiler(transpiler, {}, backend.coupling_map.size(), routes=True)

    def _replays(self, packed: PackedRun) -> bool:
        """Whether the sampler's seed would give two circuits the same random numbers."""
        if not self.platform.has_fixed_seed:
            return False
        streams = len(packed.jobs)
        sampler = self._sampler
        wraps_aer = isinstance(sampler, BackendSamplerV2) and type(sampler.backend) is AerSimulator
        if not (wraps_aer or isinstance(sampler, AerSampler)):
            # Aer moves on to a new seed for each circuit of a job; the others do not.
            streams = sum(len(block.sets) for job in packed.jobs for block in job)
        return streams + self._has_run > 1
