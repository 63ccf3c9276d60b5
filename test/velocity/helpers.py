from numpy.testing import assert_array_equal, assert_array_less

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, NoSpreadingError
from qiskit_butterfly.storage.result_format import Record
from qiskit_butterfly.velocity.result import assemble
from qiskit_butterfly.velocity.search.rounds import measured_front


def result_of(problem, log, aims):
    """What a run with those measurements would give."""
    record = Record(log.executions, 0.0, "test", ())
    return assemble(measured_front(problem, log, aims), record, {"options": {"fit": aims.fit}})


def data_of(find, *arguments, **options):
    """The result, whether or not it has a velocity."""
    try:
        return find(*arguments, **options)
    except NoSpreadingError as error:
        return error.result


def algorithm(seed=1, **options):
    return ButterflyVelocity(YKYOTOC(reference_qubits=False, seed=seed), **options)


def assert_agrees(measured, exact):
    """Four standard deviations: a true result fails about once in 15,000 comparisons."""
    assert_array_less(abs(measured.velocity - exact.velocity), 4 * measured.velocity_std)
    differences = abs(measured.spreading_times - exact.spreading_times)
    assert_array_less(differences, 4 * measured.spreading_times_std)


def assert_same(first, second):
    """Every number is equal, to the last bit."""
    for name in (
        "probes",
        "distances",
        "spreading_times",
        "spreading_times_std",
        "times",
        "commutator",
        "commutator_std",
        "shots",
        "synthesis_error",
    ):
        assert_array_equal(getattr(first, name), getattr(second, name), name)
    assert (first.fit, first.branches, str(first)) == (second.fit, second.branches, str(second))
