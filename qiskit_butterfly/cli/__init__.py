"""The command ``qiskit-butterfly``, a thin shell over the library.

Read ``flags`` first for what it takes, and then ``commands``. What needs Qiskit is imported only
once the flags are read, so that ``--help`` is quick.
"""

from .commands import main

__all__ = ["main"]
