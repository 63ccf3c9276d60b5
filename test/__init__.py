"""Paid runs keep a checkpoint in the user's state folder, so the tests have one of their own."""

import os
from tempfile import TemporaryDirectory

STATE = TemporaryDirectory(prefix="qiskit-butterfly-state-")
os.environ["XDG_STATE_HOME"] = STATE.name
