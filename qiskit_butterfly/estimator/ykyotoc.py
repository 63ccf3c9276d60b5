"""The estimator of out-of-time-order correlators."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qiskit.primitives import BaseSamplerV2, PrimitiveResult

from qiskit_butterfly.circuits.validation import checked_shots, flag, integer
from qiskit_butterfly.otoc.states import StateLike

from .design import Options
from .engine import Engine
from .job import OTOCJob
from .plan import OTOCPlan, advice_for, plan_of


class YKYOTOC:
    r"""Estimates the Pauli-averaged OTOC of a circuit between a source site and a probe site.

    For a circuit :math:`U` on :math:`n` qubits, with the Pauli :math:`V` on the source and
    :math:`W` on the probe, identities included:

    .. math::

        \mathrm{OTOC} = \frac{1}{16} \sum_{V, W} 2^{-n} \, \mathrm{tr} \left[
        (U^\dagger W U \, V)^2 \right] = \frac{1}{4 F_\mathrm{EPR}},
        \qquad C = 2 - 2 \, \mathrm{OTOC}

    :math:`F_\mathrm{EPR}` is the post-selected fidelity of a teleportation through :math:`U` and
    its complex conjugate [1]. Its equation holds without noise.

    A pub is ``(circuit, sites, parameter_values, shots)``, of which the last two are optional.
    ``sites`` holds ``(source, probe)`` pairs in an array of shape ``(..., 2)``, and broadcasts
    against the parameter values as observables do in Qiskit's Estimator V2. A pub may hold one
    :class:`Correlator`, or an array of them, in place of ``sites``.

    Each result's ``data`` has ``otoc`` and ``commutator``, a ``_std`` for each, and
    ``device_error``, which is how far noise may still move the commutator. For sites it also has
    ``f_epr`` and ``pauli_otoc``, each with a ``_std``, and ``acceptance``. Its ``metadata`` has
    ``shots``, ``executions``, ``num_qubits``, ``two_qubit_gates`` and ``commutator_covariance``.

    Example:
        A CX gate spreads two of the control's three Paulis to the target, which halves the OTOC.

        >>> from qiskit import QuantumCircuit
        >>> from qiskit_butterfly import YKYOTOC
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.cx(0, 1)
        >>> data = YKYOTOC(seed=1).run([(circuit, (0, 1))]).result()[0].data
        >>> print(f"OTOC {data.otoc:.1f}, F_EPR {data.f_epr:.1f}")
        OTOC 0.5, F_EPR 0.5

    References:
        [1] B. Yoshida and N. Y. Yao, "Disentangling Scrambling and Decoherence via Quantum
        Teleportation", `arXiv:1803.10772 <https://arxiv.org/abs/1803.10772>`_.

        [2] C. McCartney, E. Chen and S. Roy Moulik, "Measuring Butterfly Velocity in the XY Model
        on Emerging Quantum Computers".

        [3] X. Mi et al., "Information scrambling in computationally complex quantum circuits",
        `arXiv:2101.08870 <https://arxiv.org/abs/2101.08870>`_.

    Args:
        sampler: Any Sampler V2. The default simulates without noise.
        transpiler: An object with a ``run(circuit, **options)`` method, such as a pass manager.
            Without one, circuits are fitted to the sampler's backend if it has one.
        transpiler_options: Keyword arguments for ``transpiler.run``.
        default_shots: All executions behind one estimate, unless a run or a pub says otherwise.
        reference_qubits: Whether two extra qubits draw the Pauli on the source, as in the paper.
            Otherwise it is a circuit parameter, and the circuit is shorter.
        mitigation: Whether ``otoc`` comes from the whole table of outcomes, divided by its
            calibration. On a sampler that may be noisy the gates are then twirled and, where that
            pays, the result is extrapolated to zero noise. Otherwise it is the paper's
            ``1 / (4 * f_epr)``, and a correlator is only divided by its calibration.
        copies: 2 is the paper's circuit. 1 is the echo [3], which measures the same table on half
            the qubits. All probes of a circuit and a source then share their circuits and their
            shots. Its ``f_epr`` is computed from the table, and ``reference_qubits`` has no effect.
        follow_layout: Whether sites are a transpiled circuit's original qubits, as in
            ``Operator.from_circuit``, or its wires. ``None`` means ``True``.
        seed: Makes a sequence of runs repeatable, unless ``sampler`` is given.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2 | None = None,
        *,
        transpiler: Any = None,
        transpiler_options: Mapping[str, Any] | None = None,
        default_shots: int = 10_000,
        reference_qubits: bool = True,
        mitigation: bool = True,
        copies: int = 2,
        follow_layout: bool | None = None,
        seed: int | None = None,
    ) -> None:
        _check_collaborators(sampler, transpiler, transpiler_options)
        copies = integer("copies", copies, minimum=1, maximum=2)
        options = Options(
            transpiler=transpiler,
            transpiler_options=dict(transpiler_options or {}),
            default_shots=checked_shots("default_shots", default_shots),
            reference_qubits=flag("reference_qubits", reference_qubits) and copies == 2,
            mitigation=flag("mitigation", mitigation),
            copies=copies,
            follow_layout=follow_layout is None or flag("follow_layout", follow_layout),
            seed=None if seed is None else integer("seed", seed, minimum=0),
        )
        # For this package's algorithms, and not part of the released interface. The name is long
        # so that it cannot clash with an attribute of a user's subclass.
        self.otoc_engine = Engine(sampler, options)

    @classmethod
    def from_backend(cls, backend: Any, **options: Any) -> YKYOTOC:
        """Return an estimator with the best settings for a real or fake device.

        It leaves out the reference qubits, chooses qubits by their error rates, and calibrates the
        noise from its own shots. A fake device is simulated on the qubits in use only.
        For a whole chip, pass ``copies=1``.

        Args:
            backend: A backend, or a Runtime ``Batch`` or ``Session``.
            **options: Any argument of the constructor. A ``sampler`` must run on ``backend``.
        """
        estimator = cls(**{"reference_qubits": False, **options})
        estimator.otoc_engine.use_backend(backend)
        return estimator

    @property
    def seed(self) -> int | None:
        """The seed that the estimator was given."""
        return self.otoc_engine.options.seed

    def run(
        self,
        pubs: Iterable[Sequence[Any]],
        *,
        shots: int | None = None,
        resume: Iterable[Any] = (),
        initial_state: StateLike | None = None,
    ) -> OTOCJob:
        """Check all pubs, then submit them. The built-in simulators finish before this returns.

        Args:
            pubs: A list of ``(circuit, sites, parameter_values, shots)``.
            shots: The executions behind one estimate, for pubs that name none.
            resume: The sampler jobs of an earlier run of the same pubs, or their ids. They are
                awaited, and only the circuits of failed or missing jobs are submitted.
            initial_state: The state ρ, in place of infinite temperature: a circuit that acts on
                zeros, a label as for ``Statevector.from_label``, a ``Statevector``, a
                ``DensityMatrix``, or a list of these for an equal mixture. A circuit may be wider
                than the system, and its further qubits are traced out. One copy is then run for
                each probe, ``pauli_otoc[V, W]`` is Re tr(ρ W(t) V W(t) V), and ``f_epr`` is NaN.
                A device's errors in preparing the state go into ``device_error``.

        Returns:
            A job whose result has one ``PubResult`` for each pub.

        Raises:
            ValueError: If a circuit is not unitary or too wide, a site is out of range, or the
                state has the wrong width or is not normalised.
        """
        return self.otoc_engine.run(self.otoc_engine.coerce(pubs, shots, initial_state), resume)

    def plan(
        self,
        pubs: Iterable[Sequence[Any]],
        *,
        shots: int | None = None,
        initial_state: StateLike | None = None,
    ) -> OTOCPlan:
        """Tell what :meth:`run` would cost with the same arguments, and submit nothing."""
        self.otoc_engine.refresh()
        packed = self.otoc_engine.design(self.otoc_engine.coerce(pubs, shots, initial_state))
        return plan_of(packed, advice_for(packed, self.otoc_engine.design))

    def recover(
        self,
        pubs: Iterable[Sequence[Any]],
        jobs: Iterable[Any],
        *,
        shots: int | None = None,
        initial_state: StateLike | None = None,
    ) -> PrimitiveResult:
        """Rebuild the result of an earlier run from its sampler jobs, and submit nothing.

        Args:
            pubs: The pubs of that run.
            jobs: Its sampler jobs, in any order. On an IBM device their ids will do. Failed ones
                are passed over.
            shots: The ``shots`` of that run.
            initial_state: The ``initial_state`` of that run.

        Returns:
            What ``job.result()`` would have returned.

        Raises:
            ValueError: If the jobs did not run all of these pubs with this estimator's options.
        """
        return self.otoc_engine.recover(self.otoc_engine.coerce(pubs, shots, initial_state), jobs)


def _check_collaborators(sampler: Any, transpiler: Any, options: Any) -> None:
    if sampler is not None and not isinstance(sampler, BaseSamplerV2):
        raise TypeError(
            f"sampler must be a Sampler V2, not {type(sampler).__name__}. For a backend, use "
            "YKYOTOC.from_backend(backend)."
        )
    if transpiler is not None and not callable(getattr(transpiler, "run", None)):
        raise TypeError("transpiler must have a run method, as a pass manager does.")
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"transpiler_options must be a dict, not {options!r}.")
    if options and transpiler is None:
        raise ValueError("transpiler_options has no effect without a transpiler.")
