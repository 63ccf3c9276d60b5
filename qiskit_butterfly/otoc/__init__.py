"""The circuits that measure out-of-time-order correlators, and the statistics of their shots.

Read ``pubs`` first for what a user can ask, and then ``protocol``.
"""
