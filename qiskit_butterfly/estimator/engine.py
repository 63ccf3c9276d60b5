"""The work behind the estimator: design the circuits, submit them, and find earlier jobs.

The way back from bits to C is ``OTOCJob.result``, ``packed_run.read`` and ``results.pub_result``.
"""

from collections.abc import Iterable
from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, PrimitiveResult
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator

from qiskit_butterfly.circuits.validation import checked_shots
from qiskit_butterfly.devices.jobs.checks import check_isa
from qiskit_butterfly.devices.jobs.description import digest, passes_of
from qiskit_butterfly.devices.jobs.ledger import Ledger, fetch
from qiskit_butterfly.devices.layout.compilers import Compiler, IdealCompiler, TranspilingCompiler
from qiskit_butterfly.devices.layout.device import DeviceCompiler
from qiskit_butterfly.otoc.pubs import Pub, coerce_pubs

from .abilities import keep_qiskit_serial_in_workers
from .design import Options, design
from .job import OTOCJob
from .packed_run import PackedRun, pieces_of, read
from .platforms import Platform, SimulatedPlatform, platform_for

_ROUTABLE_GATES = ("u", "u3", "rz", "rx", "ry", "sx", "x", "cx", "cz", "ecr")
# A sweep's threads share one compiler, whose caches and pass managers serve one circuit at a time.
_DESIGNING = Lock()


class Engine:
    """Owns the options, the platform on which circuits run, and the compiler for that platform.

    :class:`YKYOTOC` hands it a user's pubs, and ``velocity.measuring`` those of a velocity.
    """

    def __init__(self, sampler: BaseSamplerV2 | None, options: Options) -> None:
        self.options, self._sampler = options, sampler
        self.platform: Platform = SimulatedPlatform()
        if sampler is not None or options.transpiler is not None:
            # The built-in simulator takes only our own circuits, so a transpiler's go to Aer.
            self.platform = Platform(sampler, AerSimulator() if sampler is None else None)
        self._compiler: Compiler | None = None
        self.seed = self.platform.seed if options.seed is None else options.seed
        self._seeds = None if self.seed is None else np.random.SeedSequence(self.seed)
        # A private job gives its result only once, so a recovered result is kept.
        self._recovered = Ledger()

    def use_backend(self, backend: Any) -> None:
        """Run on a backend, or in a ``Batch`` or ``Session``, from now on."""
        self.platform, self._compiler = platform_for(backend, self._sampler), None

    @property
    def compiler(self) -> Compiler:
        """The compiler for the platform's present calibration."""
        self._compiler = compiler = self._compiler or _compiler_for(self.platform, self.options)
        return compiler

    def refresh(self) -> None:
        """Fetch a real device's calibration, and drop the compiler if it may be out of date."""
        # The caller may have changed a transpiler, so nothing that it has compiled is kept.
        if self.platform.refresh() or self.options.transpiler is not None:
            self._compiler = None

    def describe(self) -> dict[str, Any]:
        """Return the options that decide what a run measures. Checkpoints save and compare this."""
        options, transpiler = self.options, self.options.transpiler
        simulator, runtime = self.platform.describe()
        return {
            "platform": self.platform.name,
            "transpiler": None if transpiler is None else type(transpiler).__name__,
            "passes": passes_of(transpiler),
            "reference_qubits": options.reference_qubits,
            "mitigation": options.mitigation,
            "copies": options.copies,
            "seed": options.seed,
            "options": digest(simulator, options.transpiler_options),
            "runtime_options": runtime,
        }

    def coerce(self, pubs: Any, shots: int | None = None, initial_state: Any = None) -> list[Pub]:
        """Check a user's pubs, shots and state."""
        shots = self.options.default_shots if shots is None else checked_shots("shots", shots)
        return coerce_pubs(pubs, shots, self.options.follow_layout, initial_state)

    def design(self, pubs: list[Pub], results: Iterable[Any] = (), *, copies: int = 0) -> PackedRun:
        """Choose the circuits, which include those of earlier ``results``, and pack them."""
        keep_qiskit_serial_in_workers()
        platform = self.platform
        billing = platform.billing()
        options = replace(self.options, copies=copies or self.options.copies)
        bought = pieces_of(results)
        with _DESIGNING:
            by_pub = [
                design(*one, self.compiler, options, platform, bought) for one in enumerate(pubs)
            ]
        packed = PackedRun(pubs, by_pub, billing, options.mitigation)
        if options.transpiler is not None and billing.target is not None:
            circuits = (one.circuit for one in packed.settings)
            check_isa(circuits, billing.target, is_ibm=platform.service is not None)
        return packed

    def run(
        self,
        pubs: list[Pub],
        resume: Iterable[Any] = (),
        *,
        seed: np.random.SeedSequence | None = None,
        ledger: Ledger | None = None,
    ) -> OTOCJob:
        """Submit the circuits that the jobs in ``resume`` lack, and report each to the ledger.

        Raises:
            ForeignJob: If one of those jobs ran other circuits.
            OverBudget: If the ledger refuses the executions.
        """
        earlier = fetch(resume, self.platform.service, ledger or self._recovered)
        ledger = ledger or Ledger()
        ledger.results = earlier
        self.refresh()
        packed = self.design(pubs, earlier.values())
        wanted = packed.missing(earlier.values())
        ledger.approve(sum(map(packed.executions, wanted)), packed.readings)
        (seed,) = (seed or self._seeds or np.random.SeedSequence()).spawn(1)
        # A resumed run must not draw the randomisations of its earlier jobs again.
        rng = np.random.default_rng([*seed.generate_state(4), len(earlier)])
        submitting, jobs = self.platform.submit(wanted, seed, rng), []
        try:
            for planned in wanted:
                ledger.before_purchase()
                jobs.append(next(submitting))
                ledger.issued(jobs[-1].job_id(), packed.executions(planned))
        except BaseException as error:
            if jobs and self.platform.simulator is None:
                error.add_note(f"Already submitted: jobs {[job.job_id() for job in jobs]}.")
            raise
        return OTOCJob(packed.readings, list(zip(jobs, wanted, strict=True)), ledger)

    def recover(self, pubs: list[Pub], jobs: Iterable[Any]) -> PrimitiveResult:
        """Rebuild a result from finished jobs, or raise if some of its circuits are missing."""
        earlier = fetch(jobs, self.platform.service, self._recovered)
        packed = self.design(pubs, results := list(earlier.values()))
        if missing := packed.missing(results):
            raise ValueError(
                f"These pubs take {len(packed.jobs)} different jobs, and the finished ones "
                f"{list(earlier)} lack {len(missing)}. Pass each job in job_ids, or submit only "
                "the rest with run(pubs, resume=jobs)."
            )
        return PrimitiveResult(read(packed.readings, results), {"version": 2})


def _compiler_for(platform: Platform, options: Options) -> Compiler:
    backend, width = platform.backend, platform.max_qubits
    simulated = platform.simulator is not None
    if options.transpiler is not None:
        return TranspilingCompiler(
            options.transpiler, options.transpiler_options, width, routes=True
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
