---
features:
  - |
    Bonds with two or three of XX, YY and ZZ start from product formulas that are tuned to the
    Hamiltonian. Deep walls for such chains need fewer layers for the same error.
  - |
    Long free-fermion chains compile faster. Where a fit would take too long, the wall is
    as deep as four light cones, if that is less than the length of the chain.
  - |
    A fit on a few random states goes on with more of them where it would stall short of the tolerance.
upgrade:
  - |
    :class:`.RTRSynthesis` may return other gates for the same target and seed. A
    long free-fermion chain that got an exact wall may now get a shallower one, within ``tolerance``.
    ``tolerance=0`` with as many ``layers`` as sites still gives the exact wall.
