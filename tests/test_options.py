"""Options by all their spellings. `python tests/test_options.py` rewrites the tables of docs/options.md."""

from pathlib import Path

import numpy as np
import pytest

import optihandle as oh
from known_models import qp

PAGE = Path(__file__).parent.parent / "docs/options.md"
TABLE = oh._core.option_table()
MARK = "<!-- The rest of this page is written by tests/test_options.py. -->\n"
SECTIONS = {
    "solver": "Options of the solvers",
    "nag": "Options that only `optihandle.nag` reads",
    "none": "Options that are accepted and have no effect",
}
NAG_DEFAULTS = """
Infinite Bound Size = 1e20; Task = Minimize; Stop Tolerance 1 = 1e-6; Print File = 6; Print Level = 2;
Print Options = Yes; Monitoring File = -1; Monitoring Level = 4; Stats Time = No;
DIMACS Measures = Check; Hessian Density = Auto; Initial P = Automatic; Initial U = Automatic;
Initial X = User; Init Value P = 1; Init Value Pmat = 1; Inner Iteration Limit = 100;
Inner Stop Criteria = Heuristic; Inner Stop Tolerance = 1e-2; Linesearch Mode = Auto; List = No;
Monitor Frequency = 0; P Min = 1.0536712127723509e-8; Pmat Min = 1.0536712127723509e-8;
P Update Speed = 12; Preference = Speed; Presolve Block Detect = Yes; Stop Criteria = Soft;
Stop Tolerance 2 = 1e-7; Stop Tolerance Feasibility = 1e-7; Transform Constraints = Auto;
U Update Restriction = 0.5; Umat Update Restriction = 0.3; Hessian Mode = Auto; Matrix Ordering = Auto;
Time Limit = 1e6; Verify Derivatives = No; Print Solution = No; NLP Factorization Method = MA97
"""


def current_page():
    def shown(default):
        return f"{default:.3g}" if isinstance(default, float) else "auto" if default is None else default

    lines = []
    for effect, title in SECTIONS.items():
        lines += [
            "",
            f"## {title}",
            "",
            "| Name | NAG name | Default | Values | Meaning |",
            "|---|---|---|---|---|",
        ]
        for row in (row for row in TABLE if row["effect"] == effect):
            names = f"`{row['name']}` | {row['nag_name'] or ''}"
            lines.append(f"| {names} | {shown(row['default'])} | {row['range']} | {row['help']} |")
    return PAGE.read_text().partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


def test_the_manual_is_current():
    assert PAGE.read_text() == current_page()


def test_every_nag_option_is_accepted_and_has_nags_default():
    handle = oh.Handle(1)
    for statement in NAG_DEFAULTS.split(";"):
        handle.set_option(statement)
    given = handle._core.given_options()
    assert len(given) == NAG_DEFAULTS.count("=")
    assert given == {name: oh.Handle(1).get_option(name) for name in given}


@pytest.mark.parametrize("row", TABLE, ids=lambda row: row["name"])
def test_each_option_takes_its_default_and_each_choice(row):
    handle = oh.Handle(1)
    for value in [row["default"], *row["choices"]]:
        handle.set_option((row["nag_name"] or row["name"]).upper(), value)
        assert handle.get_option(row["name"]) == (
            value.lower().replace(" ", "_") if row["choices"] else value
        )


@pytest.mark.parametrize(
    "arguments, name, value",
    [
        (("Task = Max",), "task", "maximize"),
        (("task", "maximise"), "task", "maximize"),
        (("  TASK=feasible   point ",), "task", "feasible_point"),
        (("Dimacs = Comp",), "dimacs_measures", "compute"),
        (("Stop   Tolerance 2 = 1.0D-6",), "tolerance", 1e-6),
        (("tol", np.float32(0.25)), "tolerance", 0.25),
        (("time-limit", 3), "Time Limit", 3.0),
        (("Outer Iteration Limit", np.int16(7)), "max_iterations", 7),
        (("max_iter", 1e3), "max_iterations", 1000),
        (("seed", 2**62 + 1), "seed", 2**62 + 1),
        (("presolve", "No"), "presolve", False),
        (("verbose", np.True_), "verbose", True),
        (("Stats Time", True), "stats_time", "yes"),
    ],
)
def test_spellings(arguments, name, value):
    handle = oh.Handle(1)
    handle.set_option(*arguments)
    assert repr(handle.get_option(name)) == repr(value)


@pytest.mark.parametrize(
    "reset", [("Defaults",), ("threads = Default",), ("threads", None), ("threads", "auto")]
)
def test_resetting(reset):
    handle = oh.Handle(1)
    handle.set_option("threads", 3)
    assert handle.copy()._core.given_options() == {"threads": 3}
    handle.set_option(*reset)
    assert (handle.get_option("threads"), handle._core.given_options()) == (None, {})


@pytest.mark.parametrize(
    "arguments, ifail, words",
    [
        (("tolerence", 1), 11, "nearest is 'tolerance'"),
        (("Print Levle", 1), 11, "nearest is 'print_level'"),
        (("Outer Iterations Limit", 1), 11, "nearest is 'Outer Iteration Limit'"),
        (("infinite_bound_size" + "z" * 10**5, 1), 11, "nearest is 'infinite_bound_size'"),
        (("Print", 1), 11, "print_file, print_level"),
        (("tolerance\udce9", 1), 11, "nearest is 'tolerance'"),
        (("task = \udce9",), 17, "minimize, maximize"),
        (("", 1), 11, "no option"),
        (("verbose",), 12, "no '='"),
        (("threads", 1.5), 13, "integer"),
        (("threads", True), 13, "integer"),
        (("tolerance = 1,5",), 13, "'1,5', which could have a decimal comma"),
        (("max_iterations = 1,000",), 13, "group digits"),
        (("tolerance = \u22121",), 16, "not -1.0"),
        (("tolerance", [1e-3]), 13, "number"),
        (("callback", 3), 13, "function"),
        (("Print Level = 6",), 15, "from 0 to 5"),
        (("max_iterations", -1), 15, ">= 0"),
        (("Infinite Bound Size = 999",), 16, ">= 1000"),
        (("tolerance", np.nan), 16, "NaN"),
        (("U Update Restriction = 1",), 16, "< 1"),
        (("task", "m"), 17, "minimize, maximize"),
        (("task =",), 17, "minimize, maximize"),
        (("verbose", "perhaps"), 17, "yes or no"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_refusals(arguments, ifail, words):
    handle = oh.Handle(1)
    with pytest.raises(oh.OptiHandleError) as caught:
        handle.set_option(*arguments)
    assert (caught.value.ifail, handle._core.given_options()) == (ifail, {})
    assert words in str(caught.value)


@pytest.mark.parametrize("name", ["stop_tolerance_1", "stop_tolerance_feasibility"])
def test_nags_other_tolerances_tighten_the_one_tolerance(name):
    loose, tight = qp().solve(tolerance=1e-2), qp().solve(tolerance=1e-2, **{name: 1e-10})
    assert max(tight.residuals[:3]) <= 1e-10 < max(loose.residuals[:3])


if __name__ == "__main__":
    PAGE.write_text(current_page())
