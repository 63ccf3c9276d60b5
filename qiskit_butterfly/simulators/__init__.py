"""The built-in simulators: one without noise, and one for fake devices.

Read ``local`` first for the interface. ``ideal`` is handed the protocol, and chooses between
``statevector`` and ``matrix_product``. ``noisy`` runs the compiled circuit itself, because a
device's errors belong to its gates. No estimate may depend on anything in this folder.
"""
