"""The setters, options, printing and readers of `optihandle.nag`."""

import io
import re
from pathlib import Path

import numpy as np
import pytest

from nag_helpers import fails, petersen_handle, printed, quiet_handle
from optihandle import _core
from optihandle.nag import opt, utils

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples" / "e04rjf.qps"
EVERYTHING = "Overview, Objective, Simple bounds, Matrix constraints detailed"


@pytest.mark.parametrize(
    ("routine", "arguments", "errno", "words"),
    [
        ("linobj", ([1, 2, 3],), 4, "cvec has length 3"),
        ("quadobj", ([2, 2], [1, 1]), 7, r"idxc\(1\) is 2 and idxc\(2\) is 2"),
        ("quadobj", ([3], [1]), 7, r"idxc\(1\) is 3"),
        ("quadobj", (None, None, [2], [1], [1]), 8, "row 2, column 1, below"),
        ("quadobj", (None, None, [1, 1], [2, 2], [1, 1]), 8, "row 1, column 2 is given twice"),
        ("simplebounds", (0, 1), 4, "bl has length 1"),
        ("simplebounds", ([0, 2], [1, 1]), 10, r"bl\(2\) is 2"),
        ("linmatineq", (2, [1, 0], 1, 1, 1), 4, "nnza has length 2"),
        ("linmatineq", (2, [1, 0, 0], 1, 1, 1, None, 1), 4, "idblk is 1"),
        ("linmatineq", (0, [1, 0, 0], 1, 1, 1), 6, "dima is 0"),
        ("linmatineq", (2, [2, -1, 0], 1, 1, 1), 6, r"nnza\(2\) is -1"),
        ("linmatineq", (2, [0, 0, 0], [], [], []), 6, "sum of nnza is 0"),
        ("linmatineq", (2, [1, 1, 0], 1, 1, 1), 6, "has length 1"),
        ("linmatineq", (2, [1, 0, 0], 1, 1, 1, []), 6, "blksizea"),
        ("linmatineq", (2, [1, 0, 0], 1, 1, 1, [2, 0]), 7, r"blksizea\(2\) is 0"),
        ("linmatineq", (2, [1, 0, 0], 1, 1, 1, [2, 1]), 7, "sum of blksizea is 3"),
        ("linmatineq", (2, [0, 0, 1], 1, 3, 1), 8, "A2: entry 1 has column index 3"),
        ("linmatineq", (2, [1, 1, 0], [1, 1], [1, 2], [1, 1], [1, 1]), 8, "triplet 2, of A1 .* outside"),
        ("linmatineq", (2, [1, 1, 0], [1, 3], [1, 3], [1, 1], [1, 1]), 8, "triplet 2, of A1 .* outside"),
        ("linmatineq", (2, [0, 2, 0], [2, 2], [2, 2], [1, 1], [1, 1]), 8, "triplet 2, .* repeats"),
        ("linmatineq", (2, [0, 2, 0], [1, 2], [1, 2], [1, np.inf], [1, 1]), 8, "triplet 2, .* is inf"),
        ("quadmatineq", (1, 2, 2, 1, 1, 1, 1, 3), 4, "no matrix inequality 3"),
        ("quadmatineq", (1, 2, 2, 1, 1, 1, 1, -1), 4, "no matrix inequality -1"),
        ("quadmatineq", (1, 2, 3, 1, 1, 1, 1, 1), 5, "dimq is 3"),
        ("quadmatineq", (1, 2, 2, 1, 1, 1, 1, 2), 3, "inequality 2 has bilinear"),
        ("quadmatineq", ([], [], 2, [], [], [], [], 0), 6, "nq is 0"),
        ("quadmatineq", (1, 2, 2, 0, 1, 1, 1, 0), 6, r"nnzq\(1\) is 0"),
        ("quadmatineq", (1, 2, 2, 1, 2, 1, 1, 0), 8, r"Q\(1, 2\): .* below"),
        ("quadmatineq", (1, 3, 2, 1, 1, 1, 1, 0), 9, "variable 3"),
        ("quadmatineq", ([1, 1], [2, 2], 2, [1, 1], [1, 1], [1, 1], [1, 1], 0), 9, r"\(1, 2\)"),
    ],
)
def test_setter_fault_is_one_based_and_changes_nothing(routine, arguments, errno, words, capsys):
    handle = quiet_handle(2)
    assert opt.handle_set_linmatineq(handle, 2, [0, 1, 0], 1, 1, 1.0) == 1
    assert opt.handle_set_quadmatineq(handle, 2, 1, 2, 1, 1, 2, 1.0, 0) == 2
    before = printed(capsys, handle, EVERYTHING)
    with fails(errno, words):
        getattr(opt, f"handle_set_{routine}")(handle, *arguments)
    assert printed(capsys, handle, EVERYTHING) == before


def test_phases():
    with fails(6):
        opt.handle_init(0)
    handle = petersen_handle()
    with fails(3):
        opt.handle_set_linobj(handle, np.ones(16))
    opt.handle_set_simplebounds(handle, [-9] * 16, [9] * 16)
    with fails(3):
        opt.handle_set_simplebounds(handle, [-9] * 16, [9] * 16)
    opt.handle_free(handle)
    for name in opt.__all__:
        if name.startswith("handle_") and name != "handle_init":
            routine = getattr(opt, name)
            with fails(1, name):
                routine(handle, *[None] * (routine.__wrapped__.__code__.co_argcount - 1))


def value(handle, name):
    return opt.handle_opt_get(handle, name)["value"]


def test_option_strings():
    handle = opt.handle_init(1)
    defaults = {"Outer Iteration Limit": 100, "Stop Tolerance 1": 1e-6, "Task": "Minimize", "List": "No"}
    assert {name: value(handle, name) for name in defaults} == defaults
    for option in (
        "Dimacs = Comp",
        "task=FEASIBLE   point",
        "Stop  Tolerance 1 = 1.0D-4",
        "Outer Iteration Limit = 7",
    ):
        opt.handle_opt_set(handle, option)
    assert opt.handle_opt_get(handle, "DIMACS Measures") == {"value": "Compute", "annotation": None}
    assert [value(handle, name) for name in defaults] == [7, 1e-4, "Feasible Point", "No"]
    opt.handle_opt_set(handle, "Task = Default")
    assert value(handle, "Task") == "Minimize"
    opt.handle_opt_set(handle, "Defaults")
    assert {name: value(handle, name) for name in defaults} == defaults


@pytest.mark.parametrize(
    ("option", "errno"),
    [
        ("Colour = 1", 11),
        ("Task", 12),
        ("Print Level = x", 13),
        ("Print Level = 6", 15),
        ("P Min = 1", 16),
        ("Task = Win", 17),
    ],
)
def test_option_fault_in_a_string_and_in_a_file(option, errno):
    handle = opt.handle_init(1)
    with fails(errno):
        opt.handle_opt_set(handle, option)
    with fails(errno, "line 3"):
        opt.handle_opt_set_file(handle, io.StringIO(f"Begin\nPrint Level = 1\n{option}\nEnd\n"))
    assert value(handle, "Print Level") == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_listing_is_an_options_file(encoding, tmp_path, capsys):
    listing = printed(capsys, quiet_handle(1, "Task = Max", "P Min = 1.2345678912e-7"), "Options")
    assert re.search(r"Task += +Maximize +\* U", listing) and re.search(
        r"Preference += +Speed +\* d", listing
    )
    (tmp_path / "options").write_text(listing, encoding, newline="\r\n")
    handle, iom = opt.handle_init(1), utils.FileObjManager()
    with open(tmp_path / "options") as file:
        opt.handle_opt_set_file(handle, iom.unit_from_fileobj(file), iom)
    assert (value(handle, "Task"), value(handle, "P Min")) == ("Maximize", 1.2345678912e-7)


def test_list_echoes_options(capsys):
    opt.handle_opt_set(quiet_handle(1, "List = Yes"), "Task  =  Max")
    assert capsys.readouterr().out.endswith("handle_opt_set: Task = Max\n")


def test_manual_names_each_option_without_effect():
    manual, handle = (ROOT / "docs" / "nag.md").read_text(encoding="utf-8"), opt.handle_init(1)
    row = next(line for line in manual.splitlines() if line.startswith("| Accepted without effect"))
    names = [option["nag_name"] for option in _core.option_table() if option["nag_name"]]
    assert set(re.findall("`(.+?)`", row)) == {
        n for n in names if opt.handle_opt_get(handle, n)["annotation"]
    }
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_print_shows_the_model(capsys):
    handle = quiet_handle(2)
    assert printed(capsys, handle, " simple  BOUNDS ;") == "Simple bounds\n  not defined\n"
    opt.handle_set_quadobj(handle, 2, 3.5, 1, 2, -1)
    opt.handle_set_simplebounds(handle, [-1e20, 4], [2, 4])
    opt.handle_set_linmatineq(handle, 3, [1, 0, 1], [1, 2], [1, 3], [5, 6], [1, 2])
    opt.handle_set_quadmatineq(handle, 1, 2, 2, 1, 2, 2, 7, 2)
    text = printed(capsys, handle, EVERYTHING + ", Multipliers sizes")
    expected = [
        "c(2) = 3.5",
        "H(1, 2) = -1",
        "  x(1) <= 2",
        "x(2) = 4",
        "idblk 1: order 1, linear",
        "A0(1, 1) = 5",
    ]
    expected += [
        "idblk 2: order 2, polynomial of degree 2",
        "A2(1, 2) = 6",
        "Q1,2(2, 2) = 7",
        "of u: 4",
        "of ua: 4",
    ]
    assert [line for line in expected if line + "\n" not in text] == []


def test_print_faults():
    handle, iom, closed = quiet_handle(1), utils.FileObjManager(), io.StringIO()
    unit = iom.unit_from_fileobj(closed)
    closed.close()
    for errno, nout, keywords, words in [
        (6, -1, "Overview", "nout is -1"),
        (7, 6, " , ", "no keyword"),
        (7, 6, "Overview, Colour", "'Colour' at position 11"),
        (199, unit, "Overview", "failed"),
        (199, 10**9, "Overview", "has no file"),
    ]:
        with fails(errno, words):
            opt.handle_print(handle, nout, keywords, iom)


def test_advisory_unit_can_be_a_binary_file():
    iom, file = utils.FileObjManager(locus_in_output=False), io.BytesIO()
    iom.register_to_advunit(file)
    opt.handle_print(quiet_handle(1), 9, "Objective", iom)
    assert file.getvalue() == b"Objective\n  not defined\n"


@pytest.mark.parametrize(("maxlintvar", "bounds"), [(-1, "skipped"), (0, "counted")])
def test_mps_query_and_listing(maxlintvar, bounds, capsys):
    iom = utils.FileObjManager(locus_in_output=False)
    with open(EXAMPLE) as file:
        unit = iom.unit_from_fileobj(file)
        sizes = opt.miqp_mps_read(unit, 0, 0, 0, 0, 0, maxlintvar, [""] * 5, 1, iom)
        listing = capsys.readouterr().out
        data = opt.miqp_mps_read(unit, *sizes[:6], [""] * 5, 1, iom)
    assert sizes[:6] == data[:6] == (9, 4, 36, 5, 15, maxlintvar)
    assert (len(sizes.a), data.iobj, data.minmax, data.nname) == (0, 1, -1, 13)
    assert data.bl[9:].tolist() == [-1e20, -2, -2, -2] and data.bu[9:].tolist() == [1e20, 1.5, 1.5, 4]
    assert re.findall("counted|skipped", listing) == [
        "skipped",
        "counted",
        "counted",
        "skipped",
        "skipped",
        bounds,
        "counted",
    ]
    lines = EXAMPLE.read_text().splitlines()
    headers = re.findall(r"Line +(\d+): (\w+)", capsys.readouterr().out)
    assert len(headers) == 8 and all(lines[int(line) - 1].startswith(name) for line, name in headers)


MPS = """NAME small
ROWS
 N first
 N second
 G row
COLUMNS
 x first 1 second 2
 x row 1
 m 'MARKER' 'INTORG'
 y row 3
 m 'MARKER' 'INTEND'
RHS
 a row 1
 b row 2
QUADOBJ
 x y 1
 y x 2
ENDATA
"""


def test_mps_names_pick_the_objective_and_the_sets():
    data = opt.miqp_mps_read(io.StringIO(MPS), 9, 9, 9, 9, 9, 9, ["", "second", "b       ", "", ""])
    assert (data.iobj, data.bl[-1], data.intvar.tolist()) == (2, 2, [2])
    assert (data.irowa.tolist(), data.iccola.tolist(), data.a.tolist()) == (
        [1, 2, 3, 3],
        [1, 4, 5],
        [1, 2, 1, 3],
    )
    assert (data.ncolh, data.irowh.tolist(), data.iccolh.tolist(), data.h.tolist()) == (
        2,
        [2],
        [1, 2, 2],
        [3],
    )
    assert data.pnames[:3] == ["small   ", "second  ", "b       "] and data.crname[1] == "y       "


def test_reader_faults(tmp_path):
    with fails(2, "maxn is 1, but the file needs 2\n.*maxlintvar is 0") as caught:
        opt.miqp_mps_read(io.StringIO(MPS), 1, 9, 9, 9, 9, 0)
    assert caught.value.return_data.n == 2
    with fails(5, "line 8"):
        opt.miqp_mps_read(io.StringIO(MPS.replace("x row", "x wor")), 0, 0, 0, 0, 0, 0)
    with fails(7, "line 5"):
        opt.sdp_read_sdpa(io.StringIO("1\n1\n2\n1\n1 1 3 3 1\n"), 9, 9, 9)
    with fails(199, "cannot be read"):
        opt.sdp_read_sdpa(tmp_path / "absent", 9, 9, 9)


def test_options_that_cannot_be_listed_are_not_set():
    handle = opt.handle_init(1)
    file = io.StringIO("Begin\nTask = Maximize\nList = Yes\nPrint File = 999999\nEnd\n")
    with fails(199, "unit 999999"):
        opt.handle_opt_set_file(handle, file)
    assert (value(handle, "Task"), value(handle, "Print File")) == ("Minimize", 6)
