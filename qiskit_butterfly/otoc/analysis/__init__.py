"""From a sampler's bits to estimates and their errors.

Read ``results`` first. It turns bits into the counts of ``sampling``, and ``statistics`` turns
those into estimates.
"""
