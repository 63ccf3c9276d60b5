"""The sampler of Pauli strings, under its earlier path."""

from qiskit_butterfly.geometry.strings import RandomGates as RandomGates
from qiskit_butterfly.geometry.strings import count_ones as count_ones
