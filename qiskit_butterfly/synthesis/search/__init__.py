"""Which wall to try, at which depth, and which gates to drop.

Read ``candidates`` first.
"""
