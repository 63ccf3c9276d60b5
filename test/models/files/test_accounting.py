"""Whatever could be a term, a site or a number is used, or named with its line."""

import json
import random
import warnings

from qiskit.quantum_info import SparsePauliOp

from qiskit_butterfly import ButterflyWarning
from test.models.files import writing
from test.models.files.test_loading import FileTest


def listed(operator):
    return sorted((p, list(s), round(v.real, 12)) for p, s, v in operator.to_sparse_list())


class StrictTest(FileTest):
    def setUp(self):
        super().setUp()
        self.enterContext(warnings.catch_warnings(action="error", category=ButterflyWarning))


class TestRandomFiles(StrictTest):
    def refusals(self, write, count):
        """Return the messages of the files that do not load. The others must load rightly."""
        messages = []
        for seed in range(count):
            rng = random.Random(seed)
            terms, width = writing.random_terms(rng)
            text = write(rng, terms, width)
            try:
                loaded = self.load(text)
            except ValueError as error:
                self.assertRegex(str(error), r"^Cannot read .*, line \d+: ", text)
                messages.append(f"{text}\n{error}")
            else:
                expected = SparsePauliOp.from_sparse_list(terms, width)
                self.assertEqual(
                    (loaded.num_qubits, listed(loaded)), (width, listed(expected)), text
                )
        return messages

    def test_every_form_loads_with_titles_notes_and_keys(self):
        def write(rng, *operator):
            return writing.with_titles(rng, rng.choice(writing.FORMS)(rng, *operator))

        self.assertEqual(self.refusals(write, 600), [])

    def test_no_damaged_file_loads_as_another_operator(self):
        def write(rng, *operator):
            text = rng.choice(writing.FORMS)(rng, *operator)
            return writing.with_titles(rng, writing.damaged(rng, text))

        # A damaged row number is told of, and changes no term.
        with warnings.catch_warnings(action="ignore", category=ButterflyWarning):
            self.assertTrue(self.refusals(write, 1500))

    def test_no_part_is_overlooked(self):
        self.assertTrue(self.refusals(writing.astray, 400))

    def test_two_printed_operators_are_never_added(self):
        for seed in range(300):
            rng = random.Random(seed)
            form = rng.choice([writing.printed_sum, writing.document, writing.by_qiskit])
            operators = [writing.random_terms(rng) for _ in range(2)]
            first, second = (form(random.Random(seed), *one) for one in operators)
            # Lines that no sign joins are one list, and a sign that stands apart joins two sums.
            if form is writing.printed_sum and not (" +\n" in first or " + " in first):
                continue
            with self.subTest(first), self.assertRaisesRegex(ValueError, r"line \d"):
                self.load(first + rng.choice(["\n", "\n\n"]) + second)


class TestKinds(StrictTest):
    def test_a_name_before_the_first_term(self):
        for text, expected in [
            ("Qubit Hamiltonian: (0.5+0j) [X0] +\n(0.5+0j) [X0 X1]", {"IX": 0.5, "XX": 0.5}),
            ("H = 0.5 * XXI\n + 0.5 * IXX", {"XXI": 0.5, "IXX": 0.5}),
            ("Out[4]: -X0 X1 - 2 Z1", {"XX": -1, "ZI": -2}),
            ("H = -2 * (\n  X0 X1\n  - 0.5 Z1\n)", {"XX": -2, "ZI": 1}),
            ("H =\n0.5 XX +\n- 2 ZI", {"XX": 0.5, "ZI": -2}),
            ("H = ZZI\n  + IZZ\n  - XII", {"ZZI": 1, "IZZ": 1, "XII": -1}),
            ("Hamiltonian SparsePauliOp(['XX'], coeffs=[2.+0.j])", {"XX": 2}),
            ("H = 2I + 0.5 X0", {"I": 2, "X": 0.5}),
            ("num_qubits: 3\n0.5 X0", {"IIX": 0.5}),
        ]:
            with self.subTest(text):
                self.assertEqual(dict(self.load(text).to_list()), expected)

    def test_printed_forms(self):
        for text in [
            "0.5 * (X(0) @ X(1)) + -1.25 * Z(2)",
            "0.500*X(q(0))*X(q(1))-1.250*Z(q(2))",
            ",0\nIXX,0.5\nZII,-1.25",
            "0.5X_{0}X_{1} − 1.25Z_{2}",
            "0.5IXX-1.25ZII",
            "X[0] X[1] * 0.5 - Z[2] * 1.25",
            "XXZ chain on 4x4 sites, delta = 0.5\nIXX 0.5\nZII -1.25",
            "1D chain\n0.5\u2003X0\tX1\n-1.25 Z2",
            "+0.5 X0 X1\n-1.25 Z2",
        ]:
            with self.subTest(text):
                self.assertEqual(self.load(text).to_list(), [("IXX", 0.5), ("ZII", -1.25)])

    def test_sites_under_other_names(self):
        keys = "targets", "qargs", "edge", "index", "wires"
        texts = [json.dumps([{"pauli": "ZZ", key: [1, 2], "coeff": 1}]) for key in keys]
        for text in *texts, "pauli,edge,coeff\nZZ,1-2,1", "term,site,coeff\nZ1 Z2,1,1":
            with self.subTest(text):
                self.assertEqual(self.load(text).to_list(), [("ZZI", 1)])

    def test_no_term_and_no_site_is_taken_for_a_remark(self):
        for text in [
            'pauli,id,coeff\nZZ,"0,1",1\nXX,"1,2",0.5',
            ',pauli,coeff\n"0,1",ZZ,1\n"1,2",XX,0.5',
            "model,word,coeff\nXXZ,IZZ,1\nXXZ,XXI,0.5",
            "name,term,coeff\nbond,IZZ,1\nsum,XXI,0.5",
        ]:
            with self.subTest(text):
                self.assertEqual(self.load(text).to_list(), [("IZZ", 1), ("XXI", 0.5)])

    def test_what_may_belong_to_the_operator_is_named(self):
        for text, line, named in [
            ("term,coeff\nZZI,J\nIZZ,J\nIIX,0.5", 2, "'J' is not a number"),
            ("term,coeff,unit\nZZI,1,MHz\nIIX,0.5,mHz", 3, "one unit"),
            ("term,seed,g\nXX,3,J", 2, "'J' is not a number"),
            ("term,coeff,imag\nXX,3,1-1j", 2, "not Hermitian"),
            ("term,coeff\nZZI,\nIIX,0.5", 2, "number is missing"),
            ("term,coeff\nZZI,#REF!\nIIX,0.5", 2, "not a number"),
            ("pauli,,coeff\nZ,0,1\nX,1,0.5", 2, "without a name"),
            ('[{"pauli": "ZZ",\n"i": 1, "j": 2, "coeff": 1}]', 2, "'1' under 'i'"),
            ('[{"pauli": "Z", "index": 3, "coeff": 1}]', 1, "under 'index'"),
            ('{"3": {"Z": 1}}', 1, "not a Pauli term|missing"),
            ("bond_id,pauli,coeff\n0,ZZ,0.5\n1,ZZ,0.7", 2, "under 'bond_id'"),
            ("i,j,pauli,coeff\n0,1,XX,0.5", 2, "one column named 'sites'"),
            ('{"order": "left-to-right", "terms": {"XXI": 0.5}}', 1, "under 'order'"),
            ("pauli,bond,coeff\nZZ,q1-q2,1", 2, "'q1-q2' under 'bond'"),
            ("term,qubits,coeff\nX0 X1,3 4,1", 2, "not '3 4'"),
            ("coefficient,op1,op2\n0.5,X0,X1", 2, "'X1' under 'op2'"),
            ("coefficient,op1,op2\n0.5,Z0\n0.5,X0,X1", 3, "'X1' under 'op2'"),
            ("term,coefficient,note\nZ1,1,25,field", 2, "'field'"),
            ("term,coefficient,note\nZ1,1,25", 2, "'25'"),
            ("term,coefficient,sign\nZ1,0.5,-1", 2, "'-1' under 'sign'"),
            ("term,coefficient,sign\nZ1,0.5,-", 2, "'-' under 'sign'"),
            ('{"terms": {"X0 X1": 1},\n"fields": {"Z0": 0.5}}', 2, "'fields'"),
            ('{"terms": {"X0 X1": 1},\n"h": {"Z": 0.5}}', 2, "and 'h'"),
            ('{"terms": {"X0 X1": 1},\n"h": [0.5, 0.2]}', 2, "and 'h'"),
            ('{"terms": {"X0 X1": 1},\n"constant": 0.5}', 2, "under 'constant'"),
            ('{"X0": {"real": 1, "imag": 0,\n"scale": 2}}', 2, "under 'scale'"),
            ("scale = 2\n0.5,X0", 1, "under 'scale'"),
            ("H/2 = 0.5 X0 +\n1 Z1", 1, "H/2"),
            ("H = 1.5\n+ 0.5 X0", 1, "'1.5'"),
            ("0.5 X0 + 1.5", 1, "1.5"),
            ("H = J *\nX0 + Z1", 1, "H = J"),
            ("+,XX,1\n-,ZZ,2", 1, "name them"),
            ("- XX 1\n+ ZZ 2", 1, "name them"),
            ("X0 0 100\nZ1 1 200", 1, "'0' and '100'"),
            ("0.5 [X0] +\n1 [Z1]\n-0.5 [X0] +\n2 [Z1]", 3, "two operators"),
            ("0.5 [X0]\n\n0.5 [X0] +\n2 [Z1]", 3, "two operators"),
            ("XIIIX 1 is the first one\nZIIII 2\nIZIII 3", 1, "may hold a term"),
            ("term,coefficient,imag\nXX,3,1j", 2, "not Hermitian"),
            ("0.5,weak bond\n1,ZZ", 1, "may hold a term"),
            ("note;term;coeff\nbond;XX;1\nweak ZZ 2", 3, "missing"),
            ("term,coeff,J\nXX,,1", 2, "'1' under 'J'"),
            ("note;coefficient id;term\nbond;-1;0;Z1", 2, "without a name"),
            ("the operator is YZ -2\nXX 1", 1, "may hold a term"),
            ("H = -1 * YZ - (weak bond)\n8 * XX", 1, "may hold a term"),
            ("Qubit Hamiltonian: 2 * YQ\n+ 8 * XX", 1, "may hold a term"),
            ('[{"term": "XX", "coeff": null, "energy": 1}]', 1, "missing"),
            ("pauli,qubits,coeff\nZZ,,1", 2, "one site for each letter"),
            ("INFO coefficient id term\n0.5 1 ZZ", 2, "term is missing|'ZZ'"),
            ("Hamiltonian: (1) [Z2] (weak bond)\n(2) [Y1]", 1, "may hold a term"),
            ("bond,0.5\nZZ,1", 1, "may hold a term"),
            ('{"a": {"terms": {"X0": 1}},\n"b": {"terms": {"Z0": 1}}}', 2, "one Hamiltonian"),
            ("0.5 * XX\n+ -1 * ZI\n-0.5 * XX\n+ 2 * ZI", 3, "two operators"),
            ("0.500*X(q(0))+1.000*Z(q(1))\n-0.500*X(q(0))", 2, "two operators"),
            (",term,coeff\n0,XX,1\n,term,coeff\n0,ZZ,1", 3, "'coeff'"),
            ("XX 1.0\ndtype: float64\nZZ 1.0\ndtype: float64", 2, "float64"),
            ("first, SparsePauliOp(['XX'],\ncoeffs=[1])\nSparsePauliOp(['ZZ'], [1])", 1, "XX"),
            ("ZZ 0 1 0.5\npauli,qubits,coeff\nZ,0,0.5", 1, "ZZ 0 1"),
            ("the first term is XX +\n0.5 * ZI", 1, "XX"),
            ("H = XXI\n0.5 IXX", 2, "No sign"),
            ("Result: 2.0 I\n1,Z1", 2, "Z1"),
            ("pauli,orbitals,coeff\nZZ,3 4,1", 2, "'3 4' under 'orbitals'"),
            (
                '{"terms": {"XX": 1},\n"boundary": [{"pauli": "ZZ", "coeff": 1}]}',
                1,
                "under 'terms'",
            ),
            ('{"terms": {"XX": 1},\n"error_terms": {"ZZ": 1}}', 2, "'error_terms'"),
            ("pauli,i,j,coeff\nZZ,1,2,1\nXI,1,2,1", 2, "under 'i'"),
            ("A = 0.5 X0\nB = 0.5 Z0", 2, "'B'"),
            ("0.5 [X0] 0.3 [Z1] +\n1 [Z0]", 1, "0.3"),
            ("0.5 X0\nZ1", 2, "No sign"),
            ("[('X', abs(-1))]", 1, "not evaluated"),
        ]:
            with (
                self.subTest(text),
                self.assertRaisesRegex(ValueError, f"line {line}: .*({named})"),
            ):
                self.load(text)

    def test_a_column_that_could_change_a_term_is_refused(self):
        for name, first, second in [
            ("enabled", "true", "false"),
            ("enabled", "false", "false"),
            ("active", 1, 0),
            ("status", "keep", "drop"),
            ("skip", "", "yes"),
            ("unit", "MHz", "GHz"),
            ("Einheit", "eV", "meV"),
            ("repeats", 2, 2),
            ("sign", "minus", "minus"),
            ("endianness", "big", "big"),
        ]:
            rows = [["term", "coeff", name], ["X0 X1", 0.5, first], ["X1 X2", 0.5, second]]
            for text in self.as_csv_and_json(rows):
                with self.subTest(text), self.assertRaisesRegex(ValueError, f"under '{name}'"):
                    self.load(text)
        with self.assertRaisesRegex(ValueError, "under 'units'"):
            self.load('{"terms": [["XX", 1], ["ZI", 1]], "units": ["MHz", "GHz"]}')
        with self.assertRaisesRegex(ValueError, "big-endian"):
            self.load('{"terms": {"IXX": 0.5}, "order": "big-endian"}')

    def test_a_column_that_cannot_change_a_term_is_left_out(self):
        for name, first, second in [
            ("coeff_std", 0.01, 0.02),
            ("coefficient error", 0, 1),
            ("std_coeff", 0.1, 0.1),
            ("enabled", "true", "true"),
            ("unit", "cm-1", "cm-1"),
            ("distance", 1, 2),
            ("term type", "bond", "field"),
        ]:
            rows = [[name, "term", "coeff"], [first, "X0 X1", 0.5], [second, "Z2", 2]]
            for text in self.as_csv_and_json(rows):
                with self.subTest(text):
                    self.assertEqual(self.load(text).to_list(), [("IXX", 0.5), ("ZII", 2)])

    def test_a_long_table_of_several_operators_is_not_added_up(self):
        for name, first, second in ("sample", 0, 1), ("run_id", 7, 8), ("model", "A", "B"):
            terms = [["X0 X1", 0.5, first], ["Z0", 0.3, first], ["X0 X1", 0.5, second]]
            for text in self.as_csv_and_json([["term", "coeff", name], *terms]):
                with self.subTest(text), self.assertRaisesRegex(ValueError, f"under '{name}'"):
                    self.load(text)
        self.assertEqual(self.load("term,coeff,sample\nZ0,1,3\nZ0,2,3").to_list(), [("Z", 3)])

    def as_csv_and_json(self, rows):
        records = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
        columns = {name: cells for name, *cells in zip(*rows, strict=True)}
        table = "\n".join(",".join(map(str, row)) for row in rows)
        return table, json.dumps(records), json.dumps(columns)

    def test_a_named_number_beside_whole_terms_is_told(self):
        for text, named in [
            ('{"terms": {"IXX": 0.5},\n"J": 0.5}', r"'J' \(line 2\)"),
            ("J = 0.5\nIXX,0.5", r"'J' \(line 1\)"),
        ]:
            with self.subTest(text), self.assertWarnsRegex(ButterflyWarning, named):
                self.assertEqual(self.load(text).to_list(), [("IXX", 0.5)])

    def test_runs_of_blank_lines_are_skipped_and_still_counted(self):
        gap = "\n \t\n" * 500
        for row in "0.5,X{}", "0.5 * X{}", "X{} 0.5", '["X{}", 0.5]':
            text = gap + row.format(0) + gap + row.format(1) + "\n\n"
            with self.subTest(row):
                self.assertEqual(self.load(text + gap).to_list(), [("IX", 0.5), ("XI", 0.5)])
                with self.assertRaisesRegex(ValueError, "line 2003: "):
                    self.load(text + row.format(99999) + gap)
        with self.assertWarnsRegex(ButterflyWarning, r"'J' \(line 1001\)"):
            self.load(f"{gap}J = 0.5{gap}IXX,0.5")

    def test_brackets_without_end(self):
        for unit in "[", "(", "[]", "[[],", "([X0", "{'a':":
            with self.subTest(unit), self.assertRaisesRegex(ValueError, "^Cannot read"):
                self.load(unit * 5_000)
