---
features:
  - |
    ``RTRSynthesis(max_time=...)`` compiles an evolution whose time is a ``Parameter`` into one
    circuit, which meets the tolerance for every ``|t| <= max_time``. Without ``max_time``, the
    plugin leaves such a gate to the next method in ``hls_config``, if there is one.
  - |
    An open chain of any length may have terms within four neighbouring sites, as the PXP and
    cluster models do.
  - |
    Bonds of long range are routed by a network of SWAPs that merge with the gates. Bonds that
    commute take half as many gates in a product formula.
fixes:
  - |
    A fine tolerance now survives ``transpile``. Qiskit rounds a gate that is very near a simpler
    one, which added up to 6e-5 for each gate.
upgrade:
  - |
    Where Qiskit's rounding would exceed the tolerance, the plugins, ``RTRSynthesisPass`` and
    ``RTRSynthesis.synthesize`` write a gate as CX gates between barriers. ``to_gate`` refuses
    barriers. For a circuit of plain unitaries, use ``RTRSynthesis.fit`` or Qiskit's
    ``RemoveBarriers``.
  - |
    With ``layers`` set, a fit stops at the tolerance even if Strang's splitting of that depth
    would be more accurate. Pass ``tolerance=0`` for the best wall.
