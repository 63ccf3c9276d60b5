from numpy.testing import assert_array_equal, assert_array_less

from qiskit_butterfly import YKYOTOC, ButterflyVelocity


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
