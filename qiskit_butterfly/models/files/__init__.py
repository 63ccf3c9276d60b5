"""Reading a Hamiltonian from a file. Nothing in it is evaluated.

Read ``loading`` first. ``documents``, ``tables`` and ``sums`` each read one family of forms.
``terms`` turns what they find into an operator, and ``remarks`` decides what may be left out.
"""
