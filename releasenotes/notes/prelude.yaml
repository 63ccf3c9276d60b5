---
prelude: >
  Release 0.4 gives the right number or none, where release 0.3 sometimes gave a wrong one beside a
  warning. It simulates circuits as wide as a chip, and measures Loschmidt echoes and OTOCs of higher
  order. Several defaults have changed, so read "Upgrading". If you have published a number from an
  earlier release, read "Fixes" too.
upgrade:
  - |
    The subpackages have new names and re-export nothing. Import every public name from
    ``qiskit_butterfly``, as the manual always has.
