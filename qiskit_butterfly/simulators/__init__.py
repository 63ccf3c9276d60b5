"""The built-in simulators: one without noise, and one for fake devices.

Read ``local`` first for the interface. ``ideal`` is handed the protocol. ``noisy`` runs the
compiled circuit itself, because a device's errors belong to its gates. Both choose between exact
vectors for narrow circuits, Stim for Clifford ones, and an operator network for the rest, which
``convergence`` grows until it is accurate. No estimate may depend on anything in this folder.
"""
