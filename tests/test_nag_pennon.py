"""E04SVF: codes, outputs, logs, and monitoring by re-entry."""

import io
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nag_helpers import fails, petersen_handle, printed, quiet_handle
from optihandle.nag import opt, utils

pytestmark = pytest.mark.filterwarnings("error")

START = np.zeros(16)


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "optihandle monitored solve"]


def workers_end():
    for thread in workers():
        thread.join(30)
    return not workers()


def test_monitoring_pauses_and_ends_with_the_same_answer():
    plain = opt.handle_solve_pennon(petersen_handle(), START, 0, ua=np.zeros(55))
    handle, pauses, inform = petersen_handle("Monitor Frequency = 3"), [], 0
    while (answer := opt.handle_solve_pennon(handle, START, inform, ua=np.zeros(55))).inform:
        pauses.append(answer.stats[0])
        inform = answer.inform
        assert answer.rinfo[0] == pytest.approx(answer.x[0])
        assert len(answer.ua) == 55
    assert pauses == list(range(0, int(plain.stats[0]) + 1, 3))
    assert_array_equal(answer.x, plain.x)
    assert_array_equal(answer.ua, plain.ua)
    assert workers_end()


def test_pause_locks_the_handle_and_inform_zero_stops(capsys):
    handle = petersen_handle("Monitor Frequency = 1")
    assert opt.handle_solve_pennon(handle, START, 0).inform == 1
    assert "solving" in printed(capsys, handle, "Overview")
    with fails(2):
        opt.handle_opt_set(handle, "Task = Max")
    with fails(2):
        opt.handle_set_simplebounds(handle, START, START)
    with fails(4):
        opt.handle_solve_pennon(handle, [0], 1)
    assert opt.handle_solve_pennon(handle, START, 1).stats[0] == 1
    with pytest.warns(utils.NagAlgorithmicMajorWarning) as caught:
        assert opt.handle_solve_pennon(handle, START, 0).inform == 0
    assert (caught[0].message.errno, caught[0].filename) == (20, __file__)
    opt.handle_opt_set(handle, "Monitor Frequency = 0")
    assert opt.handle_solve_pennon(handle, START, 0).rinfo[0] == pytest.approx(4, abs=1e-5)
    assert workers_end()


@pytest.mark.parametrize("free", [True, False])
def test_abandoned_pause_leaves_no_thread(free):
    handle = petersen_handle("Monitor Frequency = 1")
    opt.handle_solve_pennon(handle, START, 0)
    assert workers()
    if free:
        opt.handle_free(handle)
    else:
        del handle
    assert workers_end()


def test_interpreter_exits_during_a_pause():
    script = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); from nag_helpers import *;"
        "handle = petersen_handle('Monitor Frequency = 1');"
        "print(opt.handle_solve_pennon(handle, [0] * 16, 0).inform)"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "1\n", "")


@pytest.mark.parametrize("frequency", [0, 1])
def test_failed_call_leaves_the_handle_open(frequency):
    handle = petersen_handle(f"Monitor Frequency = {frequency}")
    with fails(21, r"x\(1\) is NaN"):
        opt.handle_solve_pennon(handle, START + np.nan, 0)
    for name in "u", "uc", "ua":
        with fails(5, f"{name} has length 2"):
            opt.handle_solve_pennon(handle, START, 0, **{name: [0, 0]})
    opt.handle_set_simplebounds(handle, START, START + 9)


def test_iteration_limit_zero_measures_the_start():
    handle = petersen_handle("Outer Iteration Limit = 0")
    with fails(22, kind=utils.NagAlgorithmicMajorWarning) as caught:
        opt.handle_solve_pennon(handle, np.eye(16)[0] * 7, 0)
    answer = caught.value.return_data
    assert (answer.rinfo[0], answer.stats[0]) == (7, 0)
    assert answer.rinfo[11:14] == pytest.approx([0, 0, 3])


@pytest.mark.parametrize(("cost", "lower", "codes"), [(1, 3, (51, 53)), (-1, -np.inf, (52, 54))])
def test_infeasible_and_unbounded_raise_with_return_data(cost, lower, codes):
    handle = quiet_handle(3)
    opt.handle_set_linobj(handle, [0, 0, cost])
    opt.handle_set_simplebounds(handle, [0, 0, 0], [1, 1, np.inf])
    opt.handle_set_linconstr(handle, lower, 5, [1, 1], [1, 2], [1, 1])
    with pytest.raises(utils.NagValueError) as caught:
        opt.handle_solve_pennon(handle, np.zeros(3), 0)
    assert caught.value.errno in codes
    assert len(caught.value.return_data.x) == 3


def test_u_has_no_pairs_for_bounds_that_were_never_set():
    handle = quiet_handle(2)
    opt.handle_set_quadobj(handle, irowh=[1, 2], icolh=[1, 2], h=[1, 1])
    opt.handle_set_linconstr(handle, [2, -9], [2, -4], [1, 1, 2, 2], [1, 2, 1, 2], [1, 1, 1, -1])
    assert_allclose(opt.handle_solve_pennon(handle, [0, 0], 0, u=np.ones(4)).u, [1, 0, 0, 2], atol=1e-5)


@pytest.mark.parametrize("source", ["User", "Keep Previous"])
def test_initial_u_starts_from_earlier_multipliers(source):
    handle = petersen_handle()
    cold = opt.handle_solve_pennon(handle, START, 0, ua=np.zeros(55))
    opt.handle_opt_set(handle, f"Initial U = {source}")
    warm = opt.handle_solve_pennon(handle, cold.x, 0, ua=cold.ua * (source == "User"))
    assert warm.rinfo[0] == pytest.approx(4, abs=1e-5)
    assert warm.stats[1] < cold.stats[1] / 2


def test_times_need_stats_time():
    assert not opt.handle_solve_pennon(petersen_handle(), START, 0).stats[7:].any()
    stats = opt.handle_solve_pennon(petersen_handle("Stats Time = Yes"), START, 0).stats
    assert stats[7] >= stats[8] > 0


def test_each_log_has_its_own_level(capsys):
    iom, second = utils.FileObjManager(locus_in_output=False), io.StringIO()
    handle = petersen_handle(
        "Print Level = 1", f"Monitoring File = {iom.unit_from_fileobj(second)}", "Print Solution = X"
    )
    answer = opt.handle_solve_pennon(handle, START, 0, io_manager=iom)
    short, long = capsys.readouterr().out, second.getvalue()
    assert "Status:" in short and "x(16) =" in short and "ua(1)" not in short and " iter " not in short
    assert "Begin of Options" in long and "DIMACS error 6" in long
    rows = [int(line[:5]) for line in long.splitlines() if line[:5].strip().isdigit()]
    assert rows == list(range(int(answer.stats[0]) + 1))


def test_default_log_names_the_routine_and_print_file_silences_it(capsys):
    handle = petersen_handle("Defaults")
    opt.handle_solve_pennon(handle, START, 0)
    lines = capsys.readouterr().out.splitlines()
    assert lines and all(line.startswith("optihandle.nag.opt.handle_solve_pennon: ") for line in lines)
    opt.handle_opt_set(handle, "Print File = -1")
    opt.handle_solve_pennon(handle, START, 0)
    assert capsys.readouterr().out == ""
