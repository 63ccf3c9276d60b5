"""Sampler jobs: how circuits are packed into them, what they cost, and how they are fetched.

Read ``ledger`` first.
"""
