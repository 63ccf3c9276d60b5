"""What is known of a system before it is measured: its bonds, distances and scales of time.

Read ``dynamics`` first.
"""
