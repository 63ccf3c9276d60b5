---
fixes:
  - |
    The manual gave 1.65 as the velocity of the infinite chain ZZ + 1.05 X + 0.5 Z. That number is
    this project's own estimate from short chains. Do not cite it as a reference value.
