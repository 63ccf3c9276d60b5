"""The estimator of OTOCs, which leads from a user's pubs to jobs and on to their results.

Read ``ykyotoc`` first for the public class. ``engine`` does its work.
"""
