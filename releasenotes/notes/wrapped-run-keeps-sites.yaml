---
upgrade:
  - |
    A velocity's seed and its record of paid jobs now travel with each pub's list of sites. A
    subclass of :class:`.YKYOTOC` that wraps ``run`` may copy, split or rebuild the pubs, but should
    pass each pub's ``sites`` object on. One that makes new lists of sites still runs, with a
    warning: its numbers may not repeat, and a resumed run buys its last jobs again.
