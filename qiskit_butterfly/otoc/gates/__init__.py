"""Gates in the forms that an experiment needs: Clifford gates, Euler angles and random gates.

Read ``clifford`` first.
"""
