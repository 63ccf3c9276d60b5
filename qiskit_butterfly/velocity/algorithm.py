"""The algorithm that goes from a Hamiltonian to a butterfly velocity."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike
from qiskit.synthesis import EvolutionSynthesis

from qiskit_butterfly.circuits.validation import checked_shots, real
from qiskit_butterfly.estimator.ykyotoc import YKYOTOC
from qiskit_butterfly.fronts.fits import FitMethod, checked_method
from qiskit_butterfly.geometry.dynamics import DynamicsLike
from qiskit_butterfly.otoc.states import StateLike
from qiskit_butterfly.storage.files import PathLike, checked_path

from .measuring import Measurer
from .planning import VelocityPlan, plan_velocity, safeguarded
from .problem import Problem, Threshold, checked_options, checked_threshold
from .result import ButterflyVelocityResult, delivered
from .run import run
from .search.rounds import Aims
from .setup import Settings, engine_of
from .sweep import check_executor, run_sweep


class ButterflyVelocity:
    r"""Measures how fast the front of a perturbation moves.

    It compiles the evolution for one time after another, measures the commutator C between the
    source and each probe, finds when C first reaches the threshold, and fits those times against
    distance. It sees only its own measurements.

    .. math::

        t_j = \min \{ t : C_j(t) \geq \text{threshold} \}, \qquad t_j \approx j / v_B + t_0

    A chaotic front broadens as it goes, and only its centre moves at :math:`v_B` [2]:

    .. math::

        C_j(t) \approx \frac{9}{16} \, \mathrm{erfc} \frac{j - v_B t}{\sqrt{4 D t}}

    Example:
        The infinite chain's velocity is 2, and five sites come within their systematic error.

        >>> from qiskit_butterfly import YKYOTOC, ButterflyVelocity, models
        >>> result = ButterflyVelocity(YKYOTOC(seed=1)).estimate(models.xy_chain(5, r=0, h=0))
        >>> print(f"{result.velocity:.1f} ± {result.systematic_error:.1f}")
        2.1 ± 0.3

    References:
        [1] C. McCartney, E. Chen and S. Roy Moulik, "Measuring Butterfly Velocity in the XY Model
        on Emerging Quantum Computers".

        [2] A. Nahum, S. Vijay and J. Haah, "Operator Spreading in Random Unitary Circuits",
        `arXiv:1705.08975 <https://arxiv.org/abs/1705.08975>`_.

    Args:
        estimator: Measures C. Its ``seed`` makes a run repeatable. The default is
            ``YKYOTOC(reference_qubits=False)``, a simulator without noise.
        synthesis: Compiles the evolution: :class:`RTRSynthesis` by default, or any other of
            Qiskit's, such as ``SuzukiTrotter``. On a noisy backend the default chooses its
            tolerance for each time, by weighing its own error against the noise of further gates.
        threshold: The value of C that marks the front. ``"auto"`` follows the centre of a chaotic
            front, as :func:`fit_front` does. It is the paper's 0.1 for free fermions, for
            ``fit="linear"``, on fewer than five sites, and where no centre moves steadily.
        fit: ``"auto"``, ``"linear"``, ``"broadened"`` or ``"power"``, as for :func:`fit_velocity`.
        precision: Measuring goes on until ``velocity_std / velocity`` is at most this.
        max_shots: The most executions for one velocity. A run that reaches it warns.
        callback: Called after each measurement with one dict: its ``time``, ``probes``,
            ``commutator``, ``commutator_std`` and ``shots``.
    """

    def __init__(
        self,
        estimator: YKYOTOC | None = None,
        synthesis: EvolutionSynthesis | None = None,
        *,
        threshold: Threshold = "auto",
        fit: FitMethod = "auto",
        precision: float = 0.005,
        max_shots: int = 2_000_000,
        callback: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        if estimator is not None and not isinstance(estimator, YKYOTOC):
            raise TypeError(
                f"estimator must be a YKYOTOC, not {type(estimator).__name__}. Use "
                "YKYOTOC(sampler) or YKYOTOC.from_backend(backend)."
            )
        if synthesis is not None and not isinstance(synthesis, EvolutionSynthesis):
            raise TypeError(
                "synthesis must be an EvolutionSynthesis, such as RTRSynthesis() or "
                f"SuzukiTrotter(), not {synthesis!r}."
            )
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one argument, not {callback!r}.")
        self._settings = Settings(
            engine_of(YKYOTOC(reference_qubits=False) if estimator is None else estimator),
            synthesis,
            checked_threshold(threshold),
            Aims(
                checked_method("fit", fit),
                real("precision", precision, above=0),
                checked_shots("max_shots", max_shots),
            ),
            callback,
        )

    def estimate(
        self,
        hamiltonian: DynamicsLike,
        *,
        source: int = 0,
        probes: Iterable[int] | None = None,
        distances: ArrayLike | None = None,
        times: ArrayLike | None = None,
        checkpoint: PathLike | None = None,
        executor: Executor | None = None,
        positions: ArrayLike | None = None,
        initial_state: StateLike | None = None,
        paulis: str | None = None,
    ) -> ButterflyVelocityResult:
        """Measure one velocity.

        Args:
            hamiltonian: A ``SparsePauliOp`` or ``SparseObservable``. Or a circuit, which is taken
                as one Floquet period; a list of circuits, one for each step; or an ensemble from
                :func:`~models.random_brickwall` or :func:`~models.random_circuits`. Time then
                counts periods, steps or layers. It may also be the samples of a disordered system,
                from :func:`~models.ensemble`.
            source: The site that is perturbed.
            probes: The sites to watch; by default, all the others.
            distances: Each probe's distance from the source, in your own unit. By default it is
                the number of bonds between them, leaving out those far weaker than a detour.
            times: Measure every probe at these times and no others, and interpolate. By default
                the algorithm looks for each crossing itself, which takes fewer shots.
            checkpoint: A file that is kept up to date with the run. The same call goes on from
                it, also with another ``precision``, ``max_shots``, ``fit``, ``threshold``,
                ``probes``, ``distances`` or ``positions``. If none is given, a paid run keeps one
                in the user's state folder.
            executor: Where an ensemble's circuits are compiled and simulated, as for :meth:`sweep`.
                The numbers are the same as without one.
            positions: A row of coordinates for each site, in place of ``distances``. Distances are
                then Euclidean, :meth:`~ButterflyVelocityResult.along` gives the speed in any
                direction, and in a plane the velocity is the mean over the directions.
            initial_state: The state, as for :meth:`YKYOTOC.run`; by default infinite temperature.
                The plateau of C is then measured, and the front's centre lies at half of it.
            paulis: One pair of Paulis to follow in place of the mean over all pairs. ``"XZ"`` puts
                X on the source and Z on the probes. Only that pair is run.

        Returns:
            The velocity, its errors and the data.

        Raises:
            ValueError: If the system is too large for the estimator's simulator, or all probes
                lie at one distance.
            NoSpreadingError: If there is no velocity: the front stops or slows down, the times are
                too coarse, the circuits too crude, or the noise too large. Its ``result`` holds the
                data. A paid run raises it before buying, if its plan foresees that.
            ResultFileError: If the checkpoint is in use, of another problem, damaged, or too new.
        """
        threshold = self._settings.threshold
        problem = Problem.of(
            hamiltonian,
            source,
            probes,
            threshold,
            times,
            distances,
            positions,
            initial_state,
            paulis,
        )
        path = None if checkpoint is None else checked_path("checkpoint", checkpoint)
        check_executor(executor)
        if executor is not None and not (problem.is_random or problem.dynamics.members):
            raise ValueError(
                "executor runs the circuits of an ensemble. Leave it out, or use sweep to measure "
                "several systems side by side."
            )
        with safeguarded(self._settings, problem, path) as path:
            result = run(Measurer(self._settings, problem, path), executor, progress=True)
        return delivered(result)

    def plan(self, hamiltonian: DynamicsLike, **options: Any) -> VelocityPlan:
        """Tell what :meth:`estimate` is likely to cost, and submit nothing.

        The search is tried on a rough classical forecast of the front, with the noise that the
        device's calibration suggests. A few circuits are compiled to price them.

        Args:
            hamiltonian: As for :meth:`estimate`.
            **options: ``source``, ``probes``, ``distances``, ``positions``, ``times``,
                ``initial_state`` and ``paulis``.

        Returns:
            The executions, jobs, rounds and device time, and which probes keep a signal.
        """
        problem = Problem.of(
            hamiltonian, threshold=self._settings.threshold, **checked_options("plan", options)
        )
        return plan_velocity(self._settings, problem)

    def sweep(
        self,
        hamiltonians: Iterable[DynamicsLike],
        *,
        executor: Executor | None = None,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> list[ButterflyVelocityResult]:
        """Measure many velocities, each with its own random numbers and its own ``max_shots``.

        A point that fails gives a warning, and a result with a NaN velocity that holds the cause
        and whatever was measured. On a paid backend the points share one ``max_shots``, and
        the executor only compiles.

        Args:
            hamiltonians: What :meth:`estimate` takes, once for each point.
            executor: Where the points run: a process pool, or Dask's ``client.get_executor()``.
                The numbers are the same as without one. The callback runs there too.
            checkpoint: A folder, which gets one checkpoint for each point. Workers must see it.
            **options: Those of :meth:`plan`, for every point.

        Returns:
            One result for each point, in order.
        """
        folder = None if checkpoint is None else checked_path("checkpoint", checkpoint)
        return run_sweep(self._settings, hamiltonians, executor, folder, options)
