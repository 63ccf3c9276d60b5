---
features:
  - |
    A result has ``spreading_times_covariance`` and ``directions``.
upgrade:
  - |
    Results and checkpoints are saved in format 3, which earlier releases cannot read. Formats 1
    and 2 open as before.
  - |
    One search now serves simulators and queues. It measures at other times than release 0.2 did,
    so a seeded velocity changes within its shot noise.
fixes:
  - |
    Slow fronts are measured, where they were called localised. A list of circuits is watched to
    its end. The wait follows the weakest term or gate that the front needs, and goes on while C is
    still rising. ``reference.exact_velocity`` waits in the same way, so it may find a late crossing
    that it left out before.
  - |
    A run that gives up says how long it watched, and speaks of localisation only if it saw the
    front slow down.
