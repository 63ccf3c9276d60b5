"""The kinds of front: how each is read from the measurements, fitted, and given an error.

Read ``base`` first for the interface, and then ``choice`` for which kind is followed.
"""
