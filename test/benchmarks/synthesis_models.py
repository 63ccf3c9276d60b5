"""Long range, longer terms and a free time: python -m test.benchmarks.synthesis_models.

"Suzuki" is Qiskit's formula of order 2 or 4 that has the fewest CZ after `transpile` at level 3,
over several orders of the terms, with as few steps as reach the tolerance on a random state.
"""

import time
from itertools import product

import numpy as np
from qiskit import transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, random_statevector
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap
from scipy.sparse.linalg import expm_multiply

from qiskit_butterfly import YKYOTOC, ButterflyVelocity, RTRSynthesis, models, reference
from qiskit_butterfly.circuits.gates import apply_gates, flatten, fuse
from qiskit_butterfly.synthesis.errors import synthesis_error
from test import truth
from test.benchmarks.synthesis import case_parser, table
from test.synthesis.common import BASIS, XXZ, cluster_chain, cz_count, distance, line, pxp_chain


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def state_error(circuit, hamiltonian, duration):
    """The distance from SciPy's evolution on one random state, at the best phase."""
    state = random_statevector(2**circuit.num_qubits, seed=0).data
    wanted = expm_multiply(-1j * duration * hamiltonian.to_matrix(sparse=True), state)
    overlap = np.vdot(wanted, apply_gates(state, fuse(flatten(circuit))))
    return np.sqrt(2 - 2 * abs(overlap))


def orders_of_terms(hamiltonian):
    """Layers of disjoint terms with the fields last, and the reverse; and site by site."""
    terms = hamiltonian.simplify().to_sparse_list()
    layers = sorted(
        terms, key=lambda t: (-len(t[1]), t[1][-1] - t[1][0], t[1][0] % len(t[1]), t[1])
    )
    by_centre = sorted(terms, key=lambda t: (t[1][t[0].find("X")] % 2, t[1][t[0].find("X")], t[0]))
    by_site = sorted(terms, key=lambda t: (len(t[1]) == 1, t[1]))
    for ordered in (layers, layers[::-1], by_centre, by_site):
        yield SparsePauliOp.from_sparse_list(ordered, hamiltonian.num_qubits)


def fewest_steps(gate, order, tolerance, most):
    reps = 1
    while reps <= most:
        formula = SuzukiTrotter(order=order, reps=reps)
        error = synthesis_error(formula, gate, formula.synthesize(gate))
        if error <= tolerance:
            return formula
        reps = max(reps + 1, int(0.9 * reps * (error / tolerance) ** (1 / order)))


def best_suzuki(hamiltonian, duration, tolerance, **device):
    """The fewest CZ, and which formula has them. Beyond 16 sites its error comes from patches."""
    found = []
    for operator in orders_of_terms(hamiltonian):
        gate = PauliEvolutionGate(operator, duration, label="U")
        fourth = fewest_steps(gate, 4, tolerance, 100)
        # A step of fourth order is five of second order, so far more of those cannot be cheaper.
        for formula in filter(None, [fourth, fewest_steps(gate, 2, tolerance, 7 * fourth.reps)]):
            options = {"optimization_level": 3, "seed_transpiler": 0, **device}
            compiled = transpile(formula.synthesize(gate), basis_gates=BASIS, **options)
            found.append((compiled.count_ops()["cz"], f"order {formula.order} × {formula.reps}"))
    return min(found)


def velocities():
    def rows():
        for alpha, fit in ((3, "auto"), (2, "auto"), (1.1, "power")):
            chain = models.power_law_chain(10, alpha, {"XX": 1}, {"Z": 1})
            finder = ButterflyVelocity(YKYOTOC(seed=0), precision=0.02, fit=fit)
            result, seconds = timed(finder.estimate, chain, distances=range(1, 10))
            exact = reference.exact_velocity(chain, distances=range(1, 10), fit=fit)
            if fit == "power":
                figures = result.fit.exponent, result.metadata["exponent_std"], exact.fit.exponent
            else:
                figures = result.velocity, result.velocity_std, exact.velocity
            yield alpha, "exponent" if fit == "power" else "velocity", seconds, *figures

    header = ("α", "Figure", "CPU seconds", "Measured", "Its bar", "Reference")
    table("XX/r^α + Z on ten sites, to 2%", header, rows())


def routed():
    def rows():
        for size, alpha in product((10, 16), (1, 3)):
            chain = models.power_law_chain(size, alpha, {"ZZ": 1}, {"X": 1})
            synthesis = RTRSynthesis(tolerance=1e-2, connectivity=line(size))
            result, seconds = timed(synthesis.fit, PauliEvolutionGate(chain, 1))
            theirs, name = best_suzuki(chain, 1, 1e-2, coupling_map=CouplingMap.from_line(size))
            ours, error = cz_count(result.circuit), state_error(result.circuit, chain, 1)
            yield size, alpha, seconds, error, ours, f"{theirs} ({name})", ours / theirs

    header = ("Sites", "α", "CPU seconds", "Error", "CZ", "Suzuki's CZ", "Ratio")
    table("ZZ/r^α + X on a line, t = 1, to 1e-2", header, rows())


def longer_terms():
    def rows():
        for (name, model), size in product(
            {"PXP": pxp_chain, "Cluster": cluster_chain}.items(), (18, 40)
        ):
            chain = model(size)
            result, seconds = timed(RTRSynthesis(tolerance=1e-2).fit, PauliEvolutionGate(chain, 1))
            true = state_error(result.circuit, chain, 1) if size == 18 else ""
            ours, (theirs, formula) = cz_count(result.circuit), best_suzuki(chain, 1, 1e-2)
            yield (
                name,
                size,
                seconds,
                result.error,
                true,
                ours,
                f"{theirs} ({formula})",
                ours / theirs,
            )

    header = ("Chain", "Sites", "CPU seconds", "Reported error", "On a state", "CZ", "Suzuki's CZ")
    table("Terms on three sites, t = 1, to 1e-2", (*header, "Ratio"), rows())


def free_time():
    def rows():
        for size in (6, 30):
            chain = models.lattice(line(size), *XXZ)
            gate = PauliEvolutionGate(chain, Parameter("t"))
            result, seconds = timed(RTRSynthesis(max_time=2).fit, gate)
            worst = ""
            if size == 6:
                worst = max(
                    distance(result.circuit.assign_parameters([each]), truth.evolution(chain, each))
                    for each in np.linspace(-2, 2, 20)
                )
            ours, (theirs, formula) = cz_count(result.circuit), best_suzuki(chain, 2, 1e-3)
            yield size, seconds, result.error, worst, ours, f"{theirs} ({formula})", ours / theirs

    header = ("Sites", "CPU seconds", "Reported error", "Worst of 20 times", "CZ", "Suzuki's CZ")
    table("XXZ for every |t| ≤ 2, to 1e-3; Suzuki for t = 2 alone", (*header, "Ratio"), rows())


def main():
    cases = velocities, routed, longer_terms, free_time
    for case in case_parser(__doc__, cases).parse_args().case:
        case()


if __name__ == "__main__":
    main()
