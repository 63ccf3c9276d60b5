"""Does reading a Hamiltonian take a time in proportion to the file's length?"""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import models
from test.benchmarks.velocity import table

SITES = 40


def random_terms(count):
    rng = np.random.default_rng(0)
    sites = np.sort(rng.random((count, SITES)).argsort()[:, :4]).tolist()
    letters = map("".join, rng.choice(list("XYZ"), (count, 4)))
    return list(zip(letters, sites, rng.normal(size=count).tolist(), strict=True))


def chain_terms(count):
    return [
        ("ZZ", [i, i + 1], 1.0) if k else ("X", [i], 0.9) for i in range(count // 2) for k in (0, 1)
    ]


def product(letters, sites):
    return " ".join(f"{letter}{site}" for letter, site in zip(letters, sites, strict=True))


def as_json(terms):
    labels = SparsePauliOp.from_sparse_list(terms, SITES).paulis.to_labels()
    return json.dumps({"paulis": labels, "coeffs": [value for *_, value in terms]}, indent=4)


def as_sum(terms):
    return " +\n".join(f"{complex(value)} [{product(*term)}]" for *term, value in terms)


def as_table(terms):
    rows = (f"{value};{product(*term)}".replace(".", ",") for *term, value in terms)
    return "\r\n".join(["coefficient;term", *rows])


def as_pennylane(terms):
    products = (" @ ".join(map("{}({})".format, letters, sites)) for letters, sites, _ in terms)
    return " + ".join(f"{term[2]} * ({one})" for term, one in zip(terms, products, strict=True))


def as_list(terms):
    return str(SparsePauliOp.from_sparse_list(terms, SITES).to_list())


def best_time(function, *arguments):
    def once():
        start = time.process_time()
        function(*arguments)
        return time.process_time() - start

    return min(once() for _ in range(3))


def rows(path):
    for name, write, make, counts in [
        ("JSON", as_json, random_terms, (1_000, 10_000)),
        ("OpenFermion", as_sum, random_terms, (1_000, 10_000)),
        ("PennyLane, on one line", as_pennylane, random_terms, (1_000, 10_000)),
        ("Qiskit's to_list()", as_list, random_terms, (1_000, 10_000)),
        ("Table", as_table, random_terms, (1_000, 10_000)),
        ("Table of a chain that grows", as_table, chain_terms, (90, 900, 9_000)),
    ]:
        before = None
        for count in counts:
            path.write_text(write(terms := make(count)))
            width = models.load_hamiltonian(path).num_qubits
            ours = best_time(models.load_hamiltonian, path)
            qiskit = best_time(SparsePauliOp.from_sparse_list, terms, width)
            growth = f"{ours / before:.1f}×" if before else ""
            size = f"{path.stat().st_size / 1e6:.3f}"
            yield name, f"{count:,}", f"{width:,}", size, f"{ours:.3f}", growth, f"{qiskit:.3f}"
            before = ours


if __name__ == "__main__":
    headings = "Form", "Terms", "Sites", "MB", "CPU s", "Growth", "Qiskit's from_sparse_list, CPU s"
    with TemporaryDirectory() as folder:
        table("Reading files", headings, rows(Path(folder, "hamiltonian")))
