"""What the lines of a sparse SDPA file mean, and what is said about lines that mean nothing."""

import pytest

import optihandle
from problem_files import numbers, read_text

BASE = """\
2
2
2 -2
1.5 2.5
0 1 1 2 3.0
1 1 1 1 4.0
2 2 2 2 5.0
"""


def test_blocks_and_entries(tmp_path):
    model = numbers(read_text(tmp_path, BASE))
    full, diagonal = model["blocks"]
    assert model["c"] == [1.5, 2.5]
    assert (full["order"], full["diagonal"], diagonal["order"], diagonal["diagonal"]) == (2, False, 2, True)
    assert full["linear"] == [[-1, 0], [1, 1], [3, 4], [0, 0], [1, 0]]
    assert diagonal["linear"] == [[-1, 1], [0, 1], [5], [1], [1]]


@pytest.mark.parametrize(
    "text",
    [
        BASE.replace("2\n2\n", "2=mDIM\n2 blocks, 1 of them diagonal\n"),
        BASE.replace("2 -2\n1.5 2.5", "{2,\n-2}\n{\n1.5D0,\n2.5} the costs"),
        BASE.replace("0 1 1 2", "0.0 1.0e+00 2 1"),
        BASE.replace(" ", ","),
        BASE.replace("2 -2", "2 -2 = 2 sizes"),
        BASE.replace("4.0", "4.0 * a remark\n* and a comment\n"),
        '"2 3"\n' + BASE + '"block 2 ends"\n',
        BASE + "0 1 2 1 3.0\n",
        BASE + "1 2 1 2 0.0\n",
    ],
)
def test_other_spellings_of_one_problem(tmp_path, text):
    assert numbers(read_text(tmp_path, text)) == numbers(read_text(tmp_path, BASE))


def test_long_first_line_of_costs_that_goes_on_in_fives(tmp_path):
    n = 100_000
    text = f"{2 * n}\n1\n1\n" + "7 " * n + "\n" + "1 2 3 4 5\n" * (n // 5) + "1 1 1 1 1\n"
    assert numbers(read_text(tmp_path, text))["c"] == [7] * n + [1, 2, 3, 4, 5] * (n // 5)


@pytest.mark.parametrize(
    "text, line, words",
    [
        (BASE.replace("1.5 2.5", "1,5 2,5"), 4, "decimal comma"),
        (BASE.replace("4.0", "4,5"), 6, "decimal comma"),
        (BASE.replace("1 1 1 1 4.0", '"1,1,1,1,4.0"'), 6, "quotation marks"),
        (BASE.replace("1.5 2.5", '"{1.5, 2.5}",,'), 4, "quotation marks"),
        (BASE.replace("4.0", "nan"), 6, "not a number"),
        (BASE.replace("1.5 2.5", "1.5"), 4, "expected 2 costs, but found 1"),
        ("7" + BASE[1:], 4, "expected 7 costs, but found 2"),
        (BASE.replace("2 -2", "2 -2 3"), 3, "more than 2 block sizes"),
        (BASE.replace("2 -2", "2 0"), 3, "size 0"),
        (BASE.replace("2 -2", "2 2.5"), 3, "whole number"),
        (BASE + "3 1 1 1 1.0", 8, "matrix 3 is not between 0 and 2"),
        (BASE + "1 3 1 1 1.0", 8, "block 3 is not between 1 and 2"),
        (BASE + "1 1 0 1 1.0", 8, "row 0"),
        (BASE + "1 2 1 2 1.0", 8, "off the diagonal"),
        (BASE + "1 1 1 1 4.0", 8, "first on line 6"),
        (BASE + "0 1 2 1 -3.0", 8, "first on line 5"),
        (BASE + "*INTEGER\n*1", 8, "relax_integers"),
        (BASE + "\t*integer*\n*1", 8, "relax_integers"),
        (BASE + "*RANK1\n*1", 8, "rank-one constraints"),
        ("0\n1\n1\n", 1, "number of variables"),
        ("2\n", 1, "ends before the number of blocks"),
    ],
)
def test_fault_has_its_line_and_cause(tmp_path, text, line, words):
    with pytest.raises(optihandle.FormatError, match=words) as caught:
        read_text(tmp_path, text)
    assert caught.value.line == line
