"""Reading a Hamiltonian from a file. Nothing in it is evaluated.

Read ``loading`` first. ``documents`` and ``tables`` give columns, which ``terms`` turns into terms,
and ``sums`` gives terms directly. ``remarks`` decides what may be left out.
"""
