"""Where circuits run: the built-in simulators, the user's sampler, or a backend."""

import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

from numpy.random import Generator, SeedSequence, default_rng
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.devices.jobs.batching import ShotBlock
from qiskit_butterfly.devices.jobs.billing import Billing, attribute
from qiskit_butterfly.devices.jobs.checks import check_exact
from qiskit_butterfly.devices.jobs.description import digest, runtime_options
from qiskit_butterfly.exceptions import ButterflyWarning
from qiskit_butterfly.simulators.ideal import IdealSimulator
from qiskit_butterfly.simulators.local import Simulator, simulated_jobs
from qiskit_butterfly.simulators.noisy import DeviceSimulator

# A state vector on this many qubits takes about a second for each parameter set.
_QUICK_STATEVECTOR_QUBITS = 18
_LOCAL_BACKENDS = ("qiskit.", "qiskit_aer.", "qiskit_ibm_runtime.fake_provider.")
# These can be made again with another seed for each job. A subclass or a wrapper cannot.
_RESEEDED = (StatevectorSampler, AerSampler, BackendSamplerV2)


class Platform:
    """Runs circuits on the user's sampler or, without one, on a sampler made for the backend.

    Attributes:
        backend: The device, if it is known.
        name: A label that is the same in every process.
        max_qubits: The widest circuit, if that is known.
        service: The Runtime service that queues the jobs and keeps their results, if there is one.
        is_paid: Whether the backend is anything but one of Qiskit's local simulators.
        simulator: The built-in simulator, if one runs the circuits.
    """

    simulator: Simulator | None = None
    _calibration: str | None = None
    _streams = 0

    def __init__(self, sampler: Any, backend: BackendV2 | None = None) -> None:
        self._sampler = sampler
        self.backend = backend or _backend_of(sampler)
        self.name = type(sampler).__name__ if self.backend is None else self.backend.name
        # A wrapper need not show the backend of the sampler inside it, which bills all the same.
        backends = [self.backend, *map(_backend_of, _layers(sampler))]
        paid = [one for one in backends if one is not None and _is_paid(one)]
        self.is_paid = bool(paid)
        self.backend = self.backend or next(iter(paid), None)
        self.max_qubits = _width_of(sampler) if self.backend is None else self.backend.num_qubits
        self.service = getattr(self.backend, "service", None)

    def submit(
        self, jobs: list[list[ShotBlock]], seed: SeedSequence, rng: Generator
    ) -> Iterator[Any]:
        """Start the jobs one by one. ``seed`` is for a simulator, and ``rng`` for the twirls."""
        widest = max((block.setting.tag["num_qubits"] for job in jobs for block in job), default=0)
        for sampler in _layers(self._sampler):
            check_exact(_aer_options(sampler, self.backend), widest)
        if self.seed is not None and type(self._sampler) not in _RESEEDED:
            self._check_streams(jobs)
        for blocks in jobs:
            pubs = [block.sampler_pub(rng) for block in blocks]
            yield self._next_sampler(rng).run(pubs, shots=blocks[0].shots)

    def _next_sampler(self, rng: Generator) -> BaseSamplerV2:
        """Return the sampler for one job. One made now joins the ``Batch`` that is open."""
        sampler, backend = self._sampler, self.backend
        # From an integer seed, a simulator would draw the same numbers for every job.
        seed = (int(rng.spawn(1)[0].integers(2**62)) + (self.seed or 0)) % 2**62
        if sampler is None and isinstance(backend, AerSimulator):
            return AerSampler.from_backend(backend, seed=seed)
        if sampler is None:
            is_ibm = self.service is not None and _is_from_runtime(backend)
            return runtime_sampler(backend) if is_ibm else BackendSamplerV2(backend=backend)
        if self.seed is None or type(sampler) not in _RESEEDED:
            return sampler
        if type(sampler) is StatevectorSampler:
            return StatevectorSampler(seed=default_rng(seed))
        options = vars(sampler.options)
        if type(sampler) is AerSampler:
            return AerSampler.from_backend(_simulator_inside(sampler), seed=seed, options=options)
        return BackendSamplerV2(backend=sampler.backend, options=options | {"seed_simulator": seed})

    def _check_streams(self, jobs: list[list[ShotBlock]]) -> None:
        """Raise if a seed that we cannot change would give two circuits the same random numbers."""
        # Aer's sampler moves on to a new seed for each circuit of a job; the others do not.
        is_aer = any(isinstance(one, AerSampler) for one in _layers(self._sampler))
        self._streams += len(jobs) if is_aer else sum(len(one.sets) for job in jobs for one in job)
        if self._streams > 1:
            raise ValueError(
                f"The sampler replays the random numbers of its seed, {self.seed}, for different "
                "circuits, so the error bars would be wrong. Leave seed and seed_simulator unset, "
                "or give StatevectorSampler a numpy Generator. For a run that repeats, use "
                "YKYOTOC.from_backend(backend, seed=...) without a sampler."
            )

    @property
    def seed(self) -> int | None:
        """The integer seed from which the user's simulator starts every job, if it has one."""
        layers = _layers(self._sampler) if self._sampler and self.service is None else []
        paths = "seed", "options.seed_simulator", "options.simulator.seed_simulator"
        seeds = [attribute(one, path) for one in layers for path in paths]
        seeds += [_aer_options(one, None).get("seed_simulator") for one in layers]
        return next((int(seed) for seed in seeds if isinstance(seed, Integral)), None)

    @property
    def echo_sites(self) -> int:
        """The most sites of an echo that probes share, unless one of them needs more by itself."""
        is_state_vector = self.backend is None or type(self.backend) is AerSimulator
        if is_state_vector and (self.max_qubits or math.inf) <= 2 * _QUICK_STATEVECTOR_QUBITS:
            return _QUICK_STATEVECTOR_QUBITS
        return self.max_qubits or sys.maxsize

    @property
    def may_be_noisy(self) -> bool:
        """False only for a simulator that is known to have no noise.

        A subclass or a wrapper may add noise of its own, so only the libraries' classes count.
        """
        sampler = self._sampler
        if type(sampler) is StatevectorSampler or (sampler is None and self.backend is None):
            return False
        backend = _simulator_inside(sampler) if type(sampler) is AerSampler else self.backend
        is_known = sampler is None or type(sampler) is AerSampler or _is_from_runtime(sampler)
        models = [attribute(sampler, f"options.simulator.{k}noise_model") for k in ("", "layer_")]
        models.append(_aer_options(sampler, backend).get("noise_model"))
        return not is_known or type(backend) is not AerSimulator or any(models)

    def billing(self) -> Billing:
        """Return what the sampler bills, with the options that it has now."""
        sampler = next(filter(_is_from_runtime, _layers(self._sampler)), self._sampler)
        billing = Billing.of(sampler, self.backend)
        # Nothing is sent to a built-in simulator, so a circuit comes with all its parameter sets.
        return billing if self.simulator is None else replace(billing, max_bytes=math.inf)

    def describe(self) -> tuple[str, dict[str, Any] | None]:
        """Return a hash of a simulator's options, and those of Runtime's that change the data.

        A real device's calibration is left out, since it drifts. The second is None only for a
        simulator that Runtime does not run.
        """
        if self.simulator is not None:
            return digest(self.backend and self.backend.target), None
        sampler = self._sampler or (self.service and runtime_sampler(self.backend))
        runtime = next(filter(_is_from_runtime, _layers(sampler)), None)
        own = attribute(sampler, "options") if runtime is None else None
        simulator = None if self.is_paid else self.backend or _simulator_inside(sampler)
        hashed = digest(own, attribute(simulator, "options"), attribute(simulator, "target"))
        if runtime is None:
            return hashed, {} if self.is_paid else None
        return hashed, runtime_options(runtime.options)

    def refresh(self) -> bool:
        """Fetch a real device's calibration, and return whether it has changed."""
        if self.service is None or not hasattr(self.backend, "refresh"):
            return False
        try:
            self.backend.refresh()  # type: ignore[union-attr]
        except Exception as error:
            warnings.warn(
                f"The calibration of {self.name} could not be refreshed ({error!r}), so qubits are "
                "chosen by the last one.",
                ButterflyWarning,
                stacklevel=caller_level(),
            )
        before, self._calibration = self._calibration, digest(attribute(self.backend, "target"))
        return self._calibration != before


class SimulatedPlatform(Platform):
    """The ideal simulator, or a fake device."""

    simulator: Simulator

    def __init__(self, backend: BackendV2 | None = None) -> None:
        super().__init__(None, backend)
        self.simulator = IdealSimulator() if backend is None else DeviceSimulator(backend.target)
        self.name = "ideal" if backend is None else backend.name

    def submit(
        self, jobs: list[list[ShotBlock]], seed: SeedSequence, rng: Generator
    ) -> Iterator[Any]:
        """Hand the simulator the settings themselves, which say what each circuit measures."""
        settings = ([(block.setting, block.shots) for block in blocks] for blocks in jobs)
        return simulated_jobs(self.simulator, settings, seed)


def platform_for(backend: Any, sampler: BaseSamplerV2 | None) -> Platform:
    """Choose how to reach a backend, or the backend of a ``Batch`` or ``Session``."""
    # Runtime takes a second to import, which the ideal simulator should not pay.
    from qiskit_ibm_runtime import Session
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    if isinstance(backend, Session):
        if sampler is not None and getattr(sampler, "mode", None) is not backend:
            raise ValueError(
                "sampler would run outside this batch or session. Make it with "
                "SamplerV2(mode=...) on the same one."
            )
        return Platform(sampler or runtime_sampler(backend))
    if not isinstance(backend, BackendV2):
        raise TypeError(
            "backend must be a backend object such as FakeTorino() or service.backend(name), or a "
            f"Runtime Batch or Session, not {backend!r}."
        )
    if sampler is not None:
        own = _backend_of(sampler)
        # An Aer simulator may stand in for any device.
        if own is not None and own.name != backend.name and not isinstance(own, AerSimulator):
            raise ValueError(
                f"sampler runs on {own.name}, but backend is {backend.name}. Make the sampler on "
                "the same backend, or leave it out."
            )
        return Platform(sampler, backend)
    if isinstance(backend, (FakeBackendV2, GenericBackendV2)):
        return SimulatedPlatform(backend)
    return Platform(None, backend)


def runtime_sampler(mode: Any) -> BaseSamplerV2:
    """Return Runtime's sampler, set to protect idle Bell pairs on a real device."""
    from qiskit_ibm_runtime import IBMBackend, SamplerV2

    sampler = SamplerV2(mode=mode)
    if isinstance(sampler.backend(), IBMBackend):
        sampler.options.dynamical_decoupling.enable = True
        sampler.options.dynamical_decoupling.sequence_type = "XY4"
        # Otherwise every qubit of the chip is pulsed, which only adds crosstalk.
        sampler.options.dynamical_decoupling.skip_reset_qubits = True
    return sampler


def _backend_of(sampler: Any) -> BackendV2 | None:
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


def _simulator_inside(sampler: Any) -> Any:
    """Return the simulator, and so the noise model, that Aer's sampler was made from.

    Aer 0.18 has no public way to it. If this attribute goes, the sampler counts as noisy.
    """
    return getattr(sampler, "_backend", None)


def _is_paid(backend: BackendV2) -> bool:
    """Return False only for one of Qiskit's local simulators, or a subclass of one."""
    kinds = (kind for kind in type(backend).__mro__ if BackendV2 in kind.__mro__[1:])
    is_local = any(kind.__module__.startswith(_LOCAL_BACKENDS) for kind in kinds)
    return getattr(backend, "service", None) is not None or not is_local


def _is_from_runtime(item: Any) -> bool:
    return type(item).__module__.startswith("qiskit_ibm_runtime.")


def _layers(sampler: Any) -> list[Any]:
    """Return a sampler, and the samplers that it wraps."""
    held = getattr(sampler, "__dict__", {}).values()
    return [sampler, *(one for k in held if isinstance(k, BaseSamplerV2) for one in _layers(k))]


def _aer_options(sampler: Any, backend: Any) -> dict[str, Any]:
    """Return the options with which a sampler's simulator, or else the backend, would run."""
    simulator = _backend_of(sampler) or _simulator_inside(sampler) or backend
    return {
        **(attribute(simulator, "options") or {}),
        **(attribute(sampler, "options.run_options") or {}),
    }


def _width_of(sampler: Any) -> int | None:
    """Return the most qubits that a sampler of state vectors can hold in this machine's memory."""
    method = "statevector" if isinstance(sampler, StatevectorSampler) else None
    if isinstance(sampler, AerSampler):
        method = _aer_options(sampler, None).get("method")
    # Beyond a state vector, Aer's own choice of method may run for ever.
    is_dense = method in ("automatic", "statevector", "density_matrix")
    return AerSimulator(method=method).num_qubits if is_dense else None
