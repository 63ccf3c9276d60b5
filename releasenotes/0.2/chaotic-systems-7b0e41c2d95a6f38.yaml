---
prelude: >
  This release measures chaotic systems, takes the inputs that people bring to Qiskit, and plans
  and resumes paid jobs. It has run on simulators and fake devices only.
features:
  - |
    ``threshold="auto"`` follows the centre of a chaotic front, and :func:`.fit_front` fits a table
    of your own. A fit gives the front's diffusion constant and whether it has settled.
  - |
    :class:`.ButterflyVelocity` takes a list of steps and ``models.random_brickwall``, and the
    default sampler holds 24 interacting sites. ``distances`` states the geometry in your own unit.
  - |
    :meth:`.ButterflyVelocity.plan` tells what a velocity is likely to cost. On a queue it is
    measured in a few rounds. ``YKYOTOC.run(resume=...)`` submits only what earlier jobs lack.
  - |
    Circuits may hold final measurements, boxes and loops. ``follow_layout`` reads a transpiled
    circuit's sites as its original qubits.
upgrade:
  - |
    Results and checkpoints are saved in format 2. Files of format 1 open and resume, and jobs that
    release 0.1 submitted can be recovered.
  - |
    On an IBM device, the estimator calls ``backend.refresh()`` before each run or plan. That
    replaces any change that you made to ``backend.target``.
fixes:
  - |
    A chaotic system's velocity was too high, and its ``systematic_error`` too small. The default
    follows the front's centre on eight sites or more. Pass ``threshold=0.1`` to keep that level,
    with a wider error.
  - |
    A weak bond or a gate that does nothing shortened the distances, and so lowered the velocity.
    An ambiguous geometry now draws a warning. The site at which two fronts meet on a ring is left
    out of the fit.
  - |
    A transpiled Floquet period or target was read without its layout. An evolution gate with
    Qiskit's default of one Lie-Trotter step, and a layout that moves a pub's sites, draw a warning.
  - |
    Plans and ``max_shots`` ignored a sampler's twirling and repetition delay, jobs could outlast
    IBM's limit, and a resumed run could buy a finished job again. A checkpoint could be resumed
    with another order of the terms, another simulator or other sampler options.
  - |
    Jobs could leave their batch or go to another device. Repeated sweeps without a seed gave the
    same numbers on Dask.
