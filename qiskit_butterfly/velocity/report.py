"""A result in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_butterfly.fronts.base import Front
from qiskit_butterfly.fronts.fits import VelocityFit

from .table import Table

# Beyond this relative systematic error, the length of the chain is what limits the result.
_TOO_SHORT = 0.03
# A lattice's spreading times are listed if they fit on a screen.
_MOST_ROWS = 40
# A warning names as many probes as fit on a line.
_MOST_NAMED = 20


def summary(result: Any, is_ballistic: bool) -> list[str]:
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
    branches, metadata = result.branches if len(result.directions) > 1 else (), result.metadata
    lines.append(f"velocity  {_velocity(fit)}")
    lines += [f"  {heading(result, branch)}: {_velocity(branch)}" for branch in branches]
    if fit.device_error > 0:
        shown = f"{fit.device_error:.{_digits(fit.velocity, fit.velocity_std)}f}"
        lines.append(f"device    ± {shown} (left after mitigation; part of the systematic error)")
    if not np.isnan(fit.diffusion):
        lines.append(f"diffusion {with_errors(fit.diffusion, fit.diffusion_std)}")
    problem = metadata.get("problem", {})
    titles = {"initial_state": "state", "paulis": "paulis"}
    lines += [f"{title:10}{problem[key]}" for key, title in titles.items() if key in problem]
    if "members" in problem:
        lines.append(f"members   {len(problem['members'])}, whose scatter counts as shot noise")
    names = "unit", "geometry", "rule"
    lines += [f"{name:10}{metadata[name]}" for name in names if name in metadata]
    lines.append(f"method    {fit.method} fit; {result.method}")
    if result.shots:
        shown = "unknown" if np.isnan(result.synthesis_error) else f"{result.synthesis_error:.1e}"
        lines.append(f"shots     {result.shots:,} (largest synthesis error {shown})")
    of_length = np.sqrt(max(fit.systematic_error**2 - np.nan_to_num(fit.device_error) ** 2, 0))
    if (relative := of_length / fit.velocity) > _TOO_SHORT and is_ballistic:
        if result.dimension != 1 and result.positions is None and len(result.directions) > 1:
            lines.append(
                f"The probes mix directions, whose velocities may differ from this by "
                f"{relative:.0%}. Give positions, or one line of probes."
            )
        else:
            cause = "chain is too short" if result.dimension == 1 else "lattice is too small"
            lines.append(
                f"The {cause} for a precise velocity: an infinite one may differ by {relative:.0%}."
            )
    return lines


def heading(result: Any, branch: VelocityFit) -> str:
    """Say which way the probes of a fit lie."""
    if result.positions is None:
        return f"towards site {branch.probes[-1]}"
    middle = result.positions[np.isin(result.probes, branch.probes)].mean(axis=0)
    unit = (middle / (np.linalg.norm(middle) or 1)).round(2) + 0
    return f"along ({', '.join(f'{part:5.2f}' for part in unit)})"


def listed(probes: list[int]) -> str:
    """Name some probes, or the first ones and how many more there are."""
    more = len(probes) - _MOST_NAMED
    return f"{probes[:_MOST_NAMED]}" + f" and {more:,} more" * (more > 0)


def notes_on_the_noise(front: Front, table: Table, copies: int) -> list[str]:
    """Name the probes at which a device's noise has erased the front."""
    is_erased = [any(not point.shares for point in points.values()) for points in table.points]
    lost = np.compress(is_erased & np.isnan(front.times), front.layout.probes).tolist()
    return [
        f"The signal is lost at probes {listed(lost)}: the device's noise leaves too little to "
        "correct. Use nearer probes or a better device."
        + " An estimator with copies=1 keeps more of it."
        * (copies == 2)
    ] * bool(lost)


def why_no_velocity(front: Front, times: np.ndarray, notes: Sequence[str]) -> str:
    """Say why the spreading times give no velocity."""
    reached = np.compress(np.isfinite(front.times), front.layout.probes).tolist()
    when = front.times[np.isfinite(front.times)]
    if len(reached) > 1 and not np.ptp(when):
        return (
            f"No velocity: the front arrived at probes {reached} all at once, at t = {when[0]:g}, "
            "so it is too fast to be timed. Split the period into a list of shorter steps, or "
            "measure at finer times."
        )
    where = f"only at probes {reached}" if reached else "at no probe"
    if len(reached) == len(front.times):
        where = "at every probe"
    until = f" by t = {times[-1]:.4g}" if len(times) else ""
    sentences = [
        f"No velocity: C reached the threshold {front.threshold:g} {where}{until}, and a fit "
        "needs two crossings that come later with distance."
    ]
    if cut_off := np.compress(np.isinf(front.layout.distances), front.layout.probes).tolist():
        sentences.append(f"No bond connects the source to probes {cut_off}.")
    advice = (
        "Check that information spreads in this model, or try a lower threshold or other times."
    )
    return " ".join([*sentences, *(notes or [advice])])


def _velocity(fit: VelocityFit) -> str:
    digits = _digits(fit.velocity, fit.velocity_std)
    noise = f" ± {fit.velocity_std:.{digits}f} (shot noise)" if fit.velocity_std else ""
    return f"{fit.velocity:.{digits}f}{noise} ± {fit.systematic_error:.{digits}f} (systematic)"


def with_errors(value: float, std: float) -> str:
    """Return a value with its error, to two figures of that error."""
    digits = _digits(value, std)
    return f"{value:.{digits}f} ± {std:.{digits}f}" if std else f"{value:.6g}"


def _digits(value: float, std: float) -> int:
    """Return the decimals that show two figures of the error, or six of an exact value."""
    resolution = std or value * 1e-4 or 1.0
    return int(np.clip(1 - np.floor(np.log10(resolution)), 0, 15))
