from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qiskit_butterfly import ButterflyVelocityResult, reference
from test.drawing import examples
from test.systems import bond_chain
from test.velocity.helpers import algorithm, assert_same

chains = st.builds(
    bond_chain,
    st.lists(st.floats(0.7, 1.3), min_size=3, max_size=4),
    st.lists(st.floats(-0.4, 0.4), max_size=4),
)
factors = st.builds(
    lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.floats(-6, 6)
)


class TestProperties(TestCase):
    @examples(20)
    @given(chains, factors)
    def test_the_exact_velocity_scales_with_the_hamiltonian(self, chain, factor):
        plain, scaled = reference.exact_velocity(chain), reference.exact_velocity(factor * chain)
        assert_allclose(scaled.velocity, abs(factor) * plain.velocity, rtol=1e-6)
        assert_allclose(scaled.systematic_error, abs(factor) * plain.systematic_error, rtol=1e-4)

    @examples(6)
    @given(chains, factors, st.integers(0, 2**70))
    def test_a_measured_velocity_scales_and_survives_saving(self, chain, factor, seed):
        result = algorithm(seed, precision=0.03).estimate(factor * chain)
        exact = abs(factor) * reference.exact_velocity(chain).velocity
        self.assertLess(abs(result.velocity - exact), 4 * result.velocity_std)
        with TemporaryDirectory() as folder:
            result.save(Path(folder, "result.json"))
            loaded = ButterflyVelocityResult.load(Path(folder, "result.json"))
        assert_same(loaded, result)
        self.assertEqual(loaded.metadata["seed"], seed)
