"""A result as JSON values, in today's format. ``legacy`` translates the older ones."""

import json
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from qiskit_butterfly.fronts.base import Front
from qiskit_butterfly.fronts.choice import KINDS
from qiskit_butterfly.fronts.fits import VelocityFit
from qiskit_butterfly.fronts.level import LevelFront
from qiskit_butterfly.geometry.layout import ProbeLayout

from .files import nulled, numbers

_FIT_NUMBERS = [one.name for one in fields(VelocityFit) if one.type is float]
_PER_PROBE, _TABLE = ("distances", "spreading_times"), ("times", "commutator", "commutator_std")


def encode(result: dict[str, Any]) -> dict[str, Any]:
    """Return all that a result holds, given its fields by name."""
    front = result["front"]
    return {
        "fit": _encode_fit(result["fit"]),
        "branches": [_encode_fit(fit) for fit in result["branches"]],
        **{name: result[name] for name in ("notes", "failure", "threshold", "shots", "method")},
        "front": front.kind,
        "chaotic": front.is_chaotic,
        "stalled": front.is_stalled,
        "probes": front.layout.probes,
        "directions": front.layout.branches,
        "margins": nulled(front.layout.margins),
        "spacing": front.layout.spacing,
        "meetings": front.layout.meetings,
        "lattice": _encode_lattice(front.layout),
        "device_shifts": nulled(np.broadcast_to(front.device_shifts, len(front.times))),
        "spreading_times_covariance": nulled(front.covariance),
        **{name: nulled(result[name]) for name in ("synthesis_error", *_PER_PROBE, *_TABLE)},
        "metadata": json.loads(result["metadata"]),
    }


def decode(saved: dict[str, Any]) -> dict[str, Any]:
    """Return a result's fields by name."""
    count, rows = len(saved["probes"]), len(saved["times"])
    shapes = (count,), (count,), (rows,), (rows, count), (rows, count)
    arrays = zip(_PER_PROBE + _TABLE, shapes, strict=True)
    found = {name: numbers(saved[name], *shape) for name, shape in arrays}
    found["distances"][np.isnan(found["distances"])] = np.inf
    return {
        **found,
        "probes": np.array(saved["probes"], dtype=int).reshape(count),
        "threshold": float(saved["threshold"]),
        "shots": int(saved["shots"]),
        "synthesis_error": float(numbers(saved["synthesis_error"])),
        "fit": None if saved["fit"] is None else _decode_fit(saved["fit"]),
        "branches": tuple(map(_decode_fit, saved["branches"])),
        "method": str(saved["method"]),
        "front": _decode_front(saved, found),
        "notes": tuple(map(str, saved["notes"])),
        "failure": saved["failure"] and str(saved["failure"]),
        "metadata": json.dumps(dict(saved["metadata"])),
    }


def _decode_front(saved: dict[str, Any], found: dict[str, np.ndarray]) -> Front:
    probes, count = tuple(map(int, saved["probes"])), len(saved["probes"])
    branches = tuple(tuple(range(count)[int(i)] for i in branch) for branch in saved["directions"])
    margins, spacing = numbers(saved["margins"], count), float(saved["spacing"])
    meetings = tuple(map(int, saved["meetings"]))
    layout = ProbeLayout(probes, found["distances"], branches, margins, spacing, meetings)
    layout = _with_lattice(layout, saved["lattice"])
    covariance = numbers(saved["spreading_times_covariance"], count, count)
    times, threshold = found["spreading_times"], float(saved["threshold"])
    plain = LevelFront(layout, times, covariance, threshold, is_chaotic=bool(saved["chaotic"]))
    table = found["times"], found["commutator"], found["commutator_std"]
    front = KINDS[saved["front"]].restore(plain, table)
    shifts = numbers(saved["device_shifts"], count)
    return replace(front, is_stalled=bool(saved["stalled"]), device_shifts=shifts)


def _encode_lattice(layout: ProbeLayout) -> dict[str, Any]:
    arrays = {name: getattr(layout, name) for name in ("light_cone", "offsets", "bonds")}
    return {
        **{name: getattr(layout, name) for name in ("dimension", "rays", "border")},
        **{name: None if value is None else nulled(value) for name, value in arrays.items()},
    }


def _with_lattice(layout: ProbeLayout, saved: dict[str, Any]) -> ProbeLayout:
    count, dimension = len(layout.probes), range(4)[int(saved["dimension"])]
    layout = replace(
        layout,
        dimension=dimension,
        rays=tuple(tuple(range(count)[int(i)] for i in ray) for ray in saved["rays"]),
        border=tuple(map(int, saved["border"])),
        light_cone=numbers(saved["light_cone"], 0 if dimension == 1 else count),
    )
    if saved["offsets"] is None:
        return layout
    offsets = numbers(saved["offsets"], count, len(saved["offsets"][0]))
    bonds = np.nan_to_num(numbers(saved["bonds"], count), nan=np.inf)
    return replace(layout, offsets=offsets, bonds=bonds)


def _encode_fit(fit: VelocityFit | None) -> dict[str, Any] | None:
    if fit is None:
        return None
    return {**asdict(fit), **{name: nulled(getattr(fit, name)) for name in _FIT_NUMBERS}}


def _decode_fit(saved: dict[str, Any]) -> VelocityFit:
    values = {name: float(numbers(saved[name])) for name in _FIT_NUMBERS}
    return VelocityFit(
        **values,
        method=str(saved["method"]),
        settled=None if saved["settled"] is None else bool(saved["settled"]),
        probes=tuple(map(int, saved["probes"])),
    )
