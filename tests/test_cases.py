"""The files in cases/, each made after a fault that users of other solvers reported."""

import pytest

import optihandle
from problem_files import CASES, FOLDER


def cases(malformed):
    return [pytest.param(c, id=c["file"]) for c in CASES if (c["outcome"] == "error") == malformed]


@pytest.mark.parametrize("method", ["auto", "penalty"])
@pytest.mark.parametrize("case", cases(malformed=False))
def test_outcome(case, method):
    result = optihandle.read(FOLDER / case["file"]).solve(method=method, check=False)
    assert str(result.status) == case["outcome"]
    if case["objective"]:
        expected = float(case["objective"])
        assert abs(result.objective - expected) <= 1e-6 * (1 + abs(expected))


@pytest.mark.parametrize("case", cases(malformed=True))
def test_malformed_file_is_named_with_its_line(case):
    with pytest.raises(optihandle.FormatError) as caught:
        optihandle.read(FOLDER / case["file"])
    error = caught.value
    assert str(error) == f"{FOLDER / case['file']}, line {case['line'] or error.line}: {error.cause}"


def test_every_file_has_an_expected_outcome():
    files = {path.name for path in FOLDER.iterdir() if path.suffix in (".mps", ".qps", ".dat-s")}
    assert files == {case["file"] for case in CASES}
