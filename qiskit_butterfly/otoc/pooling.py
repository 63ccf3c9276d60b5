"""What the estimator is told by an algorithm that averages many of its estimates."""

from typing import NamedTuple


class Pool(NamedTuple):
    """How precise one point will be, once all its estimates are averaged.

    A bias is worth correcting only if it would exceed that point's shot noise.

    Attributes:
        shots: The most that one point may get in all.
        std: The shot noise that is sought in a commutator of 0.1.
    """

    shots: int
    std: float = 0.0
