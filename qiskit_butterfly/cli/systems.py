"""The system that each command measures, and what is known of it. Imports wait until needed."""

import difflib
import math
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import qiskit_butterfly as butterfly

from .flags import MODELS

# With more samples than this, each point alone would take most of the default shots.
_MAX_SAMPLES = 10_000


@dataclass(frozen=True)
class System:
    """Something to measure.

    Attributes:
        dynamics: What ``ButterflyVelocity.estimate`` takes.
        title: A line that names it.
        model: The same as JSON values.
        analytic: The velocity of the infinite system, if that is known.
        analytic_diffusion: Its front's diffusion constant, if that is known.
        positions: The coordinates of its sites, if it has any.
    """

    dynamics: Any
    title: str
    model: dict[str, Any]
    analytic: float | None = None
    analytic_diffusion: float | None = None
    positions: Any = None


def chosen(flags: Namespace) -> System:
    """Return the system that the command names."""
    if flags.command == "file":
        return (
            _from_files([flags.file, *flags.members]) if flags.members else _from_file(flags.file)
        )
    if flags.command == "random":
        return _random(flags.sites, flags.gate.lower(), flags.angles, clifford=flags.clifford)
    if flags.command == "chip":
        return _chip(fake_device(flags.backend))
    names = *MODELS[flags.command][1], "coupling", "periodic"
    clean = chain(flags.command, flags.sites, **{name: getattr(flags, name) for name in names})
    return (
        _disordered(clean, flags.disorder, flags.samples, flags.seed) if flags.disorder else clean
    )


def initial_state(system: System, flags: Namespace) -> Any:
    """Return the state that the flags name, or None for infinite temperature."""
    from qiskit.quantum_info import SparsePauliOp

    if flags.beta is None:
        return flags.state
    if not isinstance(system.dynamics, SparsePauliOp):
        raise ValueError("beta needs one Hamiltonian. For circuits or disorder, use --state.")
    return butterfly.models.thermal_state(system.dynamics, flags.beta)


def _disordered(clean: System, width: float, samples: int, seed: int | None) -> System:
    """Without a seed the fields are still the same each time, so that a checkpoint can resume."""
    import numpy as np
    from qiskit.quantum_info import SparsePauliOp

    from qiskit_butterfly.circuits.validation import integer, real

    size, width = clean.dynamics.num_qubits, real("disorder", width, minimum=0)
    shape = integer("samples", samples, minimum=2, maximum=_MAX_SAMPLES), size
    fields = np.random.default_rng(integer("seed", seed or 0, minimum=0)).uniform(-1, 1, shape)
    terms = ([("Z", [site], width * value) for site, value in enumerate(row)] for row in fields)
    members = [clean.dynamics + SparsePauliOp.from_sparse_list(one, size) for one in terms]
    return System(
        butterfly.models.ensemble(members),
        f"{clean.title}, with {samples} samples of Z fields within ±{width:g}",
        clean.model | {"disorder": width, "samples": samples},
    )


def _from_files(paths: list[str]) -> System:
    members = list(map(_from_file, paths))
    return System(
        butterfly.models.ensemble([member.dynamics for member in members]),
        f"{members[0].title}; averaged with {len(paths) - 1} more",
        members[0].model | {"members": paths},
    )


def fake_device(name: str) -> Any:
    """Return the fake IBM device of that name."""
    from qiskit_ibm_runtime import fake_provider

    classes = vars(fake_provider).values()
    devices = {one.backend_name: one for one in classes if getattr(one, "backend_name", None)}
    if name not in devices:
        like = difflib.get_close_matches(f"fake_{name.lower().removeprefix('fake_')}", devices, 1)
        raise ValueError(
            f"backend {name!r} is not a fake IBM device. Try {[*like, 'fake_torino'][0]}; "
            "for a real one, call YKYOTOC.from_backend from Python."
        )
    return devices[name]()


def chain(name: str, num_sites: int, **parameters: Any) -> System:
    """Return one of the built-in chains."""
    hamiltonian = getattr(butterfly.models, f"{name}_chain")(num_sites, **parameters)
    shape = "ring" if parameters.get("periodic") else "chain"
    values = ", ".join(f"{key}={value:g}" for key, value in parameters.items() if key != "periodic")
    return System(
        hamiltonian,
        f"{name} {shape}, {num_sites} sites, {values}",
        {"name": name, "num_sites": num_sites, **parameters},
        _analytic(name, **parameters),
    )


def _analytic(name: str, coupling: float = 1.0, **model: Any) -> float | None:
    """Return the infinite chain's velocity, if the model is an XY chain in some basis."""
    if not coupling:
        return None
    if name == "xy":
        r, h = model["r"], model["h"]
    elif name == "ising" and model["hz"] == 0:
        r, h = 1.0, model["hx"] / coupling
    elif name == "xxz" and model["delta"] == 0:
        r, h, coupling = 0.0, 0.0, 2 * coupling
    else:
        return None
    return float(butterfly.reference.xy_butterfly_velocity(r, h, coupling=coupling))


def _random(num_sites: int, name: str, angles: list[float], *, clifford: bool) -> System:
    from qiskit.circuit.library import get_standard_gate_name_mapping, iSwapGate

    standard = get_standard_gate_name_mapping()
    gates = {"haar": None, "sqrt_iswap": iSwapGate().power(0.5).to_matrix()}
    gates |= {key: gate for key, gate in standard.items() if gate.num_qubits == 2}
    if name not in gates:
        raise ValueError(f"gate must be one of {', '.join(gates)}; not {name!r}.")
    gate = gates[name]
    count = len(getattr(gate, "params", ()))
    if len(angles) != count or not all(map(math.isfinite, angles)):
        raise ValueError(f"angles must be {count} finite number{'s' * (count != 1)} for {name}.")
    gate = type(gate)(*angles) if count else gate
    ensemble = butterfly.models.random_brickwall(num_sites, gate, clifford=clifford)
    shown = f"({', '.join(f'{angle:g}' for angle in angles)})" * bool(count)
    kind = "Clifford " * clifford
    model = {"name": "random", "num_sites": num_sites, "gate": name, "angles": angles}
    return System(
        ensemble,
        f"random {kind}brick walls, {num_sites} sites, {name}{shown} gates; time counts layers",
        model | {"clifford": True} if clifford else model,
        *butterfly.reference.brickwall_front(ensemble),
    )


def _chip(backend: Any) -> System:
    from qiskit.circuit.library import CZGate

    from qiskit_butterfly.visualization.positions import own_positions

    size = backend.num_qubits
    return System(
        butterfly.models.random_circuits(backend, CZGate(), clifford=True),
        f"random Clifford circuits on {backend.name}, {size} sites, cz gates; time counts layers",
        {"name": "chip", "num_sites": size, "gate": "cz"},
        positions=own_positions(backend),
    )


def _from_file(path: str) -> System:
    from qiskit import QuantumCircuit

    from .reading import read_dynamics

    dynamics = read_dynamics(path)
    if isinstance(dynamics, QuantumCircuit):
        kind, content = "period", "one Floquet period; time counts periods"
    else:
        kind, content = "hamiltonian", f"{len(dynamics):,} terms; a label has site 0 on the right"
    return System(
        dynamics,
        f"{path}, {dynamics.num_qubits} sites, {content}",
        {"name": "file", "num_sites": dynamics.num_qubits, "path": path, "kind": kind},
    )
