"""Noticing a sampler that uses the same random numbers twice, which makes error bars wrong."""

import hashlib
import warnings
from collections.abc import Iterable

import numpy as np

from qiskit_butterfly.circuits.validation import caller_level
from qiskit_butterfly.exceptions import ButterflyWarning

# Equal sequences of shots are a replay if chance gives them less than once in e**_SURPRISE. That
# is 1e13, so no run has enough pairs of circuits for a false alarm.
_SURPRISE = 30
# Only so many shots are compared, which bounds the time. Rare outcomes have shown up by then.
_SHOTS_COMPARED = 20_000


def warn_of_replay() -> None:
    """Tell the user that the error bars cannot be trusted."""
    warnings.warn(
        "The sampler replays one random stream for different circuits, so their samples are not "
        "independent and the error bars are wrong. Leave seed and seed_simulator unset, give "
        "StatevectorSampler a numpy Generator, or use YKYOTOC(seed=...) with its own sampler.",
        ButterflyWarning,
        stacklevel=caller_level(),
    )


def is_replayed(results: Iterable[np.ndarray]) -> bool:
    """Whether an unlikely sequence of shots recurs in bits indexed [parameter set, shot, byte]."""
    seen = set()
    for packed in results:
        compared = packed[:, :_SHOTS_COMPARED]
        # A twirled circuit may have few shots in each set, so all sets are also compared at once.
        for sets in [*compared[:, None], *[compared] * (len(packed) > 1)]:
            digest = hashlib.sha256(sets.tobytes()).digest()
            if digest in seen and sum(map(_surprise, sets)) > _SURPRISE:
                return True
            seen.add(digest)
    return False


def _surprise(shots: np.ndarray) -> float:
    counts = np.unique(shots, axis=0, return_counts=True)[1]
    return float(-counts @ np.log(counts / len(shots)))
