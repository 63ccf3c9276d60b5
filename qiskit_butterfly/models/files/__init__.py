"""Hamiltonians from files. They are matched against patterns, and never evaluated.

Read ``loading`` first. ``sums``, ``tables`` and ``documents`` each sort a whole file into entries
and leftovers. ``entries`` adds up the first, and ``leftovers`` checks that the rest may be left.
"""
