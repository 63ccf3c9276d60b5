"""A measurement or a plan, as text and as JSON."""

import json
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import qiskit_butterfly as butterfly
from qiskit_butterfly.velocity.report import with_errors

from .systems import System

_ERRORS = "velocity", "velocity_std", "systematic_error", "device_error"
_POINTS = "probes", "distances", "dimension", "positions", "spreading_times", "spreading_times_std"


class Report(NamedTuple):
    """What is printed for one system.

    Attributes:
        text: The lines for a reader. They leave out the warnings, which go to standard error.
        values: The same for ``--json``.
        measured: The result, unless this is a plan.
    """

    text: str
    values: dict[str, Any]
    measured: Any = None


def of_plan(system: System, plan: butterfly.VelocityPlan, flags: Namespace) -> Report:
    """Report what a measurement is likely to cost."""
    values = {"model": system.model, "backend": flags.backend, **asdict(plan)}
    return Report(f"{system.title}\n{plan}", values)


def of_result(
    system: System,
    measured: butterfly.ButterflyVelocityResult,
    exact: butterfly.ButterflyVelocityResult | None,
    flags: Namespace,
) -> Report:
    """Report a result beside the same system's without noise, and beside the infinite chain's."""
    fit, metadata = measured.fit, measured.metadata
    assert fit is not None
    is_power = fit.method == "power"
    summary = (line for line in str(measured).split("\n") if line not in measured.warnings)
    lines = [system.title, *summary, f"seed      {metadata['seed']}"]
    if exact is not None and exact.fit is not None:
        shown = (
            f"exponent {exact.fit.exponent:.4g}"
            if is_power
            else with_errors(exact.velocity, exact.velocity_std)
        )
        lines.append(f"exact     {shown} (the same {system.model['num_sites']} sites, no noise)")
    if system.analytic is not None and not is_power:
        unit = "" if metadata["unit"].startswith("bonds") else ", in bonds"
        state = ", at infinite temperature" if "initial_state" in metadata["problem"] else ""
        lines.append(f"analytic  {system.analytic:.6g} (the infinite chain{unit}{state})")
        if system.analytic_diffusion is not None:
            lines[-1] += f", with diffusion {round(system.analytic_diffusion, 6):.3g}"
    values = {
        "model": system.model,
        **{name: getattr(flags, name) for name in ("backend", "state", "beta", "paulis")},
        **{name: metadata.get(name) for name in ("seed", "unit", "rule")},
        **{name: getattr(measured, name) for name in (*_ERRORS, "threshold", *_POINTS)},
        **{name: getattr(fit, name) for name in ("diffusion", "diffusion_std", "settled")},
        "exponent": fit.exponent if is_power else None,
        "exponent_std": metadata.get("exponent_std"),
        "exact_velocity": exact and exact.velocity,
        "exact_exponent": exact and exact.fit and exact.fit.exponent if is_power else None,
        "exact_spreading_times": exact and exact.spreading_times,
        "analytic_velocity": system.analytic,
        "analytic_diffusion": system.analytic_diffusion,
        "branches": [
            {name: getattr(one, name) for name in ("probes", *_ERRORS)} for one in measured.branches
        ],
        **{n: getattr(measured, n) for n in ("shots", "synthesis_error", "method", "warnings")},
    }
    return Report("\n".join(lines), values, measured)


def beside_the_paper(reports: Mapping[str, Report], published: Mapping[str, tuple]) -> str:
    """Return a table of our velocities and the paper's, which come after its r and h."""
    columns = "{:<13}{:>4}{:>5}{:>10}{:>8}{:>18}{:>18}{:>19}"
    headings = "analytic", "exact", "measured", "paper, classical", "paper, FakeTorino"
    table = [columns.format("chain", "r", "h", *headings)]
    for name, (_, values, result) in reports.items():
        ours = [f"{values[key]:.4f}" for key in ("analytic_velocity", "exact_velocity")]
        ours.append(f"{result.velocity:.3f} ± {result.velocity_std:.3f}")
        table.append(columns.format(name, *published[name][:2], *ours, *published[name][2:]))
    return "\n".join(table)


def as_json(values: dict[str, Any]) -> str:
    """Return strict JSON, with lists for arrays and null for NaN and infinity."""
    loose = json.dumps(values, default=lambda array: array.tolist())
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=2)
