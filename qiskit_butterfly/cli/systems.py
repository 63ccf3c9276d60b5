"""The system that each command measures, and what is known of it."""

import difflib
import math
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, get_standard_gate_name_mapping, iSwapGate
from qiskit.quantum_info import SparsePauliOp

import qiskit_butterfly as butterfly
from qiskit_butterfly.circuits.validation import integer, real
from qiskit_butterfly.visualization.positions import own_positions

from .reading import read_dynamics

# With more samples than this, each point alone would take most of the default shots.
_MAX_SAMPLES = 10_000


class System(NamedTuple):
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
        return _from_files([flags.file, *(flags.members or ())])
    if flags.command == "random":
        return _random(flags.sites, flags.gate, flags.angles or [], clifford=flags.clifford)
    if flags.command == "chip":
        return _chip(fake_device(flags.backend))
    given = {n: getattr(flags, n) for n in ("r", "h", "hx", "hz", "delta", "coupling", "periodic")}
    clean = chain(flags.command, flags.sites, **{n: v for n, v in given.items() if v is not None})
    samples = 20 if flags.samples is None else flags.samples
    return _disordered(clean, flags.disorder, samples, flags.seed) if flags.disorder else clean


def initial_state(system: System, flags: Namespace) -> Any:
    """Return the state that the flags name, or None for infinite temperature."""
    if flags.beta is None:
        return flags.state
    if not isinstance(system.dynamics, SparsePauliOp):
        raise ValueError("beta needs one Hamiltonian. For circuits or disorder, use --state.")
    return butterfly.models.thermal_state(system.dynamics, flags.beta)


def _disordered(clean: System, width: float, samples: int, seed: int) -> System:
    size, width = clean.dynamics.num_qubits, real("disorder", width, minimum=0)
    shape = integer("samples", samples, minimum=2, maximum=_MAX_SAMPLES), size
    fields = np.random.default_rng(integer("seed", seed, minimum=0)).uniform(-1, 1, shape)
    terms = ([("Z", [site], width * value) for site, value in enumerate(row)] for row in fields)
    members = [clean.dynamics + SparsePauliOp.from_sparse_list(one, size) for one in terms]
    return System(
        butterfly.models.ensemble(members),
        f"{clean.title}, with {samples} samples of Z fields within ±{width:g}",
        clean.model | {"disorder": width, "samples": samples},
    )


def _from_files(paths: list[str]) -> System:
    first, *others = map(read_dynamics, paths)
    is_period = isinstance(first, QuantumCircuit)
    content = (
        "one Floquet period; time counts periods"
        if is_period
        else f"{len(first):,} terms; a label has site 0 on the right"
    )
    others_named = f"; averaged with {len(others)} more" if others else ""
    model = {"name": "file", "num_sites": first.num_qubits, "path": paths[0]}
    return System(
        butterfly.models.ensemble([first, *others]) if others else first,
        f"{paths[0]}, {first.num_qubits} sites, {content}{others_named}",
        model
        | {"kind": "period" if is_period else "hamiltonian"}
        | ({"members": paths} if others else {}),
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
    if not coupling or model.get("hz") or model.get("delta"):
        return None
    r, h = (
        (1.0, model["hx"] / coupling) if name == "ising" else (model.get("r", 0), model.get("h", 0))
    )
    # The XXZ chain has XX + YY where the XY chain has half of that.
    coupling *= 2 if name == "xxz" else 1
    return float(butterfly.reference.xy_butterfly_velocity(r, h, coupling=coupling))


def _random(num_sites: int, name: str, angles: list[float], *, clifford: bool) -> System:
    standard = get_standard_gate_name_mapping()
    gates = {
        "haar": None,
        "sqrt_iswap": iSwapGate().power(0.5).to_matrix(),
        **{key: gate for key, gate in standard.items() if gate.num_qubits == 2},
    }
    if name not in gates:
        raise ValueError(f"gate must be one of {', '.join(gates)}; not {name!r}.")
    count = len(getattr(gates[name], "params", ()))
    if len(angles) != count or not all(map(math.isfinite, angles)):
        raise ValueError(f"--angles must be {count} finite number(s) for {name}.")
    gate = type(gates[name])(*angles) if count else gates[name]
    ensemble = butterfly.models.random_brickwall(num_sites, gate, clifford=clifford)
    shown = f"({', '.join(f'{angle:g}' for angle in angles)})" if count else ""
    kind = "Clifford " if clifford else ""
    model = {"name": "random", "num_sites": num_sites, "gate": name, "angles": angles}
    return System(
        ensemble,
        f"random {kind}brick walls, {num_sites} sites, {name}{shown} gates; time counts layers",
        model | {"clifford": True} if clifford else model,
        *butterfly.reference.brickwall_front(ensemble),
    )


def _chip(backend: Any) -> System:
    size = backend.num_qubits
    return System(
        butterfly.models.random_circuits(backend, CZGate(), clifford=True),
        f"random Clifford circuits on {backend.name}, {size} sites, cz gates; time counts layers",
        {"name": "chip", "num_sites": size, "gate": "cz"},
        positions=own_positions(backend),
    )
