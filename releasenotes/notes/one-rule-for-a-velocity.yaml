---
features:
  - |
    ``result.refit`` takes ``threshold`` and ``probes``, and ``result.to_dataframe`` and
    ``result.to_xarray`` export the table of C with its errors.
  - |
    ``fit="power"`` fits t ∝ distance^ζ, and gives ζ as ``result.fit.exponent``.
  - |
    ``fit_front`` takes any subset of distances, in any unit, and a ``plateau``.
  - |
    A result is saved in format 4, which keeps the covariance of C and Stim's version. Formats 1 to 3
    open with the figures that they hold.
upgrade:
  - |
    There is one rule for when a system has a velocity. ``estimate`` and ``reference`` now raise
    ``NoSpreadingError``, where they used to warn, if the front stops or keeps slowing down, if
    ``times`` are too coarse, if the circuits are too far from the evolution, if noise leaves the
    velocity uncertain by 25%, or if couplings fall too slowly for a finite velocity. The error's
    ``result`` holds the data, and ``fit_velocity`` fits its ``spreading_times`` regardless.
  - |
    A chaotic front is followed at its centre from five sites on, where it used to take eight. Five
    sites of ``ising_chain(5, 1.05, 0.5)`` give 1.56 in place of 1.89. Pass ``threshold=0.1`` for the
    paper's rule.
  - |
    If ``times``, the shots or a device's signal end before the centre has passed two distances, the
    level 0.1 no longer stands in for it. Pass ``threshold=0.1``, or call
    ``refit(threshold=0.1)`` on the error's ``result``.
  - |
    Where the two branches of a chain differ by more than their errors, ``velocity`` is the faster
    one's. In a plane, a ray that cannot be resolved is left out of ``branches`` and of the mean, and
    ``along`` raises for it.
  - |
    ``fit_front`` reads the plateau from the table, and raises if C does not level off at the nearest
    distance. Pass ``plateau=9/8`` for the earlier behaviour. The smallest gap between its distances
    is now one site, also if they are whole numbers.
  - |
    A speed that still drifts no longer gives a warning. See ``result.fit.settled``.
fixes:
  - |
    The velocity of a noisy chip no longer rests on its fastest directions alone, which read it a
    third too high.
  - |
    ``systematic_error`` includes the effects of coarse times, of the circuits' own errors and of a C
    that grazes the threshold. It is wider for interacting Hamiltonians, whose fronts go on slowing.
