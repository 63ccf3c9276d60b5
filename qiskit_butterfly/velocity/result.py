"""The result of a measured or an exact velocity."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit_algorithms import AlgorithmResult

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning, GeometryError, NoSpreadingError
from qiskit_butterfly.fronts.base import Front
from qiskit_butterfly.fronts.fits import FitMethod, VelocityFit, checked_method
from qiskit_butterfly.fronts.level import LevelFront
from qiskit_butterfly.geometry.layout import ProbeLayout, unit_vector
from qiskit_butterfly.storage import files, result_format
from qiskit_butterfly.storage import migrations as legacy
from qiskit_butterfly.version import __version__

from . import report
from .problem import Problem
from .table import Arrays

_PACKAGES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "qiskit-algorithms", "numpy", "scipy")


@dataclass(frozen=True, eq=False, repr=False)
class ButterflyVelocityResult(AlgorithmResult):
    """A velocity with its errors and the data behind it. It is immutable; print it for a summary.

    Results come from :class:`ButterflyVelocity`, :func:`~reference.exact_velocity` and
    :meth:`load`, not from the constructor.

    Attributes:
        probes: The sites that were watched.
        distances: Their distances from the source, in bonds unless the caller stated them or the
            positions; infinite where no bond leads.
        spreading_times: When C first reached the threshold at each probe, or the front's centre
            passed it; NaN if neither did.
        times: Every time at which something was measured, ascending.
        commutator: C by [time, probe]; NaN where it was not measured.
        commutator_std: One standard deviation of its shot noise, and of any members' scatter.
        threshold: The value of C that marks the front: 9/16 if its centre was followed, and 0.3
            for a chaotic front in a plane. With a state or a pair, both scale with the plateau.
        shots: All executions, each counted once.
        synthesis_error: The largest error among the circuits; NaN if it is unknown.
        fit: The fit through all probes, or None if they give no velocity.
        branches: A fit for each direction from the source that has two crossings or more, in the
            order of the sites next to the source. In a plane, one for each ray that was fitted.
        method: The methods in which the circuits were compiled and run.
    """

    probes: np.ndarray
    distances: np.ndarray
    spreading_times: np.ndarray
    times: np.ndarray
    commutator: np.ndarray
    commutator_std: np.ndarray
    threshold: float
    shots: int
    synthesis_error: float
    fit: VelocityFit | None
    branches: tuple[VelocityFit, ...]
    method: str
    _front: Front
    _notes: tuple[str, ...]
    _metadata: str  # JSON, so that it cannot be changed.
    _failure: str | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy's arrays are read-only too.
        return type(self), tuple(getattr(self, one.name) for one in fields(self))

    @property
    def velocity(self) -> float:
        """The butterfly velocity, in the unit of ``distances`` per unit of time or per step."""
        return np.nan if self.fit is None else self.fit.velocity

    @property
    def velocity_std(self) -> float:
        """One standard deviation of shot noise, and of the scatter within an ensemble."""
        return np.nan if self.fit is None else self.fit.velocity_std

    @property
    def systematic_error(self) -> float:
        """The half-width of an interval meant to hold the infinite system's velocity.

        It is calibrated to do so nine times in ten.
        """
        return np.nan if self.fit is None else self.fit.systematic_error

    @property
    def device_error(self) -> float:
        """The half-width that a device's noise adds after mitigation; zero without noise.

        With two ``velocity_std`` it holds the same system's noise-free velocity 9 times in 10.
        ``systematic_error`` includes it. It is NaN for noisy data of release 0.1.
        """
        return np.nan if self.fit is None else self.fit.device_error

    @property
    def spreading_times_std(self) -> np.ndarray:
        """One standard deviation of each spreading time's shot noise."""
        stds = np.where(
            np.isnan(self.spreading_times), np.nan, np.sqrt(np.diag(self._front.covariance))
        )
        stds.setflags(write=False)
        return stds

    @property
    def spreading_times_covariance(self) -> np.ndarray:
        """The covariance of the spreading times. Probes that shared their shots are correlated."""
        return self._front.covariance.copy()

    @property
    def directions(self) -> tuple[tuple[int, ...], ...]:
        """For each direction from the source, the probes that lie that way, nearest first."""
        return tuple(tuple(self.probes[list(one)].tolist()) for one in self._front.directions)

    @property
    def dimension(self) -> int | None:
        """What the graph of bonds was taken for: 1 for a chain or a ladder, and 2 for a plane.

        It is 3 for any higher dimension, and None where the graph does not tell.
        """
        return self._front.layout.dimension or None

    @property
    def positions(self) -> np.ndarray | None:
        """Each probe's coordinates less the source's, or None if no positions were given."""
        offsets = self._front.layout.offsets
        return None if offsets is None else offsets.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each way in which the result misses what was asked for."""
        if self.fit is None:
            return (self._failure or report.why_no_velocity(self._front, self.times, self._notes),)
        if not (missed := self._front.missed):
            return self._notes
        return (
            f"C did not reach the threshold at probes {report.listed(missed)}, which are left out "
            "of the fit.",
            *self._notes,
        )

    @property
    def metadata(self) -> dict[str, Any]:
        """A copy of the problem, the options, the rule, the seed and the package versions."""
        return json.loads(self._metadata)

    def along(self, direction: ArrayLike) -> VelocityFit:
        """Fit the front's speed on one ray from the source, from the probes within a bond of it.

        Args:
            direction: A vector of any length, such as ``(1, 1)``, in the axes of ``positions``.

        Returns:
            The fit, in the unit of ``positions``.

        Raises:
            ValueError: If the result has no positions.
            NoSpreadingError: If the front reached too few probes that way. It is then also a
                ``ValueError``.
        """
        layout = self._front.layout
        if layout.offsets is None:
            raise ValueError(
                "along needs to know where the sites lie. Give positions to estimate; with the "
                "same checkpoint, what was measured is kept."
            )
        if self._failure:
            raise NoSpreadingError(f"An unfinished run has no velocity. {self._failure}", self)
        ray = layout.near_ray(unit_vector(direction, layout.offsets.shape[1]))
        if (fit := self._front.fit_along(ray, self.metadata["options"]["fit"])) is None:
            reached = np.isfinite(self.spreading_times[list(ray)]).sum()
            raise GeometryError(
                f"No velocity along {np.asarray(direction).tolist()}: {len(ray)} probes lie that "
                f"way and the front reached {reached}. A fit needs several distances, reached "
                "one after another. Choose another direction, or a source with more sites there.",
                self,
            )
        return fit

    def refit(self, fit: FitMethod = "auto") -> ButterflyVelocityResult:
        """Fit the same spreading times again. Nothing is measured.

        Args:
            fit: ``"auto"``, ``"linear"`` or ``"broadened"``, as for :func:`fit_velocity`.

        Returns:
            A new result.

        Raises:
            NoSpreadingError: If the spreading times give no velocity.
        """
        checked_method("fit", fit)
        if self._failure:
            raise NoSpreadingError(f"An unfinished run has no velocity. {self._failure}", self)
        front = self._front
        metadata = self.metadata
        metadata["options"]["fit"] = fit
        refitted = replace(
            self,
            fit=front.fit(fit),
            branches=front.branch_fits(fit),
            _metadata=json.dumps(metadata),
        )
        return delivered(refitted, refitted.warnings)

    def save(self, path: files.PathLike) -> None:
        """Write the result as JSON. A file at that path is replaced in one step.

        Args:
            path: The file.
        """
        path = files.checked_path("path", path)
        files.check_writable("path", path)
        content = {name.removeprefix("_"): value for name, value in vars(self).items()}
        files.write(path, "result", result_format.encode(content))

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
            content = result_format.decode(legacy.upgraded_result(saved))
            return cls(*(content[one.name.removeprefix("_")] for one in fields(cls)))

    def __str__(self) -> str:
        return "\n".join([*report.summary(self, self._front.is_ballistic), *self.warnings])

    def __repr__(self) -> str:
        return (
            f"ButterflyVelocityResult(velocity={self.velocity:.6g}, "
            f"velocity_std={self.velocity_std:.2g}, systematic_error={self.systematic_error:.2g})"
        )


def assemble(
    front: Front,
    fit: str,
    table: Arrays,
    *,
    shots: int,
    synthesis_error: float,
    method: str,
    notes: Sequence[str],
    metadata: dict[str, Any],
    failure: str | None = None,
) -> ButterflyVelocityResult:
    """Fit a front, and pack it with its table of times, commutators and their errors."""
    versions = {"qiskit-butterfly": __version__, **{name: version(name) for name in _PACKAGES}}
    if front.workable(fit) != fit:
        # Raising here would cost the measurements.
        fit, notes = "linear", [*notes, "The crossings cannot carry a broadened fit: it is linear."]
    return ButterflyVelocityResult(
        np.array(front.layout.probes, dtype=int),
        front.layout.distances,
        front.times,
        *table,
        threshold=front.threshold,
        shots=shots,
        synthesis_error=float(synthesis_error),
        fit=None if failure else front.fit(fit),
        branches=() if failure else front.branch_fits(fit),
        method=method,
        _front=front,
        _notes=tuple(notes),
        _metadata=json.dumps({**metadata, "geometry": front.layout.shape, "versions": versions}),
        _failure=failure,
    )


def unmeasured(
    layout: ProbeLayout, threshold: float, fit: str, cause: str
) -> ButterflyVelocityResult:
    """Return the result of a run that failed before it had any data."""
    count = len(layout.probes)
    return assemble(
        LevelFront(layout, np.full(count, np.nan), np.zeros((count, count)), threshold),
        fit,
        (np.empty(0), np.empty((0, count)), np.empty((0, count))),
        shots=0,
        synthesis_error=np.nan,
        method="",
        notes=[],
        metadata={"options": {"fit": fit}},
        failure=cause,
    )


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
