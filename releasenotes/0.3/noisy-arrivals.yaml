---
fixes:
  - |
    Where single points are noisy, values that chance lifts no longer end a chaotic
    front's rise. That had made velocities too high, with error bars that were too small.
    Noisy arrival times now also count less in the fit of a chaotic front.
