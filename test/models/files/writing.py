"""Random operators, written in every form, with what people add to a file and what damages it."""

import json
import re

from qiskit.quantum_info import SparseObservable, SparsePauliOp

TITLES = [
    "Mixed-field Ising chain",
    "Exported 2026-03-01 12:30",
    "Z2 symmetric model, second try",
    "Table 3: couplings in meV",
    "# 0.5 X0 was left out",
    "Hamiltonian:",
]
NOTES = ["bond", "weak", "see the paper", "from fit 2"]
KEYS = {"name": "XXZ", "version": 2, "num_terms": 99, "metadata": {"J": 1.5, "size": [2, 3]}}


def random_terms(rng):
    """Distinct terms as letters, sites and value, with the number of qubits that they reach."""
    width, places = rng.randint(2, 12), {}
    for index in range(rng.randint(2, 6)):
        sites = {*rng.sample(range(width), rng.randint(1, min(3, width)))}
        sites = sorted(sites | {width - 1} if index == 0 else sites)
        letters = "".join(rng.choice("XYZ") for _ in sites)
        size = rng.choice([1, 2, 0.5, round(rng.uniform(0.01, 9), 2), rng.randint(1, 9) / 1e5])
        places[letters, tuple(sites)] = rng.choice([1, -1]) * size
    terms = [(letters, list(sites), value) for (letters, sites), value in places.items()]
    return (terms, width) if len(terms) > 1 else random_terms(rng)


def label(letters, sites, width):
    paulis = dict(zip(sites, letters, strict=True))
    return "".join(paulis.get(site, "I") for site in reversed(range(width)))


def product(letters, sites, factor="{}{}", gap=" "):
    return gap.join(map(factor.format, letters, sites))


def printed_sum(rng, terms, width):
    write = rng.choice(
        [
            lambda p, s, v: f"{complex(v)} [{product(p, s)}]",
            lambda p, s, v: f"({v}) [{product(p, s)}]",
            lambda p, s, v: f"{v} * ({product(p, s, '{}({})', ' @ ')})",
            lambda p, s, v: f"{v:.6f}*{product(p, s, '{}(q({}))', '*')}",
            lambda p, s, v: f"{v} * {label(p, s, width)}",
            lambda p, s, v: f"{v} {product(p, s, '{}_{}')}",
        ]
    )
    text = rng.choice([" +\n", "\n+ ", " + ", "+", "\n"]).join(write(*term) for term in terms)
    text = re.sub(r"\+(\s?)-", r"-\1", text) if rng.random() < 0.3 else text
    return rng.choice(["", "", "H = ", "Qubit Hamiltonian: "]) + text


def table(rng, terms, width):
    separator = rng.choice(",;\t| ")
    mark = rng.choice("." if separator == "," else ".,")
    columns = {"coefficient": [str(v).replace(".", mark) for *_, v in terms]}
    columns |= rng.choice(
        [
            {"term": [label(p, s, width) for p, s, _ in terms]},
            {"term": [product(p, s) for p, s, _ in terms]},
            {"pauli": [p for p, *_ in terms], "qubits": [f'"{s}"' for _, s, _ in terms]},
        ]
    )
    if rng.random() < 0.3:
        columns["id"] = map(str, range(len(terms)))
    if rng.random() < 0.3 and separator != " ":
        columns["note"] = rng.choices(NOTES, k=len(terms))
    names = rng.sample(list(columns), len(columns))
    rows = list(zip(*map(columns.get, names), strict=True))
    has_header = len(names) > 2 or rng.random() < 0.5
    return "\n".join(map(separator.join, [names] * has_header + rows))


def document(rng, terms, width):
    pairs = [(label(p, s, width), v) for p, s, v in terms]
    body = rng.choice(
        [
            pairs,
            terms,
            dict(pairs),
            {product(p, s): v for p, s, v in terms},
            {"paulis": [k for k, _ in pairs], "coeffs": [v for _, v in pairs]},
            [{"label": k, "coeff": v, "note": rng.choice(NOTES)} for k, v in pairs],
            [{"pauli": p, "targets": s, "coeff": v} for p, s, v in terms],
        ]
    )
    if rng.random() < 0.5:
        body = dict(rng.sample(list(KEYS.items()), 2)) | {"hamiltonian": body}
    return rng.choice([repr, json.dumps, lambda one: json.dumps(one, indent=1)])(body)


def by_qiskit(rng, terms, width):
    operator = SparsePauliOp.from_sparse_list(terms, width)
    return str(rng.choice([operator, operator.to_list(), SparseObservable(operator)]))


FORMS = printed_sum, table, document, by_qiskit


def with_titles(rng, text):
    return "\n".join([*rng.sample(TITLES, rng.randint(0, 2)), text]) + rng.choice(["", "\n"])


def damaged(rng, text):
    """Damage that leaves the file no other meaning: a changed digit would give it one."""
    lines = text.split("\n")
    row = rng.choice([0, len(lines) - 1, rng.randrange(len(lines))])
    line = lines[row]
    at = rng.randint(0, len(line))
    marks = [one.start() for one in re.finditer(r"[\[\]{}()\"'*@:;|]|(?<=\s)\+(?!\d)", line)] or [
        None
    ]
    mark = rng.choice(marks)
    lines[row] = rng.choice(
        [
            line[:at] + rng.choice("?$%&Qk~\\") + line[at:],
            rng.choice(["INFO ", "the operator is ", "Term one: ", ">>> ", "Out[3]: "]) + line,
            line + rng.choice([" is the first one", " (weak bond)", " +", " ...", "]"]),
            line if mark is None else line[:mark] + " " + line[mark + 1 :],
            re.sub("[,;|\t]", rng.choice(",;| "), line),
        ]
    )
    return "\n".join(lines)


def astray(rng, terms, width):
    """A file of all terms, of which some part stands where a reader might not look."""
    (letters, sites, value), *rest = terms
    term, key = product(letters, sites), rng.choice(["fields", "extra", "h", "boundary", "data"])
    rows = "\n".join(f"{v},{product(p, s)}" for p, s, v in rest)
    records = [{"pauli": p, "coeff": v, "on": s} for p, s, v in terms]
    site_key = rng.choice(["on", "qargs", "edge", "index", "where", "support", "q"])
    return rng.choice(
        [
            f"{rng.choice(['first', 'and the field is', 'Note:'])} {value} {term}\n{rows}",
            f"{value};{term}\ncoefficient,term\n{rows}",
            f"{rows}\nand also {value} {term}",
            json.dumps({"terms": [[product(p, s), v] for p, s, v in rest], key: {term: value}}),
            json.dumps({key: [[letters, sites, value]], "terms": rest}),
            json.dumps({"terms": rest, key: f"{value} {term}"}),
            json.dumps(records).replace('"on"', f'"{site_key}"'),
            json.dumps(
                [{"op": p, "c": v} | dict(zip("ijkl", s, strict=False)) for p, s, v in terms]
            ),
            f"pauli,{site_key},coeff\n"
            + "\n".join(f"{p},{'-'.join(map(str, s))},{v}" for p, s, v in terms),
            rng.choice(["", "coefficient,op1,op2,op3,op4\n", "coefficient,term,note\n"])
            + "\n".join(f"{v},{product(p, s, gap=',')}" for p, s, v in terms),
            "term,coefficient,note\n"
            + "\n".join(f"{product(p, s)},{v:.6f}".replace(".", ",") for p, s, v in terms),
        ]
    )
