"""A result as JSON values, in format 4, and the migration of formats 1 to 3.

What a reader may want to look up is plain JSON, with null for NaN and infinity:

- ``fit`` and ``branches``: the fields of each ``VelocityFit``; ``fit`` is null without a velocity.
- ``probes``, ``distances``, ``spreading_times``, ``times``, ``commutator``, ``commutator_std``,
  ``warnings`` and ``metadata``: the result's attributes of those names.
- ``kind``, ``threshold`` and ``reason``: the ``Rule``. ``traits``: the numbers of the ``Traits``.
- ``shots``, ``synthesis_error``, ``method``, ``notes`` and ``failure``: the ``Record``.
- ``directions``, ``margins``, ``spacing``, ``meetings`` and ``lattice``: the ``ProbeLayout``.

``arrays`` is a compressed NumPy archive in Base64, without pickles. It holds the other arrays of
the ``Table``, the ``Traits`` and the ``Arrivals`` under their fields' names, for ``refit``.
"""

import base64
import io
import json
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_butterfly.circuits.gate_files import decode_gates
from qiskit_butterfly.circuits.local_bases import are_free_fermion_gates
from qiskit_butterfly.circuits.majorana import has_free_bulk
from qiskit_butterfly.circuits.terms import PauliSum, Term
from qiskit_butterfly.fronts.arrival import Arrivals, Front, Shifts, read_front
from qiskit_butterfly.fronts.fits import VelocityFit
from qiskit_butterfly.fronts.rule import Rule, Traits
from qiskit_butterfly.fronts.systematic import SATURATION
from qiskit_butterfly.fronts.table import Table
from qiskit_butterfly.geometry.layout import ProbeLayout

from .files import MAX_FILE_BYTES, nulled, numbers

_FIT_NUMBERS = [one.name for one in fields(VelocityFit) if one.type is float]
_SPARSE = ("data", "indices", "indptr")


class Record(NamedTuple):
    """How a table came about.

    Attributes:
        shots: All executions.
        synthesis_error: The largest error among the circuits.
        method: How they were compiled and run.
        notes: A sentence for each way in which the run fell short of what was asked for.
        failure: Why the run did not finish, if it did not.
        metadata: The problem and the options as JSON, so that they cannot be changed.
    """

    shots: int
    synthesis_error: float
    method: str
    notes: tuple[str, ...]
    failure: str | None = None
    metadata: str = "{}"


def encode(
    front: Front,
    record: Record,
    fit: VelocityFit | None,
    branches: tuple[VelocityFit, ...],
    warnings: tuple[str, ...],
) -> dict[str, Any]:
    """Return all that a result holds."""
    layout, table, traits, rule, arrivals = front
    archive = io.BytesIO()
    sparse = {name: getattr(table.correlations, name, None) for name in _SPARSE}
    arrays: dict[str, Any] = table._asdict() | traits._asdict() | arrivals._asdict() | sparse
    arrays["shifts"] = np.array(arrivals.shifts)
    arrays = {
        k: v
        for k, v in arrays.items()
        if isinstance(v, np.ndarray) and k not in ("times", "values")
    }
    np.savez_compressed(archive, **arrays)
    return {
        "fit": fit and _encode_fit(fit),
        "branches": list(map(_encode_fit, branches)),
        "warnings": warnings,
        **rule._asdict(),
        **record._asdict(),
        "synthesis_error": nulled(record.synthesis_error),
        "metadata": json.loads(record.metadata),
        "probes": layout.probes,
        "distances": nulled(layout.distances),
        "spreading_times": nulled(arrivals.times),
        "times": nulled(table.times),
        "commutator": nulled(table.values),
        "commutator_std": nulled(table.total_stds),
        "directions": layout.branches,
        "margins": nulled(layout.margins),
        "spacing": layout.spacing,
        "meetings": layout.meetings,
        "lattice": {name: getattr(layout, name) for name in ("dimension", "rays", "border")}
        | {
            k: None if (v := getattr(layout, k)) is None else nulled(v)
            for k in ("offsets", "bonds")
        },
        "traits": {k: v for k, v in traits._asdict().items() if k not in arrays}
        | {"plateau": nulled(traits.plateau)},
        "arrays": base64.b64encode(archive.getvalue()).decode(),
    }


def decode(
    saved: dict[str, Any],
) -> tuple[Front, Record, VelocityFit | None, tuple[VelocityFit, ...], tuple[str, ...]]:
    """Return the arguments of :func:`encode`, from a file of any format."""
    saved = _in_terms_of_format_3(saved)
    layout, rows = _decode_layout(saved), len(saved["times"])
    grid, shape = numbers(saved["times"], rows), (rows, len(layout.probes))
    table = Table.of(
        grid, *(numbers(saved[key], *shape) for key in ("commutator", "commutator_std"))
    )
    decode_front = _front_of_format_3 if saved["format_version"] < 4 else _decode_front
    front = decode_front(saved, layout, table, numbers(saved["spreading_times"], shape[1]))
    record = Record(
        int(saved["shots"]),
        float(numbers(saved["synthesis_error"])),
        str(saved["method"]),
        tuple(map(str, saved["notes"])),
        saved["failure"] and str(saved["failure"]),
        json.dumps(dict(saved["metadata"])),
    )
    fit, branches = saved["fit"] and _decode_fit(saved["fit"]), map(_decode_fit, saved["branches"])
    return front, record, fit, tuple(branches), tuple(map(str, saved["warnings"]))


def _decode_layout(saved: dict[str, Any]) -> ProbeLayout:
    count, lattice = len(saved["probes"]), saved["lattice"]

    def indices(groups: list[list[int]]) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(range(count)[index] for index in group) for group in groups)

    def lengths(values: list[float | None]) -> np.ndarray:
        return np.nan_to_num(numbers(values, count), nan=np.inf)

    offsets = lattice["offsets"]
    return ProbeLayout(
        probes=tuple(map(int, saved["probes"])),
        distances=lengths(saved["distances"]),
        branches=indices(saved["directions"]),
        margins=numbers(saved["margins"], count),
        spacing=float(saved["spacing"]),
        meetings=indices([saved["meetings"]])[0],
        dimension=range(4)[lattice["dimension"]],
        rays=indices(lattice["rays"]),
        border=indices([lattice["border"]])[0],
        offsets=offsets and numbers(offsets, count, len(offsets[0])),
        bonds=offsets and lengths(lattice["bonds"]),
    )


def _decode_front(
    saved: dict[str, Any], layout: ProbeLayout, table: Table, times: np.ndarray
) -> Front:
    archive = np.load(io.BytesIO(base64.b64decode(saved["arrays"])))
    if sum(one.file_size for one in archive.zip.infolist()) > 16 * MAX_FILE_BYTES:
        raise ValueError("its arrays would fill the memory")
    found = {**saved["traits"], **archive, "plateau": float(numbers(saved["traits"]["plateau"]))}
    if "data" in found:
        found["correlations"] = csr_array(
            tuple(found[k] for k in _SPARSE), (table.values.size,) * 2
        )
        found["correlations"].check_format()
    table = table._replace(**{name: found[name] for name in table._fields if name in found})
    traits = Traits(*(found[name] for name in Traits._fields))
    found["shifts"] = Shifts(*found["shifts"])
    arrivals = Arrivals(times, *(found[name] for name in Arrivals._fields[1:]))
    return Front(layout, table, traits, Rule(*(saved[name] for name in Rule._fields)), arrivals)


def _encode_fit(fit: VelocityFit) -> dict[str, Any]:
    return asdict(fit) | {name: nulled(getattr(fit, name)) for name in _FIT_NUMBERS}


def _decode_fit(saved: dict[str, Any]) -> VelocityFit:
    values: dict[str, Any] = {name: float(numbers(saved[name])) for name in _FIT_NUMBERS}
    values["probes"] = tuple(map(int, saved["probes"]))
    return VelocityFit(**saved | values)


def _front_of_format_3(
    saved: dict[str, Any], layout: ProbeLayout, table: Table, times: np.ndarray
) -> Front:
    """Keep the saved arrivals, and read from the table what those formats did not hold."""
    count, rule = len(times), Rule(saved["front"], float(saved["threshold"]))
    cone, shifts = (
        saved["lattice"]["light_cone"] or [0] * count,
        numbers(saved["device_shifts"], count),
    )
    middle = {"centre": SATURATION / 2, "plane": 0.3}.get(rule.kind)
    traits = Traits(
        numbers(cone, count),
        np.full(count, np.inf),
        SATURATION * (rule.threshold / middle if middle else 1),
        is_free=not saved["chaotic"],
        step=float("hamiltonian" not in saved["metadata"].get("problem", {})),
        is_smooth=rule.kind != "steps",
        objection="the front was not ballistic." if saved["stalled"] else None,
    )
    # A device's error was saved for each arrival only, so that of each point is unknown.
    table = table._replace(
        device_errors=np.full(table.values.shape, np.nan if shifts.any() else 0.0)
    )
    front = read_front(layout, table, traits, rule)
    covariance = numbers(saved["spreading_times_covariance"], count, count)
    arrivals = front.arrivals._replace(
        times=times, covariance=covariance, shifts=Shifts(shifts, *np.zeros((3, count)))
    )
    return front._replace(arrivals=arrivals)


def _in_terms_of_format_3(saved: dict[str, Any]) -> dict[str, Any]:
    """Add what formats 1 and 2 lack, and the warnings that formats before 4 did not save."""
    if saved["format_version"] < 2:
        saved = saved | _missing_from_format_1(saved)
    if saved["format_version"] < 3:
        kind = "steps" if saved["floquet"] else "centre" if saved["centre"] else "level"
        # Every system was fitted as a chain.
        chain = {"dimension": 1, "rays": [], "border": [], "light_cone": [], "offsets": None}
        saved = saved | {"front": kind, "lattice": chain}
    missed = [
        p for p, t in zip(saved["probes"], saved["spreading_times"], strict=False) if t is None
    ]
    cause = saved["failure"] or f"C did not reach the threshold at probes {missed}."
    return {"warnings": ([cause] if missed or not saved["fit"] else []) + saved["notes"]} | saved


def _missing_from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew only thresholds, counted distances in bonds, and had no device error."""
    distances, metadata = saved["distances"], saved["metadata"]
    farthest = max(filter(None, distances), default=0)
    platform = metadata.get("estimator", {}).get("platform", "ideal")
    bias = 0.0 if platform in ("ideal", "StatevectorSampler") else None
    added = {"diffusion": None, "diffusion_std": None, "settled": None, "device_error": bias}
    return {
        "centre": False,
        "stalled": False,
        "chaotic": "problem" in metadata and not _is_free(metadata["problem"]),
        "fit": saved["fit"] and saved["fit"] | added,
        "branches": [fit | added for fit in saved["branches"]],
        "device_shifts": [bias] * len(distances),
        "margins": [0 if distance is None else farthest - distance for distance in distances],
        "spacing": 1.0,
        "meetings": [],
    }


def _is_free(problem: dict[str, Any]) -> bool:
    if "period" in problem:
        return are_free_fermion_gates(decode_gates(problem["period"]))
    terms = (Term(tuple(sites), paulis, value) for paulis, sites, value in problem["hamiltonian"])
    return has_free_bulk(PauliSum(problem["num_sites"], tuple(one for one in terms if one.sites)))
