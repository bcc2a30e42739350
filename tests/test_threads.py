"""Threads, `fork` and Ctrl-C."""

import os
import pickle
import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import optihandle as oh
from known_models import QP_OBJECTIVE, contents, dense_qp, qp, stored_matrix

THREADS = 16
#: Only a deadlock takes this long.
PATIENCE = 120


@pytest.fixture(autouse=True)
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def together(work):
    """`work(k)` on all threads at once."""
    barrier, pool = threading.Barrier(THREADS), ThreadPoolExecutor(THREADS)
    try:
        futures = [pool.submit(lambda k=k: (barrier.wait(), work(k))[1]) for k in range(THREADS)]
        return [future.result(PATIENCE) for future in futures]
    finally:
        pool.shutdown(wait=False)


def test_many_threads_solve_one_handle_to_the_same_bits():
    handle = qp()
    assert set(together(lambda k: handle.solve().x.tobytes())) == {qp().solve().x.tobytes()}


def test_the_same_thread_count_gives_the_same_bits():
    assert len({dense_qp(500).solve(threads=2).x.tobytes() for _ in range(3)}) == 1


@pytest.mark.parametrize("attempt", range(5))
def test_of_racing_setters_exactly_one_wins(attempt):
    handle = oh.Handle(50)

    def race(k):
        try:
            return handle.set_linear_constraints(np.full((k + 1, 50), k + 1), k)
        except oh.AlreadyDefinedError:
            return None

    (winner,) = filter(None, together(race))
    assert np.array_equal(stored_matrix(handle, "b"), np.full((winner, 50), winner))
    assert contents(handle)["row_lower"] == [winner - 1] * winner


def test_racing_inequalities_get_distinct_numbers():
    handle = oh.Handle(1)
    numbers = together(lambda k: handle.add_matrix_inequality(np.eye(k + 1)))
    assert [contents(handle)["blocks"][number]["order"] for number in numbers] == list(range(1, THREADS + 1))


def test_close_during_a_solve_lets_it_finish():
    handle, started, closed = qp(), threading.Event(), threading.Event()

    def pause(iterate):
        started.set()
        closed.wait(PATIENCE)

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(handle.solve, callback=pause)
        assert started.wait(PATIENCE)
        handle.close()
        closed.set()
        assert future.result(PATIENCE).objective == pytest.approx(QP_OBJECTIVE)


def test_sixteen_threads_mix_all_calls_on_shared_handles(tmp_path):
    # Minimise ½‖x‖² − 2·Σx. Whichever constraints won their races, x is 2 clipped by each of them.
    def fresh():
        handle = oh.Handle(3)
        handle.set_quadratic_objective(np.eye(3), [-2, -2, -2])
        return handle

    def check(handle, x):
        model = handle._core.export()
        expected = [1 if "upper" in model else 2, 0.5 if "b" in model else 2, -1 if model["blocks"] else 2]
        assert x == pytest.approx(expected, abs=1e-4)
        solves.append(None)

    def solve_privately(handle):
        check(handle, handle.solve().x)

    def through_a_file(handle):
        path = tmp_path / f"{threading.get_ident()}.npz"
        handle.write(path)
        solve_privately(oh.read(path))

    calls = [
        lambda h: h.set_bounds(None, [1, 9, 9]),
        lambda h: h.set_linear_constraints([[0, 2, 0]], None, 1),
        lambda h: h.add_matrix_inequality([[1, 1], [1, -2]], {2: [[-1, -1], [-1, -1]]}),
        lambda h: h.set_linear_objective([1, 1, 1]),
        lambda h: h.set_option("max_iterations", 500),
        lambda h: (h.get_option("task"), repr(h), h.nrows),
        lambda h: check(h, h.solve().x),
        lambda h: check(h, h.solve(method="penalty", callback=lambda iterate: None).x),
        lambda h: check(h, h.solve_many(c=np.full((3, 3), -2.0)).x[2]),
        lambda h: solve_privately(h.copy()),
        lambda h: solve_privately(h.updated(c=[-2, -2, -2])),
        lambda h: solve_privately(pickle.loads(pickle.dumps(h))),
        through_a_file,
    ]
    handles, solves = [fresh() for _ in range(4)], []

    def work(seed):
        rng = random.Random(seed)
        for _ in range(80):
            slot = rng.randrange(len(handles))
            handle = handles[slot]
            try:
                if rng.random() < 0.15:
                    handles[slot] = fresh()
                    handle.close()
                else:
                    rng.choice(calls)(handle)
            except (oh.ClosedError, oh.PhaseError, oh.AlreadyDefinedError):
                pass

    together(work)
    assert len(solves) > 100


def run_script(code):
    return subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, timeout=PATIENCE)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_of_fork_solves_while_the_parent_has_pools_and_a_running_solve():
    script = run_script("""
import os, threading
from known_models import dense_qp
handle, started, forked = dense_qp(500), threading.Event(), threading.Event()
expected = handle.solve(threads=2).objective
pause = lambda iterate: (started.set(), forked.wait())
threading.Thread(target=handle.solve, kwargs={"callback": pause}).start()
started.wait()
if os.fork() == 0:
    handle.set_option("threads", 2)
    os._exit(handle.solve().objective != expected or handle.solve(starts=1).objective != expected)
forked.set()
raise SystemExit(os.wait()[1] != 0)
""")
    assert script.returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("on_worker", [False, True])
def test_ctrl_c_ends_a_solve_and_leaves_the_handle_as_it_was(on_worker):
    # A log of C functions alone runs no bytecode, so only the solver's polling can notice the signal.
    # Each line presses Ctrl-C and then sleeps past the next poll.
    script = run_script(f"""
import ctypes, functools, itertools, signal
from known_models import qp
libc, handle = ctypes.CDLL(None), qp()
signal.signal(signal.SIGINT, signal.default_int_handler)
presses = zip(map(libc["raise"], itertools.repeat(2)), map(libc.usleep, itertools.repeat(60_000)))
options = dict(verbose=True, starts={1 if on_worker else None})
try:
    handle._solve(None, "auto", options, log=functools.partial(next, presses))
except KeyboardInterrupt:
    raise SystemExit("frozen" in repr(handle) or handle.solve().status != "optimal")
raise SystemExit("not interrupted")
""")
    assert script.returncode == 0


def test_the_model_cannot_change_under_a_running_family():
    handle = oh.Handle(2)
    handle.set_quadratic_objective(np.eye(2))

    class Meddling(ThreadPoolExecutor):
        def submit(self, *arguments, **keywords):
            with pytest.raises(oh.PhaseError):
                handle.set_bounds(0, 1)
            return super().submit(*arguments, **keywords)

    with Meddling(1) as pool:
        assert handle.solve_many(c=np.ones((3, 2)), executor=pool).x == pytest.approx(-np.ones((3, 2)))
