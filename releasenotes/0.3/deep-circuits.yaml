features:
  - |
    Deep circuits are mitigated down to a signal of a tenth. The position of the front is
    extrapolated to zero noise, from a gain of 3, 2 or 5/3 that is chosen for the least error.
    ``metadata["noise_gain"]`` gives the gain that ran.
  - |
    After extrapolation, ``device_error`` comes from how far three models of the data disagree.
upgrade:
  - |
    New runs have no exchange calibration, so no circuit belongs to a single probe. On a shallow
    circuit, extrapolation takes its place and needs more shots for the same precision: the paper's
    chains on FakeTorino may now need more than the default ``max_shots``. Jobs that
    releases 0.1 and 0.2 bought are recovered and resumed as before, with the same commutators and
    shot noise, but with a wider ``device_error``.
  - |
    A plan's ``signal`` is now the calibration row that the run will measure. It follows the
    operator and not its whole light cone, so it is higher, and fewer runs are turned away.
fixes:
  - |
    A velocity's plan judges ``keeps_signal`` at the level of C that the run will follow.
  - |
    iSWAP gates are folded. They were left as they were, and the result was still called
    extrapolated. Gates that cannot be folded now widen ``device_error``.
  - |
    RZZ gates from a ``transpiler`` get the angles that IBM's devices take, in folded circuits too.
