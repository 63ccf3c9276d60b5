"""What the property tests share."""

from hypothesis import settings
from hypothesis import strategies as st

seeds = st.integers(0, 10**6)


def examples(count):
    """Draw the same examples in every run."""
    return settings(max_examples=count, derandomize=True, database=None, deadline=None)
