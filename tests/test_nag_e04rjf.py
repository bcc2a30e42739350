"""E04RJF: every code in every variant of its message, in each mode of IFAIL."""

import pickle

import numpy as np
import pytest

import optihandle
from nag_helpers import fails, printed, quiet_handle
from optihandle.nag import e04rjf, opt, utils

GOOD = {
    "nclin": 2,
    "bl": [1.0, -1e20],
    "bu": [1.0, 5.0],
    "nnzb": 3,
    "irowb": [2, 1, 1],
    "icolb": [3, 2, 1],
    "b": [4.0, 1.0, 1.0],
    "idlc": 0,
}


def fresh():
    return quiet_handle(3)


def freed():
    opt.handle_free(handle := fresh())
    return handle


def solved():
    opt.handle_set_quadobj(handle := fresh(), irowh=[1, 2, 3], icolh=[1, 2, 3], h=[1, 1, 1])
    opt.handle_solve_pennon(handle, np.ones(3), 0)
    return handle


def constrained():
    e04rjf(handle := fresh(), **GOOD, ifail=0)
    return handle


FAULTS = [
    (object, {}, 1, "not made by handle_init"),
    (freed, {}, 1, "was freed"),
    (solved, {}, 2, "frozen"),
    (constrained, {}, 3, "linear constraints already"),
    (fresh, {"idlc": 7}, 4, "idlc is 7"),
    (fresh, {"nclin": -1}, 6, "nclin is -1"),
    (fresh, {"nnzb": 0}, 6, "nnzb is 0"),
    (fresh, {"nnzb": -2}, 6, "nnzb is -2"),
    (fresh, {"nnzb": 4}, 6, "irowb has length 3, but nnzb is 4"),
    (fresh, {"nclin": 3}, 6, "bl has length 2, but nclin is 3"),
    (fresh, {"icolb": [3, 4, 1]}, 8, "entry 2 has column index 4, but there are 3 columns"),
    (fresh, {"icolb": [0, 2, 1]}, 8, "entry 1 has column index 0, but there are 3 columns"),
    (fresh, {"irowb": [2, 1, 3]}, 8, "entry 3 has row index 3, but there are 2 rows"),
    (fresh, {"irowb": [0, 1, 1]}, 8, "entry 1 has row index 0, but there are 2 rows"),
    (fresh, {"icolb": [3, 2, 2]}, 8, "row 1, column 2 is given twice"),
    (fresh, {"icolb": [3, 2.5, 1]}, 8, "icolb(2) is 2.5"),
    (fresh, {"b": [4, np.nan, 1]}, 8, "entry 2, at row 1, column 2, is NaN"),
    (
        fresh,
        {"bl": [1, 2e20], "bu": [1, 3e20]},
        10,
        "bl(2) is 2e20, but it must be below the infinite bound size 1e20",
    ),
    (fresh, {"bl": [1, 6]}, 10, "bl(2) is 6.0, which is above the upper bound 5.0"),
    (
        fresh,
        {"bl": [1, -3e20], "bu": [1, -2e20]},
        10,
        "bu(2) is -2e20, but it must be above minus the infinite bound size 1e20",
    ),
    (fresh, {"bu": [np.nan, 5]}, 10, "bu(1) is NaN"),
]


@pytest.mark.parametrize(("make", "change", "code", "words"), FAULTS)
def test_fault_in_each_mode(make, change, code, words, capsys):
    handle, arguments = make(), GOOD | change
    assert e04rjf(handle, **arguments, ifail=1) == (arguments["idlc"], code)
    assert capsys.readouterr() == ("", "")

    assert e04rjf(handle, **arguments, ifail=-1) == (arguments["idlc"], code)
    message = capsys.readouterr().err
    assert message.startswith(f"(optihandle.nag.opt.e04rjf, code {code})\n** ")
    assert words in message

    with fails(code) as caught:
        e04rjf(handle, **arguments, ifail=0)
    assert caught.value.msg == message.rstrip()
    if make is fresh:
        assert e04rjf(handle, **GOOD, ifail=0) == (2, 0)


@pytest.mark.parametrize(("make", "change", "code", "words"), [fault for fault in FAULTS if fault[2] != 6])
def test_python_routine_has_the_same_faults(make, change, code, words):
    arguments = {name: value for name, value in (GOOD | change).items() if name not in ("nclin", "nnzb")}
    with fails(code, "handle_set_linconstr") as caught:
        opt.handle_set_linconstr(handle=make(), **arguments)
    assert words in caught.value.msg
    assert caught.value.return_data is None


def test_python_routine_infers_the_counts():
    with fails(6, "nnzb is 0"):
        opt.handle_set_linconstr(fresh(), [0], [1])
    with fails(6, "irowb has 1, icolb has 2", utils.NagShapeError):
        opt.handle_set_linconstr(fresh(), [0], [1], [1], [1, 2], [1])
    assert opt.handle_set_linconstr(fresh()) == 0
    assert opt.handle_set_linconstr(fresh(), 0, np.inf, np.int32(1), 2, 1.5) == 1


def test_no_rows_looks_at_nothing_and_leaves_room_for_rows():
    handle = fresh()
    assert e04rjf(handle, 0, "unread", None, -5, object(), None, None, 0, 0) == (0, 0)
    assert e04rjf(handle, *GOOD.values(), 0) == (2, 0)


def test_arrays_may_be_longer_than_their_counts(capsys):
    handle = fresh()
    assert e04rjf(handle, 1, [0, 9], [1, 8], 1, [1, 7], [3, 7], [2.5, 7], 0, 0) == (1, 0)
    text = printed(capsys, handle, "Linear constraints bounds, Linear constraints detailed")
    assert text.splitlines()[1::2] == ["  0 <= Bx(1) <= 1", "  B(1, 3) = 2.5"]


def test_infinite_bound_size_counts_as_it_stands_at_the_call(capsys):
    handle = quiet_handle(3, "Infinite Bound Size = 1000")
    assert e04rjf(handle, **GOOD | {"bl": [1000, 0], "bu": [1000, 1]}, ifail=1).ifail == 10
    e04rjf(handle, **GOOD | {"bl": [-1000, -999], "bu": [999, 1000]}, ifail=0)
    opt.handle_opt_set(handle, "Infinite Bound Size = 1e20")
    lines = printed(capsys, handle, "Linear constraints bounds").splitlines()
    assert lines[1:] == ["  Bx(1) <= 999", "  -999 <= Bx(2)"]


def test_plain_handle_is_taken_too():
    handle = optihandle.Handle(3)
    handle.set_quadratic_objective(np.eye(3))
    assert opt.e04rjf(handle, **GOOD, ifail=1) == (2, 0)
    assert e04rjf(handle, **GOOD, ifail=1).ifail == 3
    assert handle.solve().x == pytest.approx([0.5, 0.5, 0], abs=1e-5)
    assert e04rjf(handle, **GOOD, ifail=1).ifail == 2
    handle.close()
    assert e04rjf(handle, **GOOD, ifail=1).ifail == 1


def test_unknown_mode_is_refused():
    with fails(4, "ifail is 8"):
        e04rjf(fresh(), **GOOD, ifail=8)


def test_error_is_an_optihandle_error_and_pickles():
    with fails(4) as caught:
        e04rjf(fresh(), **GOOD | {"idlc": 1}, ifail=0)
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, optihandle.OptiHandleError)
    assert (error.errno, error.ifail, error.msg, error.return_data) == (4, 4, caught.value.msg, (1, 4))
