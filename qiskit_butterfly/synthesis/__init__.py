"""Compile unitaries and time evolutions into shallow brick walls of two-qubit gates.

Read ``rtr`` first for the public class. ``compiler`` then leads from a target to its wall.
"""
