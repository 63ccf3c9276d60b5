features:
  - |
    Jobs are split to stay within IBM's 300 MB, if need be within the parameter sets of one
    circuit. ``OTOCPlan`` and ``VelocityPlan`` show the ``parameter_sets`` and the ``payload``.
upgrade:
  - |
    ``filelock`` is a new dependency. A second run on a checkpoint or a sweep's folder that is in
    use raises ``ResultFileError``, where both runs used to pay. An empty, hidden lock file stays
    beside each checkpoint.
fixes:
  - |
    A checkpoint is written before a job is bought, so a full disk no longer loses paid jobs.
  - |
    Jobs that time out, or that IBM bills although they were stopped, count towards ``max_shots``
    and ``result.shots``.
  - |
    A checkpoint made in a ``Batch`` or ``Session`` resumes on its backend, and the other way round.
  - |
    An RZZ angle that IBM rejects is refused before any job is submitted.
  - |
    An ``AerSimulator`` with a noise model on ``u`` and ``cx``, or on ``p`` and ``sx``, no longer
    raises a ``ValueError``. A run that twirling makes slow on Aer is announced before it starts.
  - |
    Aer's ``seed_simulator`` gives the same warning as ``seed`` when it makes a sampler repeat its
    numbers. Runtime's ``simulator.layer_noise_model`` counts as noise, and is mitigated.
  - |
    Messages no longer advise ``copies=1`` when it is set.
