---
features:
  - |
    ``positions`` may be a pandas ``DataFrame``. Its columns go by the names x, y and z, and its
    rows by the sites' numbers.
  - |
    ``reference`` solves a free-fermion chain with the source anywhere, on up to 360 sites.
  - |
    With ``paulis``, ``threshold`` may be as high as 4.
  - |
    The error of every circuit is measured, whatever its synthesis, so ``synthesis_error`` is no
    longer NaN for a product formula.
upgrade:
  - |
    A velocity is refused, where it used to warn, if the couplings do not show which sites are
    neighbours. That is so for Jordan-Wigner strings, terms on more than four sites, gates on three
    or more, gates that form triangles, and SWAP gates that a transpiler has moved. Give
    ``distances`` or ``positions``. For probes in order along a chain of n sites, with the source at
    its end, that is ``distances=range(1, n)``.
  - |
    A coupling is no bond if a third site is coupled more strongly to both of its ends. So a chain
    with next-neighbour or long-range couplings keeps the distances of the chain, without a warning.
    Before, a next-neighbour coupling above half of the nearest one halved them. ``distances``
    states others.
  - |
    An interaction that is too weak to act before the front has passed the probes no longer makes a
    system count as chaotic. ``xxz_chain(9, 0.001)`` has the velocity of ``xxz_chain(9, 0)``.
  - |
    On the default simulator, a front that passes more than 16 sites is compiled to an error of
    0.02 in place of 0.001, because each further layer costs the operator network accuracy. Pass
    ``synthesis=RTRSynthesis()`` for 0.001.
