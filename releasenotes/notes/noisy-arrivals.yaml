---
fixes:
  - |
    Where single points are noisy, one value that chance lifts no longer ends a chaotic
    front's rise. That had made velocities too high, with error bars that were too small.
