"""The command line: what it prints, what it writes and how it exits."""

import csv
import json
import subprocess
import sys

import pytest

from optihandle._cli import main
from problem_files import EXAMPLE, FOLDER, text_of

INFEASIBLE = FOLDER / "inconsistent_equalities.mps"
MALFORMED = FOLDER / "bad_nan.mps"
WITH_CONSTANT = FOLDER / "objsense_maximize_constant.mps"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run


def test_example_in_a_process_of_its_own():
    output = subprocess.check_output([sys.executable, "-m", "optihandle", "solve", EXAMPLE], text=True)
    assert "objective: -8.067778\n" in output
    assert "optimality" in output and "x9" in output and "constant" not in output


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_full_output_is_not_taken_for_no_optimum():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "optihandle", "solve", EXAMPLE]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_quiet_prints_only_the_outcome(run):
    code, out, err = run("solve", EXAMPLE, "--quiet", "--method", "penalty")
    assert (code, out.splitlines()[1:], err) == (0, ["objective: -8.067778"], "")


def test_objective_is_shown_with_and_without_its_constant(run):
    for others in ([], [EXAMPLE]):
        out = run("solve", WITH_CONSTANT, *others, "--quiet", "--option", "tolerance=1e-9")[1]
        assert "25.500000" in out and "17.000000" in out
    record = json.loads(run("solve", WITH_CONSTANT, "--json", "--no-objective-constant")[1])
    assert record["objective"] == pytest.approx(17)


def test_json_has_the_fields_of_a_result_and_nothing_breaks_it_up(run):
    code, out, err = run("solve", EXAMPLE, "--json", "--option", "verbose=yes", "--option", "tolerance=1e-10")
    record = json.loads(out)
    assert (code, record["status"], record["is_global"], record["certificate"]) == (0, "optimal", True, None)
    assert record["x"] == pytest.approx([2, -7 / 30, -4 / 15, -0.3, -0.1, 2, 2, -16 / 9, -41 / 90], abs=1e-5)
    assert record["duals"]["linear"] == pytest.approx([-1 / 15, -1 / 30, 0], abs=1e-5)
    assert record["history"][-1]["iteration"] == record["iterations"]
    assert "optimality" in err


@pytest.mark.parametrize(
    "arguments, code, words",
    [
        ([INFEASIBLE], 1, "infeasible"),
        ([EXAMPLE, "--option", "max_iterations=1"], 1, "iteration_limit"),
        ([MALFORMED], 2, "bad_nan.mps, line 8"),
        ([FOLDER / "absent.mps"], 2, "cannot read"),
        ([EXAMPLE, "--option", "tolerence=1"], 2, "tolerance"),
        ([FOLDER / "nonconvex_symmetric.qps", "--method", "interior"], 2, "nonconvex_symmetric.qps: "),
        ([FOLDER / "bad_integer_marker.mps"], 2, "--relax-integers"),
        ([FOLDER / "bad_integer_marker.mps", "--relax-integers"], 0, "optimal"),
        ([EXAMPLE, "--output", FOLDER / "absent" / "out"], 2, "folder that exists"),
        ([EXAMPLE, EXAMPLE, "--plot", "a.png"], 2, "one problem"),
        ([EXAMPLE, "--plot", "a.doc"], 2, ".png"),
    ],
)
def test_exit_code_tells_bad_input_from_no_optimum(run, arguments, code, words):
    found, out, err = run("solve", *arguments)
    assert found == code
    assert words in (err if code == 2 else out)


@pytest.mark.parametrize("jobs", [[], ["--jobs", "2"]])
def test_many_files_keep_their_order_and_survive_a_bad_one(run, jobs):
    files, statuses = (
        [EXAMPLE, MALFORMED, INFEASIBLE, WITH_CONSTANT],
        ["optimal", "error", "infeasible", "optimal"],
    )
    code, out, err = run("solve", *files, "--json", *jobs)
    records = [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]
    assert (code, [record["status"] for record in records]) == (2, statuses)
    assert records[3]["objective_without_constant"] == pytest.approx(17)
    assert "line 8" in records[1]["message"] and "line 8" in err
    rows = run("solve", *files, *jobs)[1].splitlines()[1:]
    assert [row.removeprefix(str(file)).split()[0] for row, file in zip(rows, files, strict=True)] == statuses


def test_options_file_comes_before_single_options(run, tmp_path):
    path = tmp_path / "options"
    path.write_text("Begin\n Outer Iteration Limit = 1\nEnd\n", encoding="utf-16")
    assert run("solve", EXAMPLE, "--options-file", path)[0] == 1
    assert run("solve", EXAMPLE, "--option", "max_iterations=50", "--options-file", path)[0] == 0
    path.write_text("Begin\n\n Time Limit = 1,5\nEnd\n")
    code, _, err = run("solve", EXAMPLE, "--options-file", path)
    assert code == 2 and "options, line 3" in err


def test_output_never_costs_an_input_or_an_earlier_result(run, tmp_path):
    problem, output = tmp_path / "problem.qps", tmp_path / "result.json"
    problem.write_text(EXAMPLE.read_text())
    assert run("solve", problem, "--output", problem)[0] == 2
    assert run("solve", problem, "--output", output)[0] == 0
    assert run("solve", MALFORMED, "--output", output)[0] == 2
    assert json.loads(output.read_text())["objective"] == pytest.approx(-8.0677778)


def test_names_stay_text(run, tmp_path):
    problem, table = tmp_path / "problem.mps", tmp_path / "result.csv"
    text = text_of("objsense_one_line.mps").replace("CHAIRS", "\x1b[2J").replace("wood", "\x9b31m")
    problem.write_bytes(text.replace("chair", "=1+1").replace("stool", "\x1b[0m\u202e").encode())
    printed = run("solve", problem, "--output", table)[1] + run("info", problem)[1]
    assert printed.replace("\n", "").isprintable() and "\\x1b[0m\\u202e" in printed
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["variable"] for row in rows] == ["'=1+1", "\\x1b[0m\\u202e"]
    assert [float(row["value"]) for row in rows] == pytest.approx([3, 4], abs=1e-5)


def test_plot(run, tmp_path):
    assert run("solve", EXAMPLE, "--plot", tmp_path / "a.PNG")[0] == 0
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")


def test_info(run):
    code, out, err = run("info", EXAMPLE, MALFORMED, FOLDER / "sdpa_parentheses_tabs.dat-s", "--json")
    qp, sdp = map(json.loads, out.splitlines())
    assert (qp["variables"], qp["rows"], qp["row_nonzeros"], qp["hessian_nonzeros"]) == (9, 3, 27, 25)
    assert (code, sdp["block_sizes"]) == (2, [2, -2]) and "line 8" in err
    assert "maximize" in run("info", WITH_CONSTANT)[1]


def test_options_are_listed(run):
    assert "tolerance = 1e-07" in run("options")[1]
