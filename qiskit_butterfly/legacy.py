"""What earlier releases left behind, translated into today's terms.

The rest of the package knows no release numbers. It asks this module, which imports none of the
code that it serves.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

Run = TypeVar("Run")


class JobDesign(NamedTuple):
    """The choices of circuits in which releases differ. The defaults are those of a new run.

    A job does not name its release. Its circuits carry fingerprints, so it is read by building the
    circuits of each design in turn until the fingerprints agree.

    To change the circuits of new runs, add a field here, add the outgoing design to
    ``EARLIER_JOB_DESIGNS``, and give the new circuits new fingerprints.

    Attributes:
        twirls: Whether the gates are twirled on a sampler that may be noisy.
    """

    twirls: bool = True


# By release, newest first. The jobs of release 0.2 have today's design.
EARLIER_JOB_DESIGNS = {"0.1": JobDesign(twirls=False)}


def run_behind(
    results: Sequence[Any],
    build: Callable[[JobDesign], Run],
    recognises: Callable[[Run, Any], bool],
) -> Run:
    """Return the run that bought these jobs, built as the release that submitted them built it.

    Args:
        results: The results of the sampler's jobs.
        build: Builds the run's circuits in a given design.
        recognises: Tells whether a result comes from the circuits of a run.

    Returns:
        The run in today's design, unless only an earlier design recognises any of the results.
    """
    today = build(JobDesign())
    if results and not any(recognises(today, result) for result in results):
        for earlier in map(build, EARLIER_JOB_DESIGNS.values()):
            if any(recognises(earlier, result) for result in results):
                return earlier
    return today
