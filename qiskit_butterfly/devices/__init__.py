"""Quantum devices: which of their qubits a circuit runs on, and the jobs that they bill for.

Read ``layout`` first, and then ``jobs``.
"""
