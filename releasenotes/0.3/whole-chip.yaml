---
features:
  - |
    With ``copies=1``, all probes of a circuit and a source share their circuits and their shots,
    and their covariance is measured from those shots. Probes outside the light cone share one idle
    qubit.
  - |
    Clifford circuits stay Clifford gate by gate through placement, twirling and folding. The
    built-in samplers run them at any width, on a fake device with its gate, idle and readout errors
    as Pauli channels.
  - |
    An ensemble is compiled once for each time, and its members are drawn as parameters: with
    ``copies=1`` on a real device or a sampler of yours, and on the built-in samplers only if the
    members are Clifford.
  - |
    ``visualization.plot_device_map`` draws C on a device's map, with its dead couplers and lost
    probes.
  - |
    The command ``chip`` measures a whole fake device and draws that map. ``random`` takes
    ``--clifford``, and all commands but ``paper`` take ``--times``.
  - |
    With ``times`` and ``copies=1``, a time at which noise hides a probe gets a second look with
    more shots.
  - |
    An echo that must be routed around a dead coupler gives a warning.
upgrade:
  - |
    ``stim`` is a new dependency.
  - |
    With ``copies=1``, a pub with several probes now takes about ``shots`` executions in all, where
    it took that many for each probe. The probes' estimates are correlated, so use
    ``metadata["commutator_covariance"]`` to combine them. A seed gives other numbers than before.
issues:
  - |
    A rehearsal on Stim shows no coherent errors, leakage, crosstalk or drift, nor the bias of a
    circuit that is not Clifford.
  - |
    The built-in simulators give the probes of an echo that is not Clifford their true joint
    distribution only without noise and on up to 8 sites. Otherwise they draw each probe's bit
    independently from its exact distribution, and such a run does not rehearse the covariance.
