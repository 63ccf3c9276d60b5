"""What every step shares: Pauli sums, gate lists, matchgates and checks of arguments.

Read ``terms`` first for how a Hamiltonian is held, and ``gates`` for how a circuit is.
"""
