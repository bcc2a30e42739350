"""What the lines of an MPS file mean, and what is said about lines that mean nothing."""

from math import inf

import pytest

import optihandle
from optihandle import _core
from problem_files import numbers, read_text, text_of

BASE = """\
NAME base
ROWS
 N obj
 L cap
 E mix
COLUMNS
 x obj 1 cap 2
 y obj 3 mix 4
RHS
 rhs cap 5 mix 6
ENDATA
"""


def ending(lines):
    """The base file with more lines, of which the first is line 11."""
    return BASE.replace("ENDATA", f"{lines}\nENDATA")


@pytest.mark.parametrize(
    "lines, lower, upper",
    [
        (" UP b x 0", 0, 0),
        (" UP b x 0.5-100", 0, 0.5e-100),
        (" UP b x -1", -inf, -1),
        (" UP b x -1\n LO b x -3", -3, -1),
        (" FR b x\n UP b x 2", -inf, 2),
        (" UP b x 2\n MI b x", -inf, 2),
        (" UP x 2\n MI x", -inf, 2),
        (" FR b x 0", -inf, inf),
        (" MI x 0", -inf, inf),
        (" LO b x -Infinity\n UP b x 1e20", -inf, inf),
        (" LO b x \u22122", -2, inf),
        (" UP b x 2\n UP b x 2 $ again", 0, 2),
        (" BV b x", 0, 1),
        (" LI b x -1\n UI b x 7", -1, 7),
    ],
)
def test_bounds(tmp_path, lines, lower, upper):
    model = numbers(read_text(tmp_path, ending(f"BOUNDS\n{lines}"), relax_integers=True))
    assert (model["lower"], model["upper"]) == ([lower, 0], [upper, inf])


@pytest.mark.parametrize(
    "lines, lower, upper",
    [
        (" r cap 0 mix 0", [5, 6], [5, 6]),
        (" cap -2 mix -2", [3, 4], [5, 6]),
        (" r cap 1e30 mix 1e30", [-inf, 6], [5, inf]),
        (" r obj 1", [-inf, 6], [5, 6]),
    ],
)
def test_ranges(tmp_path, lines, lower, upper):
    model = numbers(read_text(tmp_path, ending(f"RANGES\n{lines}")))
    assert (model["row_lower"], model["row_upper"]) == (lower, upper)


@pytest.mark.parametrize(
    "text",
    [
        BASE.replace("NAME base\n", ""),
        BASE.replace("NAME base", "NAME\n base"),
        BASE.replace(" x obj 1 cap 2\n y obj 3 mix 4", " x obj 1\n y obj 3 mix 4\n x cap 2"),
        BASE.replace(" N obj", " N other\n N obj").replace("ROWS", "OBJNAME\n obj\nROWS"),
        BASE.replace("ROWS", "OBJSENSE\nMIN\nROWS"),
        BASE.replace("cap 2", "cap 2 $ tonnes").replace(" L cap", " L cap * the limit"),
        BASE.replace("RHS", "RHS * 2 rows").replace("ENDATA", "ENDATA $ version 3"),
        BASE.replace(" y obj", "   * the second\n#  column\n y obj"),
        BASE.replace(" y obj", " m 'MARKER' 'INTORG'\n m 'MARKER' 'INTEND'\n y obj"),
        BASE.replace(" rhs cap 5 mix 6", "RHS cap 5\nRHS mix 6"),
        BASE.replace(" rhs cap 5 mix 6", " mix cap 5\n mix mix 6"),
        BASE.replace("cap", "$cap").replace(" x ", " *x "),
        ending("QUADOBJ\n x y 0"),
        BASE + "Notes may follow.\nROWS are not counted here.\n",
    ],
)
def test_other_spellings_of_one_problem(tmp_path, text):
    assert numbers(read_text(tmp_path, text)) == numbers(read_text(tmp_path, BASE))


@pytest.mark.parametrize(
    "text, line, words",
    [
        (BASE.replace("cap 2", "cap 2,5"), 7, "decimal comma"),
        (BASE.replace("cap 2", "cap 1e999"), 7, "not a finite"),
        (BASE.replace("cap 2", "cap"), 7, "expected a name"),
        (BASE.replace("cap 2", "obj 1"), 7, "given twice"),
        (BASE.replace("mix 4", "mix 4\n x cap 2"), 9, "first on line 7"),
        (BASE.replace("mix 6", "cap 6"), 10, "right-hand side of 'cap' is given twice"),
        (BASE.replace("mix 6", "mix 1e30"), 10, "no value lies between"),
        (BASE.replace("mix 6", "obj inf"), 10, "constant"),
        (BASE.replace("E mix", "E cap"), 5, "declared twice"),
        (BASE.replace("E mix", "Q mix"), 5, "type of row"),
        (BASE.replace("ROWS", "OBJSENSE BEST\nROWS"), 2, "MIN or MAX"),
        (BASE.replace("ROWS", "OBJSENSE\nROWS"), 3, "has no value"),
        (BASE.replace("ROWS", "OBJNAME cap\nROWS"), 2, "not an N row"),
        (BASE.replace("COLUMNS", "BOUNDS"), 6, "COLUMNS must come before"),
        (BASE.replace("ENDATA\n", ""), 10, "no ENDATA"),
        (BASE.replace(" y obj", " m 'MARKER' 'INTEND'\n y obj"), 8, "no INTORG"),
        (BASE + "NAME base\nQUADOBJ\n x x 1\nENDATA", 13, "after ENDATA"),
        (ending("RHS"), 11, "appears twice"),
        (ending("BOUND\n UP b x 1"), 11, "not a known section"),
        (ending("BOUNDS\n UP b z 1"), 12, "column 'z' is not declared"),
        (ending("BOUNDS\n UP b x"), 12, "value is missing"),
        (ending("BOUNDS\n XX b x 1"), 12, "type of bound"),
        (ending("BOUNDS\n SC b x 1"), 12, "semi-continuous"),
        (ending("BOUNDS\n BV b x"), 12, "relax_integers"),
        (ending("BOUNDS\n UP b x 1\n UP b x 2"), 13, "given twice"),
        (ending("BOUNDS\n LO b x 0\n UP b x -2"), 13, "no value lies between"),
        (ending("QUADOBJ\n x y 1\n y x 1"), 13, "one triangle"),
        (ending("QMATRIX\n x y 1"), 12, "both triangles"),
        (ending("QMATRIX\n x y 1\n y x 2"), 12, "both triangles"),
        (ending("QSECTION cap\n x x 1"), 11, "quadratic constraints"),
        (ending("QCMATRIX cap\n x x 1"), 11, "quadratic constraints"),
        (ending("SOS\n S1 SOS s 1"), 11, "special ordered sets"),
        (
            text_of("names_with_spaces.mps").replace("MAX A              10", "MAX B              10"),
            14,
            "'MAX B'",
        ),
        ("Minimize\n obj: x + y\nEnd\n", 1, "neither an MPS file"),
    ],
)
def test_fault_has_its_line_and_cause(tmp_path, text, line, words):
    with pytest.raises(optihandle.FormatError, match=words) as caught:
        read_text(tmp_path, text)
    assert caught.value.line == line


def test_names_and_order_are_kept(tmp_path):
    handle = read_text(tmp_path, text_of("names_with_spaces.mps"))
    assert handle.name == "ORE BLEND"
    assert list(handle.variable_names) == ["ORE 1", "ORE 2"]
    assert list(handle.row_names) == ["MIN A", "MIN B", "MAX A"]


def test_card_numbers_and_repeated_names_in_fixed_columns(tmp_path):
    text = text_of("names_with_spaces.mps").replace("MIN A", "M   A")
    cards = text.replace("    ORE 1     MIN B", "              MIN B").splitlines()
    numbered = "\n".join(f"{card:72}{10 * k:08}" for k, card in enumerate(cards))
    assert numbers(read_text(tmp_path, numbered)) == numbers(read_text(tmp_path, text))


def test_quadratic_section_of_an_objective_with_blanks(tmp_path):
    text = text_of("names_with_spaces.mps").replace("NET COST", "COST 1  ")
    text = text.replace("ENDATA", "QSECTION      COST 1\n    ORE 2     ORE 1     4.\nENDATA")
    assert numbers(read_text(tmp_path, text))["h"] == [[4], [0], [1]]


def test_constant_is_minus_the_rhs_unless_dropped(tmp_path):
    text = ending(" rhs obj 7")
    assert read_text(tmp_path, text).objective_constant == -7
    assert read_text(tmp_path, text, objective_constant=False).objective_constant == 0


def test_relaxed_integers_keep_the_default_bounds(tmp_path):
    model = numbers(read_text(tmp_path, text_of("bad_integer_marker.mps"), relax_integers=True))
    assert (model["lower"], model["upper"]) == ([0, 0], [inf, inf])


def test_second_set_is_ignored_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="line 11: only the first RHS set, 'rhs', is used; 'other'"):
        assert numbers(read_text(tmp_path, ending(" other cap 9")))["row_upper"] == [5, 6]


@pytest.mark.parametrize("comment", ["*SENSE:Maximize\n", "  *sense:maximize\n"])
def test_sense_in_a_comment_warns(tmp_path, comment):
    with pytest.warns(UserWarning, match="OBJSENSE"):
        assert numbers(read_text(tmp_path, comment + BASE)) == numbers(read_text(tmp_path, BASE))


def test_document_keeps_n_rows_and_takes_the_chosen_sets():
    data = ending(" other cap 9").replace(" E mix", " E mix\n N spare").encode()
    document = _core.read_mps_document(data, "file", ["spare", "other", "", ""])
    assert document["row_names"] == ["obj", "cap", "mix", "spare"]
    assert (document["objective"], document["row_upper"].tolist()) == (3, [inf, 9, 0, inf])
    assert document["headers"] == [("NAME", 1), ("ROWS", 2), ("COLUMNS", 7), ("RHS", 10), ("ENDATA", 13)]
    with pytest.raises(optihandle.FormatError, match="RHS has no set 'third'"):
        _core.read_mps_document(data, "file", ["", "third", "", ""])
