"""What a run measures, as JSON values. A checkpoint serves only the run that it describes."""

import inspect
from typing import Any

import numpy as np
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.circuits.gate_files import decode_gates, encode_gates
from qiskit_butterfly.circuits.gates import Step, fuse
from qiskit_butterfly.circuits.random_circuits import RandomCircuits, brickwall_layers
from qiskit_butterfly.devices.jobs.description import digest
from qiskit_butterfly.estimator.engine import Engine
from qiskit_butterfly.geometry.dynamics import Continuous, Dynamics
from qiskit_butterfly.synthesis.rtr import RTRSynthesis
from qiskit_butterfly.velocity.problem import Problem


def describe_run(
    problem: Problem, engine: Engine, synthesis: EvolutionSynthesis | None
) -> dict[str, dict[str, Any]]:
    """Return what is measured, on which estimator, and how it is compiled."""
    return {
        "problem": describe_problem(problem),
        "estimator": engine.describe(),
        "synthesis": describe_synthesis(synthesis, problem),
    }


def describe_problem(problem: Problem) -> dict[str, Any]:
    """Return the dynamics, the sites, the threshold, the times, and any state or pair."""
    return {
        "num_sites": problem.num_sites,
        **_describe_dynamics(problem.dynamics),
        "source": problem.source,
        "probes": list(problem.probes),
        "threshold": problem.threshold,
        "times": None if problem.times is None else problem.times.tolist(),
        **({"initial_state": problem.state.name} if problem.state else {}),
        **({"paulis": "".join("IXYZ"[k] for k in problem.pair)} if problem.pair else {}),
    }


def _describe_dynamics(dynamics: Dynamics) -> dict[str, Any]:
    if dynamics.members:
        return {"members": [_describe_dynamics(member) for member in dynamics.members]}
    if isinstance(dynamics, Continuous):
        hamiltonian = dynamics.hamiltonian
        terms = [[paulis, list(sites), value] for sites, paulis, value in hamiltonian.terms]
        return {"hamiltonian": terms + [["", [], hamiltonian.offset]] * bool(hamiltonian.offset)}
    if dynamics.ensemble is not None:
        return _describe_ensemble(dynamics.ensemble)
    if dynamics.repeats:
        return {"period": encode_gates(dynamics.steps[0])}
    return {"steps": list(map(encode_gates, dynamics.steps))}


def _describe_ensemble(ensemble: RandomCircuits) -> dict[str, Any]:
    """A plain brick wall has only its gate, as in the checkpoints of release 0.2."""
    gate = ensemble.gate
    described: dict[str, Any] = {
        "ensemble": "Haar" if gate is None else encode_gates([Step((0, 1), gate)])
    }
    if ensemble.layers != brickwall_layers(ensemble.num_qubits):
        described["layers"] = [list(map(list, layer)) for layer in ensemble.layers]
    if ensemble.clifford:
        described["clifford"] = True
    return described


def describe_synthesis(given: EvolutionSynthesis | None, problem: Problem) -> dict[str, Any]:
    """Return the synthesis's class and options, and the order in which it would take the terms."""
    synthesis = given or RTRSynthesis()
    # These two have no effect on the circuit for a given time.
    names = inspect.signature(type(synthesis)).parameters.keys() - {"callback", "max_time"}
    options = {name: getattr(synthesis, name, None) for name in sorted(names)}
    plain = {k: v for k, v in options.items() if isinstance(v, bool | int | float | str)}
    others = {k: v for k, v in options.items() if k not in plain}
    if isinstance(problem.dynamics, Continuous) and not isinstance(synthesis, RTRSynthesis):
        systems = problem.dynamics.members or [problem.dynamics]
        plain["term_order"] = digest(*(one.operator.to_sparse_list() for one in systems))
    return {"class": type(synthesis).__name__, **plain, "other_options": digest(others)}


def differences(saved: dict[str, Any], expected: dict[str, Any]) -> list[str]:
    """Return the keys in which a part of a checkpoint's identity is not the run's.

    A measured C serves every threshold and every choice of probes, so those may differ. So may the
    way in which tolerances were chosen, since each circuit is saved with its error.
    """
    keys = (expected.keys() | saved.keys()) - {"threshold", "probes", "weighs_noise"}
    if (
        "period" in saved
        and "period" in expected
        and _act_alike(saved["period"], expected["period"])
    ):
        keys.remove("period")
    return [key for key in sorted(keys) if saved.get(key) != expected.get(key)]


def _act_alike(*encoded: dict[str, Any]) -> bool:
    """Whether two circuits differ only in how their runs of gates on a pair are written."""
    first, second = (fuse(decode_gates(one)) for one in encoded)
    return [a.sites for a in first] == [b.sites for b in second] and all(
        abs(np.vdot(a.matrix, b.matrix)) > len(a.matrix) * (1 - 1e-13)
        for a, b in zip(first, second, strict=True)
    )
