"""The result of a measured or an exact velocity."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit_algorithms import AlgorithmResult

from qiskit_butterfly.circuits.validation import caller_level, integer
from qiskit_butterfly.exceptions import ButterflyWarning, GeometryError, NoSpreadingError
from qiskit_butterfly.fronts.arrival import Front, read_front
from qiskit_butterfly.fronts.combining import directions_of
from qiskit_butterfly.fronts.directions import exponent_error, fit_along
from qiskit_butterfly.fronts.fits import FitMethod, VelocityFit, checked_method
from qiskit_butterfly.fronts.rule import Rule, Traits, choose_rule
from qiskit_butterfly.fronts.table import Table
from qiskit_butterfly.fronts.verdict import judge, listed, why_unresolved
from qiskit_butterfly.geometry.layout import ProbeLayout, unit_vector
from qiskit_butterfly.storage import files, result_format
from qiskit_butterfly.storage.result_format import Record
from qiskit_butterfly.version import __version__

from . import export, report
from .problem import Problem, Threshold, checked_threshold

if TYPE_CHECKING:
    import pandas
    import xarray

_PACKAGES = (
    "qiskit",
    "qiskit-aer",
    "qiskit-ibm-runtime",
    "qiskit-algorithms",
    "stim",
    "numpy",
    "scipy",
)


@dataclass(frozen=True, eq=False, repr=False)
class ButterflyVelocityResult(AlgorithmResult):
    """A velocity with its errors and the data behind it. It is immutable; print it for a summary.

    Results come from :class:`ButterflyVelocity`, :func:`~reference.exact_velocity` and
    :meth:`load`, not from the constructor.

    Attributes:
        velocity: In the unit of ``distances`` per unit of time or per step. Where the two branches
            of a chain differ by more than their errors, it is the faster one's. It is NaN if there
            is none, and for ``fit="power"``.
        velocity_std: One standard deviation of shot noise, and of the scatter within an ensemble.
        systematic_error: The half-width of an interval meant to hold the infinite system's velocity
            nine times in ten.
        device_error: The half-width that a device's noise adds after mitigation; zero without
            noise. Add twice ``velocity_std``, and the interval holds the same system's noise-free
            velocity nine times in ten. ``systematic_error`` includes it. It is NaN for noisy data
            of release 0.1.
        fit: The fit behind the velocity and its errors, or None if there is no velocity.
        branches: A fit for each direction from the source that has a velocity of its own, in the
            order of the sites next to the source. In a plane, one for each ray that was resolved.
        warnings: A sentence for each way in which the result is less precise or less complete than
            was asked for. Without a velocity, the one sentence that says why.
        probes: The sites that were watched.
        distances: Their distances from the source, in bonds unless the caller stated them or the
            positions; infinite where no bond leads.
        positions: Each probe's coordinates less the source's, or None if none were given.
        directions: For each direction from the source, the probes that lie that way, nearest first.
        dimension: What the graph of bonds was taken for: 1 for a chain or a ladder, 2 for a plane,
            3 for any higher dimension, and None where the graph does not tell.
        threshold: The value of C that marks the front: 9/16 if its centre was followed, and 0.3
            for a chaotic front in a plane. With a state or a pair, both scale with the plateau.
        spreading_times: When C first reached the threshold at each probe, or the front's centre
            passed it; NaN if neither did.
        spreading_times_std: One standard deviation of their shot noise.
        spreading_times_covariance: Their covariance. Probes that shared their shots are correlated.
        times: Every time at which something was measured, ascending.
        commutator: C by [time, probe]; NaN where it was not measured.
        commutator_std: One standard deviation of its shot noise, and of any members' scatter.
        shots: All executions, each counted once.
        synthesis_error: The largest error among the circuits; NaN if it is unknown.
        method: The methods in which the circuits were compiled and run.
    """

    velocity: float
    velocity_std: float
    systematic_error: float
    device_error: float
    fit: VelocityFit | None
    branches: tuple[VelocityFit, ...]
    warnings: tuple[str, ...]
    probes: np.ndarray
    distances: np.ndarray
    positions: np.ndarray | None
    directions: tuple[tuple[int, ...], ...]
    dimension: int | None
    threshold: float
    spreading_times: np.ndarray
    spreading_times_std: np.ndarray
    spreading_times_covariance: np.ndarray
    times: np.ndarray
    commutator: np.ndarray
    commutator_std: np.ndarray
    shots: int
    synthesis_error: float
    method: str
    _front: Front
    _record: Record

    def __post_init__(self) -> None:
        for array in (value for value in vars(self).values() if isinstance(value, np.ndarray)):
            array.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy's arrays are read-only too.
        return type(self), tuple(getattr(self, one.name) for one in fields(self))

    @property
    def metadata(self) -> dict[str, Any]:
        """A copy of the problem, the options, the rule, the seed and the package versions."""
        return json.loads(self._record.metadata)

    def along(self, direction: ArrayLike) -> VelocityFit:
        """Fit the front's speed on one ray from the source, from the probes within a bond of it.

        Args:
            direction: A vector of any length, such as ``(1, 1)``, in the axes of ``positions``.

        Returns:
            The fit, in the unit of ``positions``.

        Raises:
            ValueError: If the result has no positions.
            NoSpreadingError: If that direction cannot be resolved. It is then also a
                ``ValueError``.
        """
        layout = self._front.layout
        if layout.offsets is None:
            raise ValueError(
                "along needs to know where the sites lie. Give positions to estimate; with the "
                "same checkpoint, what was measured is kept."
            )
        ray = layout.near_ray(unit_vector(direction, layout.offsets.shape[1]))
        fitted = fit_along(self._front, ray, self.metadata["options"]["fit"])
        too_few = (
            f"{len(ray)} probes lie that way and the front reached "
            f"{np.isfinite(self.spreading_times[list(ray)]).sum()}. A fit needs several distances, "
            "reached one after another. Choose another direction, or another source."
        )
        cause = self.warnings[0] if self.fit is None else fitted and why_unresolved(fitted)
        if cause or fitted is None:
            message = f"No velocity along {np.asarray(direction).tolist()}: {cause or too_few}"
            raise GeometryError(message, self)
        return fitted.fit

    def refit(
        self,
        fit: FitMethod = "auto",
        *,
        threshold: Threshold | None = None,
        probes: Iterable[int] | None = None,
    ) -> ButterflyVelocityResult:
        """Fit the same data again. Nothing is measured.

        Args:
            fit: ``"auto"``, ``"linear"``, ``"broadened"`` or ``"power"``, as for
                :func:`fit_velocity`.
            threshold: Another value of C to mark the front, or ``"auto"``. By default it stays.
            probes: Those of the sites that are to be kept; by default, all.

        Returns:
            A new result.

        Raises:
            NoSpreadingError: If the data give no velocity that way. It says what to measure.
        """
        front, metadata = self._front, self.metadata
        options = metadata["options"]
        options["fit"] = checked_method("fit", fit)
        if threshold is not None:
            options["threshold"] = checked_threshold(threshold)
        if threshold is not None or probes is not None:
            front = _read_again(front, probes, threshold, fit)
        # The notes of the run speak of its own fit, whose precision is not this one's.
        notes = self._record.notes if front is self._front else ()
        failure = self._record.failure or (_why_unbracketed(front) if threshold else None)
        result = assemble(front, self._record._replace(notes=notes, failure=failure), metadata)
        if result.fit is None and front is not self._front:
            raise NoSpreadingError(
                f"{result.warnings[0]} To measure what is missing, call estimate with this "
                "threshold and these probes, and with the run's checkpoint if it has one.",
                result,
            )
        return delivered(result, self.warnings)

    def to_dataframe(self) -> pandas.DataFrame:
        """Return the table of C with a row for each time and probe. It needs pandas.

        Returns:
            The columns ``time``, ``probe``, ``distance``, any positions ``x``, ``y`` and ``z``,
            ``commutator``, ``commutator_std``, ``device_error``, ``spreading_time``,
            ``spreading_time_std`` and the velocity's ``unit``. Where C was not measured it is NaN.
            ``attrs`` holds the velocity, its errors and the rule.
        """
        return export.dataframe(self, self._front.table.device_errors)

    def to_xarray(self) -> xarray.Dataset:
        """Return the same as :meth:`to_dataframe`, over ``time`` and ``probe``. It needs xarray."""
        return export.dataset(self, self._front.table.device_errors)

    def save(self, path: files.PathLike) -> None:
        """Write the result as JSON. An earlier result at that path is replaced in one step.

        Args:
            path: The file.
        """
        files.check_writable("path", path := files.checked_path("path", path))
        verdict = self.fit, self.branches, self.warnings
        files.write(path, "result", result_format.encode(self._front, self._record, *verdict))

    @classmethod
    def load(cls, path: files.PathLike) -> ButterflyVelocityResult:
        """Read a result that this release or an earlier one saved.

        Args:
            path: The file.

        Returns:
            The result, with the numbers that were saved.

        Raises:
            ResultFileError: If the file is truncated, damaged, too large or of a newer format.
        """
        with files.reading(files.checked_path("path", path), "result") as saved:
            return _packed(*result_format.decode(saved))

    def __str__(self) -> str:
        return "\n".join([*report.summary(self), *self.warnings])

    def __repr__(self) -> str:
        return (
            f"ButterflyVelocityResult(velocity={self.velocity:.6g}, "
            f"velocity_std={self.velocity_std:.2g}, systematic_error={self.systematic_error:.2g})"
        )


def assemble(front: Front, record: Record, metadata: dict[str, Any]) -> ButterflyVelocityResult:
    """Judge a front by the fit that ``metadata`` names, and return it as a result."""
    method = metadata["options"]["fit"]
    best, branches, refusal, _ = judge(front, method)
    versions = {"qiskit-butterfly": __version__, **{name: version(name) for name in _PACKAGES}}
    metadata = {
        "versions": versions,
        **metadata,
        "geometry": front.layout.shape,
        "rule": str(front.rule),
    }
    metadata = {key: value for key, value in metadata.items() if not key.startswith("exponent")}
    if best and method == "power":
        metadata["exponent_std"] = best.noise * best.fit.exponent
        metadata["exponent_systematic_error"] = exponent_error(front, best)
    record = record._replace(metadata=json.dumps(metadata))
    if record.failure or refusal or best is None:
        return _packed(
            front, record, None, (), (record.failure or " ".join([str(refusal), *record.notes]),)
        )
    notes = *report.what_is_missing(front, best.fit, method), *record.notes
    return _packed(front, record, best.fit, tuple(one.fit for one in branches), notes)


def _packed(
    front: Front,
    record: Record,
    fit: VelocityFit | None,
    branches: tuple[VelocityFit, ...],
    sentences: tuple[str, ...],
) -> ButterflyVelocityResult:
    layout, table, _, rule, arrivals = front
    probes = np.array(layout.probes, dtype=int)
    errors = "velocity", "velocity_std", "systematic_error", "device_error"
    return ButterflyVelocityResult(
        **{name: getattr(fit, name, np.nan) for name in errors},
        fit=fit,
        branches=branches,
        warnings=sentences,
        probes=probes,
        distances=layout.distances,
        positions=layout.offsets,
        directions=tuple(tuple(probes[list(one)].tolist()) for one in directions_of(front)),
        dimension=layout.dimension or None,
        threshold=rule.threshold,
        spreading_times=arrivals.times,
        spreading_times_std=np.where(
            np.isnan(arrivals.times), np.nan, np.sqrt(np.diag(arrivals.covariance))
        ),
        spreading_times_covariance=arrivals.covariance,
        times=table.times,
        commutator=table.values,
        commutator_std=table.total_stds,
        shots=record.shots,
        synthesis_error=record.synthesis_error,
        method=record.method,
        _front=front,
        _record=record,
    )


def _read_again(
    front: Front, probes: Iterable[int] | None, threshold: Threshold | None, method: str
) -> Front:
    """Find the arrivals anew, at another threshold or for some of the probes."""
    layout, table, traits, rule, _ = front
    asked = layout.probes if probes is None else probes
    sites = dict.fromkeys(
        integer("probes", one, minimum=0, maximum=max(layout.probes)) for one in asked
    )
    if len(sites) < 2 or not sites.keys() <= set(layout.probes):
        raise ValueError(
            "probes must be two or more of the result's own. To add others, call estimate with "
            "them, and with the run's checkpoint if it has one."
        )
    kept = np.array([layout.probes.index(site) for site in sites])
    layout, table = layout.of_probes(kept), table.of_probes(kept)
    traits = traits._replace(
        light_cone=traits.light_cone[kept], ripple_times=traits.ripple_times[kept]
    )
    if threshold is not None:
        rule = choose_rule(layout, table, traits, threshold, method)
    return read_front(layout, table, traits, rule)


def _why_unbracketed(front: Front) -> str | None:
    """Name the probes that the search left before they reached a threshold that it did not seek."""
    layout, table, *_, arrivals = front
    is_left = table.last_times(table.stds >= 0) < table.times.max(initial=0)
    is_left &= np.isnan(arrivals.times) & np.isfinite(layout.hops)
    if not is_left.any():
        return None
    return f"No velocity: the run left the probes {listed(layout, is_left)} before C got that far."


def unmeasured(
    layout: ProbeLayout, threshold: float, fit: str, cause: str
) -> ButterflyVelocityResult:
    """Return the result of a run that failed before it had any data."""
    zeros = np.zeros(len(layout.probes))
    table = Table.empty(len(zeros))
    front = read_front(layout, table, Traits(zeros, zeros), Rule("level", threshold))
    return assemble(front, Record(0, np.nan, "", (), cause), {"options": {"fit": fit}})


def check_distances(problem: Problem, fit: str) -> None:
    """Raise if there is no probe, or if those within reach all lie at one distance."""
    if not problem.probes:
        raise ValueError("hamiltonian acts on one site. A velocity needs at least three.")
    layout = problem.layout
    within_reach = layout.distances[np.isfinite(layout.distances)]
    if len(within_reach) > 1 and not np.ptp(within_reach):
        cause = (
            f"No velocity: every probe that is coupled to the source lies at the distance "
            f"{within_reach[0]:g}, as when all pairs are coupled about equally. State each probe's "
            "distance with distances, or choose other probes."
        )
        raise GeometryError(cause, unmeasured(layout, problem.threshold, fit, cause))


def tell(sentences: Sequence[str], prefix: str = "") -> None:
    """Warn of each, at the user's own line."""
    for sentence in sentences:
        warnings.warn(prefix + sentence, ButterflyWarning, stacklevel=caller_level())


def delivered(result: ButterflyVelocityResult, told: Sequence[str] = ()) -> ButterflyVelocityResult:
    """Hand a result over: raise if it has no velocity, and warn of what is not yet ``told``."""
    if result.fit is None:
        raise NoSpreadingError(
            f"{result.warnings[0]} The data so far are in this error's result.", result
        )
    tell([sentence for sentence in result.warnings if sentence not in told])
    return result
