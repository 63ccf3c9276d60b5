"""What to measure next, as a function of the measurements so far.

Read ``rounds`` first.
"""
