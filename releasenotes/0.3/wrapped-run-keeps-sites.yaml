---
upgrade:
  - |
    A subclass of :class:`.YKYOTOC` that wraps ``run`` and replaces both a pub's list of sites and
    its circuit should give the new circuit the old one's ``metadata``, as ``copy`` and
    ``transpile`` do. That carries a velocity's seed and its record of paid jobs. Without it the
    run warns: its numbers may not repeat, and a resumed run buys its last jobs again.
