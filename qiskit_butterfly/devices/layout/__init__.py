"""Fit the protocol's circuits to a sampler or a device: layout, routing and native gates.

Read ``compilers`` first, and then ``device``.
"""
