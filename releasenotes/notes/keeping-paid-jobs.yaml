---
features:
  - |
    A paid run always keeps a checkpoint. Without ``checkpoint`` it lies in the user's state folder,
    and the same call resumes a run that was stopped.
  - |
    A checkpoint serves another ``threshold`` and other ``probes``, and buys only what is missing.
  - |
    A plan tries the search on a classical forecast of the system's own front, in place of a typical
    one. Its ``advice`` says why there would be no velocity.
  - |
    A sweep on a paid backend takes any executor: the workers compile, and the client submits. A
    sweep warns where its rule changes.
upgrade:
  - |
    :class:`.ButterflyVelocity` refuses an estimator that overrides ``run``. Wrap the sampler to
    watch or change jobs, or use ``callback`` to watch measurements.
  - |
    A paid run whose plan foresees no velocity raises :class:`.NoSpreadingError` before it buys. To
    measure C all the same, pass ``times``.
  - |
    The points of a paid sweep share one ``max_shots``. For the old bound, multiply it by their number.
  - |
    ``result.save`` replaces only an earlier result. Delete any other file first.
  - |
    Jobs that release 0.1 or 0.2 submitted can no longer be recovered; read them with that release
    or with 0.3. In a checkpoint such a job keeps its id and counts as spent, and a copy of the old
    file is kept. ``recover`` also needs a sampler that returns each circuit's metadata.
  - |
    An old checkpoint of random circuits with ``paulis`` holds wrong values if the estimator drew the
    members, and so does one of ECR, DCX or CY gates on Aer's sampler. They count as spent
    and are measured again. A copy of the old file is kept.
  - |
    Qiskit's and Aer's samplers with an integer seed get a new seed, derived from it, for each job.
    Their error bars now hold, and their numbers differ from those of release 0.3. A seed that cannot
    be changed, in Runtime's local mode or inside a wrapper, is refused where it would be replayed.
    Leave it unset, or use ``YKYOTOC.from_backend(backend, seed=...)``.
  - |
    Aer's ``matrix_product_state`` method is refused with a bond cap below 2^(qubits/2) or a raised
    truncation threshold, and so is ``extended_stabilizer``. Remove the cap, or use ``YKYOTOC()``.
  - |
    On an IBM device, a transpiler's RZZ whose angle is a parameter is refused. Keep the protocol's
    parameters in one-qubit gates.
fixes:
  - |
    An empty reply or a 404 no longer makes a run buy a finished job again, an id that the service
    does not know no longer blocks a resume, and a failed write never cancels a job.
  - |
    A checkpoint resumes under another release of Runtime and through a symbolic link, and is refused
    with another pass manager.
  - |
    The warning that twirled circuits are slow on a noisy Aer sampler is gone. ``from_backend`` on a
    fake device averages over the twirls at once.
