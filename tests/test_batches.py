"""``solve_batch``, executors, a Dask cluster that loses a worker, and Ctrl-C."""

import _thread
import gc
import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import optihandle
from optihandle import Handle, solve_batch


def nearest(target, least_sum=0.0):
    """The point of the unit square nearest to ``target``."""
    handle = Handle(2)
    handle.set_quadratic_objective(np.eye(2), -np.asarray(target, dtype=float))
    handle.set_bounds(0, 1)
    handle.set_linear_constraints([[1, 1]], least_sum, None)
    return handle


def targets(count):
    return np.random.default_rng(0).normal(0.5, 1, size=(count, 2))


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(params=["one thread", "threads", "thread pool", "process pool"])
def where(request):
    if request.param == "thread pool":
        with ThreadPoolExecutor(2) as executor:
            yield {"executor": executor}
    elif request.param == "process pool":
        yield {"executor": request.getfixturevalue("processes")}
    else:
        yield {"threads": 1 if request.param == "one thread" else 3}


def test_results_come_in_order(where):
    points = targets(150)
    results = solve_batch((nearest(point) for point in points), **where, tolerance=1e-10)
    assert np.allclose([result.x for result in results], points.clip(0, 1), atol=1e-4)


def test_a_bad_problem_is_one_failed_entry(where, tmp_path):
    nearest([2, -1]).write(tmp_path / "good.qps")
    (tmp_path / "bad.mps").write_text("NAME\nROWS\n Q cost\n")
    closed = nearest([0, 0])
    closed.close()
    problems = [
        tmp_path / "bad.mps",
        nearest([0, 0], 5),
        str(tmp_path / "good.qps"),
        tmp_path / "none.mps",
        closed,
        7,
    ]
    results = solve_batch(problems, **where)
    assert [str(result.status) for result in results] == [
        "error",
        "infeasible",
        "optimal",
        "error",
        "error",
        "error",
    ]
    assert np.allclose(results[2].x, [1, 0], atol=1e-6)
    assert "line 3" in str(results[0].error)
    assert results[4].error.ifail == 1
    assert "not int" in str(results[5].error)


def test_a_family_has_the_same_bits_wherever_it_runs(where):
    handle, c = nearest([0, 0]), -targets(3000)
    c[1234, 0] = np.nan
    expected, result = handle.solve_many(c=c, threads=1), handle.solve_many(c=c, **where)
    np.testing.assert_array_equal(result.x, expected.x)
    np.testing.assert_array_equal(result.duals.bounds, expected.duals.bounds)
    assert list(result.status) == list(expected.status)
    assert list(result.errors) == [1234]


def test_mistakes_in_the_call_itself_are_raised():
    assert solve_batch([]) == []
    for options, message in (
        ({"tolerence": 1}, "tolerance"),
        ({"method": "simplex"}, "method"),
        ({"threads": -2}, "threads"),
    ):
        with pytest.raises(optihandle.OptiHandleError, match=message):
            solve_batch([nearest([0, 0])], **options)
    with pytest.raises(TypeError, match="executor"):
        solve_batch([nearest([0, 0])], executor=4)
    with pytest.raises(TypeError, match="list"):
        solve_batch("model.mps")


def test_a_bar_counts_the_problems(capsys):
    solve_batch([nearest(point) for point in targets(7)], progress=True)
    assert "7/7" in capsys.readouterr().err


class Relay:
    """Passes tasks on to a pool, and counts those that carry the model."""

    def __init__(self, pool, workers):
        self.pool, self._max_workers, self.carried = pool, workers, []

    def submit(self, function, *arguments):
        self.carried.append(any(isinstance(argument, bytes) for argument in arguments))
        return self.pool.submit(function, *arguments)


def test_the_model_goes_to_a_worker_once():
    with ThreadPoolExecutor(1) as pool:
        relay = Relay(pool, 1)
        nearest([0, 0]).solve_many(c=-targets(2000), executor=relay)
    assert len(relay.carried) > 2
    assert sum(relay.carried) == 1


def test_a_worker_that_lacks_the_model_is_sent_it(processes):
    points = targets(20_000)
    result = nearest([0, 0]).solve_many(c=-points, executor=Relay(processes, 1))
    assert np.allclose(result.x, points.clip(0, 1))


def test_a_dask_cluster_that_loses_a_worker_still_gives_every_result_once_and_in_order():
    distributed = pytest.importorskip("distributed")

    class DieInThirdChunk(distributed.WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing" and "run_job" in key
            if os.getpid() == doomed and self.started == 3:
                os._exit(1)

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        before = set(client.run(os.getpid).values())
        doomed = min(before)
        client.register_plugin(DieInThirdChunk())
        handle, points = nearest([0, 0]), targets(20_000)
        result = handle.solve_many(c=-points, executor=client)
        assert len(before) == 2
        assert before & set(client.run(os.getpid).values()) == before - {doomed}
        np.testing.assert_array_equal(result.x, handle.solve_many(c=-points).x)
        assert np.allclose(result.x, points.clip(0, 1))
        results = solve_batch([nearest(point) for point in points[:20]], executor=client)
        assert np.allclose([result.x for result in results], points[:20].clip(0, 1), atol=1e-3)


def slow_handle(n=300):
    rng = np.random.default_rng(0)
    handle = Handle(n)
    handle.set_linear_objective(rng.normal(size=n))
    handle.set_bounds(-1, 1)
    handle.set_linear_constraints(rng.normal(size=(n, n)), -1, 1)
    return handle


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("call", ["lanes", "ordinary", "executor", "batch"])
def test_ctrl_c_ends_the_work_and_leaves_the_handle_usable(call, threads):
    handle, c = slow_handle(100), np.random.default_rng(1).normal(size=(30_000, 100))
    # Python drops an interrupt that lands in a finaliser, such as that of an earlier test's pool.
    gc.collect()
    timer = threading.Timer(0.2, _thread.interrupt_main)
    with ThreadPoolExecutor(threads) as executor, pytest.raises(KeyboardInterrupt):
        timer.start()
        if call == "batch":
            solve_batch([handle] * len(c), threads=threads)
        else:
            where = {"executor": executor} if call == "executor" else {"threads": threads}
            handle.solve_many(c=c, method="penalty" if call == "ordinary" else "auto", **where)
    timer.join()
    assert handle.solve_many(c=c[:2]).status[1] == "optimal"


def test_family_takes_none_for_no_bound_and_calls_no_callback():
    seen = []
    family = nearest([-2, 3], -9).solve_many(
        lower=[[None, 0], [0, 0]], upper=[[1, 1], [1, None]], callback=seen.append
    )
    np.testing.assert_allclose(family.x, [[-2, 1], [0, 3]], atol=1e-6)
    assert not seen
