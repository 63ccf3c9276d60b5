"""Error mitigation: which further circuits run, and how their counts correct an estimate.

Read ``base`` first for the interface. ``calibration`` divides by a known answer, and
``extrapolation``, which builds on it, is what a sampler that may be noisy gets. ``budget``
chooses its gains.
"""
