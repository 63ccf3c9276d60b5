"""From a Hamiltonian to its butterfly velocity.

Read ``algorithm`` first for the public class, and then ``run``.
"""
