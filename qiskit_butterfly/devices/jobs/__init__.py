"""Sampler jobs: where they run, how circuits are packed into them, and what they cost.

Read ``packed_run`` first.
"""
