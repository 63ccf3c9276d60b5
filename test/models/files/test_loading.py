import csv
import json
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import TestCase

from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import models
from test.drawing import examples
from test.truth import placed

ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
# 1,125 alone could be a thousand, and a file that holds nothing else is refused.
VALUES = st.floats(-1e12, 1e12).filter(lambda x: x and len(repr(x).partition(".")[2]) != 3)


@st.composite
def pauli_sums(draw):
    """A map from labels to coefficients, with some term on the last qubit."""
    width = draw(st.integers(2, 14))
    labels = st.text("IXYZ", min_size=width, max_size=width)
    terms = draw(st.dictionaries(labels, VALUES, max_size=8))
    return terms | {"Y" + draw(labels)[1:]: draw(VALUES)}


def factors(label):
    return [(pauli, site) for site, pauli in enumerate(reversed(label)) if pauli != "I"]


def product(label, gap=" "):
    return gap.join(f"{pauli}{site}" for pauli, site in factors(label))


def sparse(label):
    return "".join(pauli for pauli, _ in factors(label)), [site for _, site in factors(label)]


JSON_FORMS = [
    # Some copies of HamLib still count an identity that was taken out.
    lambda terms: {"num_terms": len(terms) + 1, "paulis": list(terms), "coeffs": [*terms.values()]},
    lambda terms: terms,
    lambda terms: {"name": "test", "hamiltonian": {product(k) or "I": v for k, v in terms.items()}},
    lambda terms: list(terms.items()),
    lambda terms: [[value, label] for label, value in terms.items()],
    lambda terms: {"terms": [[*sparse(label), value] for label, value in terms.items()]},
    lambda terms: [{"Label": k, "Coeff": {"real": v, "imag": 0}} for k, v in terms.items()],
    lambda terms: {"paulis": [{"label": k, "coeff": str(complex(v))} for k, v in terms.items()]},
    lambda terms: {"labels": list(terms), "coefficients": [[v, 0] for v in terms.values()]},
]


class FileTest(TestCase):
    def setUp(self):
        self.path = Path(self.enterContext(TemporaryDirectory()), "hamiltonian")

    def load(self, content):
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return models.load_hamiltonian(self.path)


class TestRoundTrips(FileTest):
    def check(self, terms, text, data):
        text = data.draw(st.sampled_from([str, str.lower, str.upper]))(text)
        text = text.replace("\n", data.draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])))
        loaded = self.load(text.encode(data.draw(st.sampled_from(ENCODINGS))))
        self.assertEqual(loaded.to_list(), list(terms.items()))

    @examples(150)
    @given(pauli_sums(), st.sampled_from(JSON_FORMS), st.sampled_from([None, 4]), st.data())
    def test_json(self, terms, form, indent, data):
        self.check(terms, json.dumps(form(terms), indent=indent), data)

    @examples(100)
    @given(pauli_sums(), st.sampled_from([float, complex]), st.sampled_from("\n "), st.data())
    def test_openfermion(self, terms, kind, gap, data):
        summands = [f"{kind(value)} [{product(label)}]" for label, value in terms.items()]
        self.check(terms, f" +{gap}".join(summands), data)

    @examples(200)
    @given(pauli_sums(), st.sampled_from(",;\t| "), st.sampled_from(".,"), st.data())
    def test_tables(self, terms, separator, mark, data):
        def pick(*options):
            return data.draw(st.sampled_from(options))

        spell, order = pick(str, product, lambda label: product(label, "")), pick(1, -1)
        rows = [[repr(value).replace(".", mark), spell(k) or "I"] for k, value in terms.items()]
        rows[:0] = pick([], [["coefficient", "term"]], [["Stärke", "Pauli string"]])
        rows = [row[::order] for row in rows]
        rows[:0] = pick([], [["Mixed-field chain, 2024"], ["", ""]], [["# 0.5 X0"]])
        stream, quoting = StringIO(), pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        csv.writer(stream, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(
            rows
        )
        self.check(terms, stream.getvalue(), data)


class TestSpellings(FileTest):
    def test_all_give_the_same_matrix(self):
        expected = 0.5 * placed(3, "XY", [0, 2]) - 1250 * placed(3, "Z", [1])
        for text in [
            "0.5 YIX\n-1250 IZI",
            "Y2 X0 0,5\nZ1 -1250",
            "0,5 X0 Y2\n−1\u202f250,0\xa0z₁",
            "term;coeff\nX0 Y2;0,5\nZ1;1 250-\nTotal;-1249,5",
            "Model: XXZ\n0.5 YIX\n-1250 IZI",
            "Spin-1/2 XXZ chain with 3 sites\n0.5 X0 Y2 - 1250 Z1",
            "H = 0.25 X0 Y2 + 0.25 X0 Y2\n    -1250 Z1",
            "sep=;\n0,5;X0*Y2\n-1.250,00;Z_1;;",
            '.5,"X0,Y2"\n"-1,250.0" ,Z1',
            "5.0D-01 X0Y2  # a bond\n-1.25E+03 Z1",
            "0.25,X0 Y2\n-1250,Z1\n0.25,Y2 X0\n0,X1",
            "(0.5+1e-17j) [X0 Y2] +\n(-1250-0j) [Z1] +\n2j [X1] +\n-2j [X1]",
            "  (0.5) [X0 Y2]\n+ (-1250) [Z1]",
            "0.5 * (X(0) @ Y(2))\n+ -1250 * Z(1)",
            "0.5 * YIX\n- 1250 * IZI",
            "XXZ model\n,term,coeff\n0,YIX,0.5\n1,IZI,-1250",
            'Sites,3\nlabel,real,imag,note\nYIX,0.5,0,2\nIZI,-1250,0,"two\nlines"',
            "pauli;qubits;weight\nYX;2 0;0.5\nZ;1;-1250",
            "| term | J |\n|---|--:|\n| X0 Y2 | 0.5 |\n| Z1 | -1250 |",
            "a long preamble\n" * 300 + "0.5;YIX\n-1250;IZI",
            "Z2 symmetric chain\n０．５,X0 Y2\n-1250,Z1",
            '```json\n// exported\n[["YIX", 0.5], ["IZI", -1250]]\n```',
            "XXZ chain\nYIX: 0.5\nIZI: -1250",
            '[["YIX", 0.5], ["IZI", {"real": -1250, "imag": 0}]]',
            '{"paulis": ["YIX", "IZI"], "coeffs": [0.5, [-1250, 0]]}',
            "label,unit,pauli,coeff\n,,YIX,0.5\n,,IZI,-1250",
            '[{"YIX": 0.5}, {"IZI": -1250}]',
            '{"seeds": [1, 2, 3], "H": [["YIX", 0.5], ["IZI", -1250]]}',
            "XXZ 3 sites\nYIX 0.5\nIZI -1250",
            "|   | term | coeff |\n|--:|:--|--:|\n| 0 | YIX | 0.5 |\n| 1 | IZI | -1250 |",
            '{"YIX": 0.25, "IZI": -1250, "YIX": 0.25}',
            '{"paulis": ["XY", "Z"], "qubits": [[0, 2], [1]], "coeffs": [0.5, -1250]}',
        ]:
            with self.subTest(text[-50:]):
                assert_allclose(self.load(text).to_matrix(), expected, atol=1e-14)

    def test_idle_qubits_and_the_identity(self):
        expected = SparsePauliOp(["III", "IIX"], [2, 1])
        for text in [
            "2 [] +\n1 [X0 I2]",
            "2,I\n1,IIX",
            '{"num_qubits": 3, "terms": [["I", 2], ["X0", 1]]}',
        ]:
            with self.subTest(text):
                self.assertEqual(self.load(text), expected)

    def test_signs_and_titles_outside_ascii_in_each_encoding(self):
        for title in "", "Kette für 8 Plätze – Test\n", "Цепочка Изинга\n", "伊辛模型\n":
            for encoding in ENCODINGS:
                text = f"{title}X0 X1;–1\xa0250,5\nZ0;2"
                with self.subTest(title=title, encoding=encoding):
                    loaded = self.load(text.encode(encoding, errors="ignore"))
                    self.assertEqual(loaded.to_list(), [("XX", -1250.5), ("IZ", 2)])

    def test_three_decimals_follow_the_other_numbers(self):
        for text in "1,125;X0\n0,5;Z0", "1.125;X0\n0.5;Z0":
            self.assertEqual(self.load(text).coeffs.tolist(), [1.125, 0.5])


class TestRefusals(FileTest):
    def test_the_message_has_the_line_and_the_cause(self):
        for text, line, cause in [
            ("1;X0\n1,125;Z0", 2, "may mean 1125 or 1.125"),
            ("0,5;X0\n1.125;Z0", 2, "may mean 1125 or 1.125"),
            ("0,5,X0\n1,25,Z0", 1, "decimal comma"),
            ("1,X0\n1,5,Z0", 2, "quotes"),
            ("term,coefficient\nX0,1,5", 2, "quotes"),
            ("1,X0\n1,X0,X1", 2, "'X1' in a column without a name"),
            ("pauli,a,b,coeff\nZZ,0,1,0.5\nZZ,1,2,0.5", 2, "'sites'"),
            ("0.5,X0 Q1\n1,Z0", 1, "may hold a term"),
            ("0.5 XQ\n1 ZZ", 1, "may hold a term"),
            ("title\nhalf X0 X1\n1 Z0", 2, "may hold a term"),
            ("IIX,about 1.05\nZZI,1", 1, "may hold a term"),
            ("IIX about 1.05\nZZI 1", 1, "may hold a term"),
            ("IIX 1.05\nZZI,1\nIZZ,1", 1, "may hold a term"),
            ("O.5,XX\n1,ZZ", 1, "may hold a term"),
            (",term,coeff\n0,XX,\n1,ZZ,1", 2, "number is missing"),
            ("1,X0\n#REF!,Z0", 2, "not a number"),
            ("1,X0\n####,Z0", 2, "not a number"),
            ("1,X0\n2*3,Z0", 2, "not evaluated"),
            ("1,X0\n10²,Z0", 2, "not a number"),
            ("1,X0\n1.2.3,Z0", 2, "not a number"),
            ("1,X0\n(0.5),Z0", 2, "may be negative"),
            ("1,X0\n\nnan,Z0", 3, "not finite"),
            ("1e999,X0", 1, "not finite"),
            ("1,X0\n2,", 2, "term is missing"),
            ("1,X0\n1,Total", 2, "not a Pauli term"),
            ("1,XX\n1,XXI", 2, "labels of one length"),
            ("1,X0\n1,ZZ", 2, "one way"),
            ("1,X0 Y0", 1, "twice"),
            ("1,X0\n1,Z" + "9" * 5000, 2, "limit of 5,000"),
            ('1,X0\n1,Z0,"note\n1,Z1', 2, "may change the operator"),
            ("1 [X0] +\n(1+0.5j) [Y0]", 2, "not Hermitian"),
            ("1 [X0] +\n1 [Y0] +\n", 2, "file is whole"),
            ("1 [X0] +\n1 [Y0", 2, "not a Pauli term"),
            ("1 [] +\n1 [0^ 1]", 2, "jordan_wigner"),
            ("1 [0^ 1] +\n1 [1^ 0]", 1, "jordan_wigner"),
            ("a,b\n1,2", 1, "any other line"),
            ('{"paulis": ["XX"],\n"coeffs": [1', 2, "not valid JSON"),
            ('{"paulis": ["XX", "ZZ"],\n"coeffs": [1,\nNaN]}', 3, "not finite"),
            ('{"paulis": ["XX",\n"ZQ"],\n"coeffs": [1, 1]}', 2, "not a Pauli term"),
            ('{"paulis": ["XX", "ZZ"],\n"coeffs": [1]}', 1, "number is missing"),
            ('{"paulis": ["X"], "coeffs": [1],\n"coeffs": [2]}', 2, "'coeffs' stands twice"),
            ('{"paulis": ["X"], "coeffs": [1],\n"coeffs_imag": [2]}', 1, "not Hermitian"),
            ('{"num_qubits": 3,\n"terms": [["XX", 1]]}', 1, "states 3"),
            ('{"num_qubits": 1000000000, "terms": [["X0", 1]]}', 1, "limit is 5,000"),
            ('[["XX", 1],\n["ZZ", true]]', 2, "not a number"),
            ('[["XX", [0, 1], 1],\n["ZZ", [0], 1]]', 2, "one site for each"),
        ]:
            with (
                self.subTest(text[:50]),
                self.assertRaisesRegex(ValueError, f"line {line}: .*{cause}"),
            ):
                self.load(text)

    def test_files_of_another_kind(self):
        for content, cause in [
            (" \n", "empty"),
            ('{"paulis": [], "coeffs": []}', "no terms"),
            ('{"metadata": {"basis": "Z"}}', "no terms"),
            ('{"a": [["X", 1]], "b": [["Z", 1]]}', "one Hamiltonian"),
            ("[" * 100_000 + "'X'", "nested"),
            (b"PK\x03\x04\x14\0", "as CSV"),
            (b"\x80\x04\x95\0\0", "not text"),
        ]:
            with self.subTest(cause), self.assertRaisesRegex(ValueError, cause):
                self.load(content)

    def test_sizes_past_the_limits(self):
        with self.path.open("wb") as stream:
            stream.truncate(32 * 2**20 + 1)
        with self.assertRaisesRegex(ValueError, "larger than 32 MiB"):
            models.load_hamiltonian(self.path)
        pairs = ((a, b) for a in range(9) for b in range(9, 5000))
        with self.assertRaisesRegex(ValueError, "on 5,000 sites are too many"):
            self.load("\n".join(f"1,Z{a} Z{b}" for a, b in pairs))

    @examples(200)
    @given(
        st.text('01.,;-+ej XZI[]{}():"#\n\t', max_size=30), st.sampled_from(["", "1,X0\n", "[["])
    )
    def test_any_text_is_read_or_refused_in_words(self, text, start):
        try:
            self.assertIsInstance(self.load(start + text), SparsePauliOp)
        except ValueError as error:
            self.assertRegex(str(error), "^Cannot read ")
