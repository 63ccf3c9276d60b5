"""Where circuits run: the built-in simulators, the user's sampler, or a backend."""

import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

from numpy.random import Generator, SeedSequence
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.devices.jobs.batching import ShotBlock
from qiskit_butterfly.devices.jobs.billing import Billing, attribute
from qiskit_butterfly.devices.jobs.description import digest
from qiskit_butterfly.exceptions import ButterflyWarning
from qiskit_butterfly.simulators.ideal import IdealSimulator
from qiskit_butterfly.simulators.local import Simulator, simulated_jobs
from qiskit_butterfly.simulators.noisy import DeviceSimulator

# A state vector on 30 qubits takes 16 GB, and Qiskit's sampler keeps several copies of it.
_MAX_QISKIT_STATEVECTOR_QUBITS = 30
# A state vector on this many qubits takes about a second for each parameter set.
_QUICK_STATEVECTOR_QUBITS = 18
_FAKE_PROVIDERS = ("qiskit_ibm_runtime.fake_provider", "qiskit.providers.fake_provider")


class Platform:
    """Runs circuits on the user's sampler or, without one, on a sampler made for the backend.

    Attributes:
        backend: The device, if it is known.
        name: A label that is the same in every process.
        max_qubits: The widest circuit, if that is known.
        simulator: The built-in simulator, if one runs the circuits.
    """

    simulator: Simulator | None = None
    _calibration: str | None = None

    def __init__(self, sampler: Any, backend: BackendV2 | None = None) -> None:
        self._sampler = sampler
        self.backend = backend or _backend_of(sampler)
        self.name = type(sampler).__name__ if self.backend is None else self.backend.name
        self.max_qubits = _width_of(sampler) if self.backend is None else self.backend.num_qubits

    def submit(
        self, jobs: list[list[ShotBlock]], seed: SeedSequence, rng: Generator
    ) -> Iterator[Any]:
        """Start the jobs one by one. ``seed`` is for a simulator, and ``rng`` for the twirls."""
        for sampler, blocks in zip(self._samplers(seed, len(jobs)), jobs, strict=True):
            yield sampler.run([block.sampler_pub(rng) for block in blocks], shots=blocks[0].shots)

    def _samplers(self, seed: SeedSequence, count: int) -> list[BaseSamplerV2]:
        """Return a sampler for each job. One made now joins the ``Batch`` that is open."""
        if self._sampler is not None:
            return [self._sampler] * count
        if isinstance(self.backend, AerSimulator):
            seeds = seed.generate_state(count, "uint64") >> 2
            return [AerSampler.from_backend(self.backend, seed=int(value)) for value in seeds]
        from qiskit_ibm_runtime import IBMBackend

        if isinstance(self.backend, IBMBackend):
            return [runtime_sampler(self.backend)] * count
        return [BackendSamplerV2(backend=self.backend)] * count

    @property
    def echo_sites(self) -> int:
        """The most sites of an echo that probes share, unless one of them needs more by itself."""
        is_state_vector = self.backend is None or type(self.backend) is AerSimulator
        if is_state_vector and (self.max_qubits or math.inf) <= 2 * _QUICK_STATEVECTOR_QUBITS:
            return _QUICK_STATEVECTOR_QUBITS
        return self.max_qubits or sys.maxsize

    @property
    def may_be_noisy(self) -> bool:
        """False only for a simulator that is known to have no noise."""
        return _may_be_noisy(self._sampler, self.backend)

    @property
    def has_fixed_seed(self) -> bool:
        """Whether the user's sampler starts every job from one integer seed."""
        sampler = self._sampler
        paths = "seed", "options.seed_simulator", "options.simulator.seed_simulator"
        seeds = [attribute(sampler, path) for path in paths]
        if isinstance(sampler, AerSampler):
            seeds.append(sampler.options.run_options.get("seed_simulator"))
            seeds.append(attribute(_simulator_inside(sampler), "options.seed_simulator"))
        elif isinstance(sampler, BackendSamplerV2) and type(sampler.backend) is not BasicSimulator:
            # BasicSimulator alone lets the sampler's None override its own seed.
            seeds.append(attribute(sampler, "backend.options.seed_simulator"))
        return any(isinstance(seed, Integral) for seed in seeds)

    @property
    def runs_on_aer(self) -> bool:
        """Whether Aer runs the circuits: under its own sampler, or as a local backend."""
        sampler = self._sampler
        own = self.backend if sampler is None else _backend_of(sampler)
        is_fake = type(own).__module__.startswith(_FAKE_PROVIDERS)
        is_aer = isinstance(sampler, AerSampler) or isinstance(own, AerSimulator) or is_fake
        return is_aer and self.simulator is None

    def service(self) -> Any:
        """Return the Runtime service that keeps finished jobs, if there is one."""
        return getattr(self.backend, "service", None)

    def billing(self) -> Billing:
        """Return what the sampler bills, with the options that it has now."""
        return Billing.of(self._sampler, self.backend)

    def describe(self) -> str:
        """Hash the sampler's and a simulator's options, but no real calibration, which drifts."""
        parts = [getattr(self._sampler, "options", None)]
        if self.service() is None:
            simulator = self.backend or _simulator_inside(self._sampler)
            parts += [getattr(simulator, name, None) for name in ("options", "target")]
        return digest(*parts)

    def equivalent_descriptions(self) -> set[str]:
        """Return its own description, and any other that stands for the same sampler.

        For a ``Batch`` the default sampler is made at once, so its options are described. For a
        backend it is made for each run, and they are not.
        """
        own = self.describe()
        if self.service() is None:
            return {own}
        sampler = runtime_sampler(getattr(self._sampler, "mode", None) or self.backend)
        default = {digest(None), digest(sampler.options)}
        return default if own in default else {own}

    def refresh(self) -> bool:
        """Fetch a real device's calibration, and return whether it has changed."""
        if self.service() is None or not hasattr(self.backend, "refresh"):
            return False
        before = self._calibration
        try:
            self.backend.refresh()  # type: ignore[union-attr]
        except Exception as error:
            warnings.warn(
                f"The calibration of {self.name} could not be refreshed ({error!r}), so qubits are "
                "chosen by the last one.",
                ButterflyWarning,
                stacklevel=caller_level(),
            )
        self._calibration = digest(getattr(self.backend, "target", None))
        return self._calibration != before

    def is_in_open_session(self) -> bool:
        """Whether its jobs join a ``with Batch`` or ``with Session`` block around the caller."""
        if self.service() is None or getattr(self._sampler, "mode", None) is not None:
            return False
        return getattr(runtime_sampler(self.backend), "mode", None) is not None


class SimulatedPlatform(Platform):
    """The ideal simulator, or a fake device."""

    simulator: Simulator

    def __init__(self, backend: BackendV2 | None = None) -> None:
        super().__init__(None, backend)
        self.simulator = IdealSimulator() if backend is None else DeviceSimulator(backend.target)
        self.name = "ideal" if backend is None else backend.name

    def billing(self) -> Billing:
        """Nothing is sent, so a circuit always comes with all of its parameter sets."""
        return replace(super().billing(), max_bytes=math.inf)

    def describe(self) -> str:
        """Hash a fake device's calibration."""
        return digest(self.backend and self.backend.target)

    def submit(
        self, jobs: list[list[ShotBlock]], seed: SeedSequence, rng: Generator
    ) -> Iterator[Any]:
        """Hand the simulator the settings themselves, which say what each circuit measures."""
        settings = ([(block.setting, block.shots) for block in blocks] for blocks in jobs)
        return simulated_jobs(self.simulator, settings, seed)


def default_platform(sampler: BaseSamplerV2 | None, *, transpiled: bool) -> Platform:
    """The platform when no backend is named. The built-in simulator takes only our circuits."""
    if sampler is not None:
        return Platform(sampler)
    return Platform(None, AerSimulator()) if transpiled else SimulatedPlatform()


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


def _may_be_noisy(sampler: Any, backend: Any) -> bool:
    """A subclass or a wrapper may add noise of its own, so only the libraries' classes count."""
    library = type(sampler).__module__.partition(".")[0]
    if type(sampler) is StatevectorSampler or (sampler is None and backend is None):
        return False
    if type(sampler) is AerSampler:
        backend = _simulator_inside(sampler)
        added = sampler.options.run_options.get("noise_model")
    elif library == "qiskit_ibm_runtime":
        names = "noise_model", "layer_noise_model"
        added = any(attribute(sampler, f"options.simulator.{name}") for name in names)
    else:
        added = sampler is not None
    return bool(added) or type(backend) is not AerSimulator or bool(backend.options.noise_model)


def _width_of(sampler: Any) -> int | None:
    if isinstance(sampler, StatevectorSampler):
        return _MAX_QISKIT_STATEVECTOR_QUBITS
    if isinstance(sampler, AerSampler):
        options = {**sampler.options.backend_options, **sampler.options.run_options}
        method = options.get("method", "automatic")
        # Beyond a state vector, Aer's own choice of method may run for ever.
        if method in ("automatic", "statevector", "density_matrix"):
            return AerSimulator(method=method).num_qubits
    return None
