"""Initial guesses: the walls from which a descent begins.

Read ``guesses`` first. The other modules each supply one kind.
"""
