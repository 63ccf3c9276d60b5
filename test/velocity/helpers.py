from numpy.testing import assert_array_less

from qiskit_butterfly import YKYOTOC, ButterflyVelocity


def algorithm(seed=1, **options):
    return ButterflyVelocity(YKYOTOC(reference_qubits=False, seed=seed), **options)


def assert_agrees(measured, exact):
    """Four standard deviations: a true result fails about once in 15,000 comparisons."""
    assert_array_less(abs(measured.velocity - exact.velocity), 4 * measured.velocity_std)
    differences = abs(measured.spreading_times - exact.spreading_times)
    assert_array_less(differences, 4 * measured.spreading_times_std)
