"""What people bring to a device, and the time limit: python -m test.benchmarks.synthesis_chip.

With `--beside CHECKOUT`, the case `chips` also compiles with another release, in the same run.
"""

import pickle
import subprocess
import sys
import time
import warnings

from qiskit.circuit.library import PauliEvolutionGate

from qiskit_butterfly import RTRSynthesis, models
from test.benchmarks.synthesis import case_parser, table
from test.benchmarks.synthesis_lattices import fez
from test.synthesis.common import ISING, XXZ, cz_count, grid, line, ring, rydberg


def timed(hamiltonian, duration, clock, **options):
    gate, began = PauliEvolutionGate(hamiltonian, duration, label="U"), clock()
    with warnings.catch_warnings(action="ignore"):
        result = RTRSynthesis(**options).fit(gate)
    return result, clock() - began


# This runs in another release's checkout, so it uses only the public interface.
OTHER_RELEASE = """
import pickle, sys, time
from qiskit.circuit.library import PauliEvolutionGate
from qiskit_butterfly import RTRSynthesis
gate = PauliEvolutionGate(*pickle.load(sys.stdin.buffer), label="U")
began = time.process_time()
result = RTRSynthesis(tolerance=1e-2).fit(gate)
pickle.dump((time.process_time() - began, result.circuit, result.error), sys.stdout.buffer)
"""


def in_checkout(checkout, hamiltonian, duration):
    """The CPU seconds, CZ and error of a fit in a fresh process."""
    done = subprocess.run(
        [sys.executable, "-c", OTHER_RELEASE],
        input=pickle.dumps((hamiltonian, duration)),
        stdout=subprocess.PIPE,
        cwd=checkout,
        check=True,
    )
    seconds, circuit, error = pickle.loads(done.stdout)
    return seconds, cz_count(circuit), error


def chips(beside=None):
    def rows():
        for name, hamiltonian, duration in [
            ("Ising, 6×6 grid", models.lattice(grid(6, 6), *ISING), 1),
            ("Ising, 10×12 grid", models.lattice(grid(10, 12), *ISING), 0.5),
            ("Ising, FakeFez", models.lattice(fez(), *ISING), 3),
            ("XXZ, FakeFez", models.lattice(fez(), *XXZ), 2),
            ("XXZ, ring of 18", models.lattice(ring(18), *XXZ), 10),
            ("Ising, chain of 30", models.lattice(line(30), *ISING), 10),
            ("Rydberg, 3×6", rydberg(3, 6), 0.05),
        ]:
            other = in_checkout(beside, hamiltonian, duration) if beside else ()
            yield name, duration, *in_checkout(".", hamiltonian, duration), *other

    header = ("CPU seconds", "CZ", "Error")
    others = [f"Other's {name}" for name in header if beside]
    table("To 1e-2", ("Case", "t", *header, *others), rows())


def limits():
    def rows():
        for name, hamiltonian, duration, limit, options in [
            ("XXZ, chain of 20", models.lattice(line(20), *XXZ), 3, 0.01, {}),
            ("Ising, 6×6 grid", models.lattice(grid(6, 6), *ISING), 1, 1, {}),
            ("XXZ, FakeFez", models.lattice(fez(), *XXZ), 2, 1, {}),
            ("Ising, 20×20 grid", models.lattice(grid(20, 20), *ISING), 0.5, 1, {}),
            ("Ising, ring of 16", models.lattice(ring(16), *ISING), 1, 1, {}),
            ("Ising, chain of 50", models.lattice(line(50), *ISING), 2, 1, {"layers": 11}),
        ]:
            result, seconds = timed(
                hamiltonian, duration, time.perf_counter, time_limit=limit, **options
            )
            is_bound = getattr(result, "error_is_bound", False)
            yield name, duration, limit, seconds, result.layers, result.error, is_bound

    header = ("Case", "t", "Limit, s", "Seconds", "Layers", "Error", "Only a bound")
    table("With a time limit, to 1e-3", header, rows())


def main():
    parser = case_parser(__doc__, (chips, limits))
    parser.add_argument("--beside", metavar="CHECKOUT", help="another release's source")
    arguments = parser.parse_args()
    for case in arguments.case:
        case(arguments.beside) if case is chips else case()


if __name__ == "__main__":
    main()
