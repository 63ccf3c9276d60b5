"""A measurement as text and as JSON."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import qiskit_butterfly as butterfly

from .systems import System


@dataclass(frozen=True)
class Outcome:
    """One measured system, beside its exact answer where there is one.

    Attributes:
        system: What was measured.
        measured: The result.
        exact: What a perfect measurement would give.
    """

    system: System
    measured: butterfly.ButterflyVelocityResult
    exact: butterfly.ButterflyVelocityResult | None


def as_text(outcome: Outcome) -> str:
    """Return the system, the result, and the values to compare it with."""
    system, sites = outcome.system, outcome.system.model["num_sites"]
    lines = [system.title, str(outcome.measured)]
    if outcome.exact is not None:
        lines.append(f"exact     {outcome.exact.velocity:.6g} (the same {sites} sites)")
    if system.analytic is not None:
        unit = "" if outcome.measured.metadata["unit"].startswith("bonds") else ", in bonds"
        if "initial_state" in outcome.measured.metadata["problem"]:
            unit += ", at infinite temperature"
        line = f"analytic  {system.analytic:.6g} (the infinite chain{unit})"
        if system.analytic_diffusion is not None:
            line += f", with diffusion {round(system.analytic_diffusion, 6):.3g}"
        lines.append(line)
    return "\n".join(lines)


def as_json(outcome: Outcome, flags: Namespace) -> dict[str, Any]:
    """Return the same as JSON values, with None for what does not exist."""
    system, measured, exact = outcome.system, outcome.measured, outcome.exact
    assert measured.fit is not None
    errors = ("velocity", "velocity_std", "systematic_error", "device_error")
    return {
        "model": system.model,
        "backend": flags.backend,
        "seed": measured.metadata["seed"],
        **{name: getattr(measured, name) for name in errors},
        "unit": measured.metadata["unit"],
        **{name: vars(flags).get(name) for name in ("state", "beta", "paulis")},
        "threshold": measured.threshold,
        "rule": measured.metadata["rule"],
        "diffusion": _finite(measured.fit.diffusion),
        "diffusion_std": _finite(measured.fit.diffusion_std),
        "settled": measured.fit.settled,
        "exact_velocity": exact and exact.velocity,
        "analytic_velocity": system.analytic,
        "analytic_diffusion": system.analytic_diffusion,
        "probes": measured.probes.tolist(),
        "distances": _listed(measured.distances),
        "dimension": measured.dimension,
        "positions": None if measured.positions is None else measured.positions.tolist(),
        "spreading_times": _listed(measured.spreading_times),
        "spreading_times_std": _listed(measured.spreading_times_std),
        "exact_spreading_times": exact and _listed(exact.spreading_times),
        "branches": [
            {name: getattr(fit, name) for name in ("probes", *errors)} for fit in measured.branches
        ],
        "shots": measured.shots,
        "synthesis_error": measured.synthesis_error,
        "method": measured.method,
        "warnings": measured.warnings,
    }


def plan_as_json(system: System, plan: butterfly.VelocityPlan, flags: Namespace) -> dict[str, Any]:
    """Return what a measurement is likely to cost, as JSON values."""
    costs = "executions", "num_jobs", "rounds", "device_time", "advice"
    return {
        "model": system.model,
        "backend": flags.backend,
        **{name: getattr(plan, name) for name in costs},
        "precision": _finite(plan.precision),
        "probes": plan.probes.tolist(),
        "signal": _listed(plan.signal),
        "keeps_signal": plan.keeps_signal.tolist(),
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _listed(values: Any) -> list[float | None]:
    return list(map(_finite, values.tolist()))
