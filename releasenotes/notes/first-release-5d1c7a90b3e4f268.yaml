---
prelude: >
  The first release: from a Hamiltonian to a butterfly velocity with error bars.
