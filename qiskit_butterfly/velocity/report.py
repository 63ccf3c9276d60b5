"""A result in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qiskit_butterfly.fronts.arrival import Front
from qiskit_butterfly.fronts.fits import VelocityFit
from qiskit_butterfly.fronts.verdict import listed

# Beyond this relative systematic error, the size of the system is what limits the result.
_TOO_SMALL = 0.03
# A lattice's spreading times are listed if they fit on a screen.
_MOST_ROWS = 40


def summary(result: Any) -> list[str]:
    """Tabulate a result's spreading times, and state its velocity, errors and method."""
    columns = result.probes, result.distances, result.spreading_times, result.spreading_times_std
    lines = ["probe  distance  spreading time"] + [
        f"{probe:5d}  {distance:8g}  {'not reached' if np.isnan(time) else with_errors(time, std)}"
        for probe, distance, time, std in zip(*columns, strict=True)
    ]
    if result.dimension != 1 and len(result.probes) > _MOST_ROWS:
        reached = np.isfinite(result.spreading_times).sum()
        lines = [f"probes    {len(result.probes):,}, of which the front reached {reached:,}"]
    if (fit := result.fit) is None:
        return lines
    metadata, problem = result.metadata, result.metadata.get("problem", {})
    branches = result.branches if len(result.directions) > 1 else ()
    if fit.method == "power":
        errors = metadata["exponent_std"], metadata["exponent_systematic_error"]
        lines.append(f"exponent  {_with_both_errors(fit.exponent, *errors)}, in t ∝ distance^ζ")
    else:
        lines.append(f"velocity  {_velocity(fit)}")
        lines += [f"  {heading(result, branch)}: {_velocity(branch)}" for branch in branches]
    if fit.device_error > 0:
        note = "left after mitigation; part of the systematic error"
        lines.append(f"device    ± {fit.device_error:.2g} ({note})")
    if np.isfinite(fit.diffusion):
        lines.append(f"diffusion {with_errors(fit.diffusion, fit.diffusion_std)}")
    titles = {"initial_state": "state", "paulis": "paulis"}
    lines += [f"{title:10}{problem[key]}" for key, title in titles.items() if key in problem]
    if "members" in problem:
        lines.append(f"members   {len(problem['members'])}, whose scatter counts as shot noise")
    lines += [f"{key:10}{metadata[key]}" for key in ("unit", "geometry", "rule") if key in metadata]
    lines.append(f"method    {fit.method} fit; {result.method}")
    if result.shots:
        shown = "unknown" if np.isnan(result.synthesis_error) else f"{result.synthesis_error:.1e}"
        lines.append(f"shots     {result.shots:,} (largest synthesis error {shown})")
    return lines + _remarks(result, fit)


def _remarks(result: Any, fit: VelocityFit) -> list[str]:
    """Say which velocity is given if there are two, and what limits it."""
    of_size = np.sqrt(max(fit.systematic_error**2 - np.nan_to_num(fit.device_error) ** 2, 0))
    relative = of_size / fit.velocity
    is_chain = result.dimension == 1
    is_mixed = not is_chain and result.positions is None and len(result.directions) > 1
    cause = "chain is too short" if is_chain else "lattice, as far as it was seen, is too small"
    speeds = [branch.velocity for branch in result.branches] or [fit.velocity]
    remarks = []
    if is_chain and fit in result.branches and fit.velocity - min(speeds) > fit.systematic_error:
        remarks.append("The two directions have different speeds. The velocity is the faster one.")
    if not is_chain and fit.velocity < min(speeds):
        remarks.append(
            "The velocity is the mean over all directions. Those listed above are faster, and the "
            "slower ones have no fit of their own."
        )
    if relative > _TOO_SMALL and is_mixed:
        remarks.append(
            f"The probes mix directions, whose velocities may differ from this by {relative:.0%}. "
            "Give positions, or one line of probes."
        )
    elif relative > _TOO_SMALL:
        remarks.append(
            f"The {cause} for a precise velocity: an infinite one may differ by {relative:.0%}."
        )
    if fit.settled is False:
        remarks.append("The speed still drifts with distance, which the errors allow for.")
    return remarks


def what_is_missing(front: Front, fit: VelocityFit, method: str) -> Iterator[str]:
    """Name the probes and times that a velocity had to do without."""
    layout, table, times = front.layout, front.table, front.arrivals.times
    is_crude = np.isinf(table.circuit_errors)
    is_lost = np.isnan(times) & np.isinf(table.stds[~is_crude]).any(axis=0)
    is_cut_off = np.isinf(layout.hops)
    is_missed = np.isnan(times) & ~(is_lost | is_cut_off)
    is_missed[list(layout.meetings)] = False
    if front.rule.kind == "steps":  # The front of a circuit may skip sites.
        is_missed &= layout.distances >= layout.distances[np.isfinite(times)].max()
    if is_cut_off.any():
        yield f"No bond leads to probes {listed(layout, is_cut_off)}, so the fit leaves them out."
    if is_missed.any():
        yield (
            f"C did not reach the threshold at probes {listed(layout, is_missed)}, which are left "
            "out of the fit. It may do so after the last time at which they were measured."
        )
    if is_lost.any():
        yield (
            f"The signal is lost at probes {listed(layout, is_lost)}, which are left out of the "
            "fit: the noise leaves too little to correct."
        )
    if is_crude.any():
        yield (
            f"The circuits of {is_crude.sum()} times were too far from the evolution, so C is NaN "
            "there. The front was timed without them."
        )
    if method == "broadened" and fit.method != method:
        yield "The crossings cannot carry a broadened fit: it is linear."


def heading(result: Any, branch: VelocityFit) -> str:
    """Say which way the probes of a fit lie."""
    if result.positions is None:
        return f"towards site {branch.probes[-1]}"
    middle = result.positions[np.isin(result.probes, branch.probes)].mean(axis=0)
    unit = (middle / (np.linalg.norm(middle) or 1)).round(2) + 0
    return f"along ({', '.join(f'{part:5.2f}' for part in unit)})"


def _velocity(fit: VelocityFit) -> str:
    return _with_both_errors(fit.velocity, fit.velocity_std, fit.systematic_error)


def _with_both_errors(value: float, std: float, systematic: float) -> str:
    """Show two figures of the total error, and as many more as one figure of the noise needs."""
    digits = _digits(value, np.hypot(std, systematic))
    digits = max(digits, _digits(value, std) - 1) if std else digits
    noise = f" ± {std:.{digits}f} (shot noise)" if std else ""
    return f"{value:.{digits}f}{noise} ± {systematic:.{digits}f} (systematic)"


def with_errors(value: float, std: float) -> str:
    """Return a value with its error, to two figures of that error."""
    digits = _digits(value, std)
    return f"{value:.{digits}f} ± {std:.{digits}f}" if std else f"{value:.6g}"


def _digits(value: float, std: float) -> int:
    """Return the decimals that show two figures of the error, or six of an exact value."""
    resolution = std or value * 1e-4 or 1.0
    return int(np.clip(1 - np.floor(np.log10(resolution)), 0, 15))
