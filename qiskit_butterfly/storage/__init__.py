"""Saved results and checkpoints, as versioned JSON.

Read ``files`` first.
"""
