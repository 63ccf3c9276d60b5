"""Error mitigation: which circuits run, and how their counts correct an estimate.

Read ``parts`` first for the circuits, and then ``correction``. ``budget`` forecasts the errors, and
so chooses how far the noise is raised.
"""
