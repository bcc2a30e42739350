"""E04STF, mostly on problem 73 of Hock and Schittkowski."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nag_helpers import fails, petersen_handle, printed, quiet_handle
from optihandle.nag import opt, utils

pytestmark = pytest.mark.filterwarnings("error")

COSTS = np.array([24.55, 26.75, 39, 40.5])
MEANS, VARIANCES = np.array([12, 11.9, 41.8, 52.1]), np.array([0.28, 0.19, 20.5, 0.62])
UPPER = np.triu_indices(4)


def objfun(x, inform):
    return COSTS @ x, inform


def objgrd(x, fdx, inform):
    fdx[:] = COSTS
    return inform


def confun(x, ncnln, inform):
    return [MEANS @ x - 1.645 * np.sqrt(VARIANCES @ x**2)] * ncnln, inform


def congrd(x, gdx, inform):
    # The pattern runs backwards, to show that its order counts.
    gdx[::-1] = MEANS - 1.645 * VARIANCES * x / np.sqrt(VARIANCES @ x**2)
    return inform


def hess(x, idf, sigma, lamda, hx, inform):
    root = np.sqrt(VARIANCES @ x**2)
    curvature = -1.645 * (np.diag(VARIANCES) / root - np.outer(VARIANCES * x, VARIANCES * x) / root**3)
    hx[:] = 0 if idf == 0 else curvature[UPPER] * (lamda[0] if idf == -1 else 1)
    return inform


CALLBACKS = {"objfun": objfun, "objgrd": objgrd, "confun": confun, "congrd": congrd, "hess": hess}


def hs73(*options, hessians=(-1,), linear_objective=False):
    handle = quiet_handle(4, "Stop Tolerance 1 = 2.5e-8", *options)
    if linear_objective:
        opt.handle_set_linobj(handle, COSTS)
    else:
        opt.handle_set_nlnobj(handle, [1, 2, 3, 4])
    opt.handle_set_simplebounds(handle, [0] * 4, [1e20] * 4)
    opt.handle_set_linconstr(
        handle, [5, 1], [1e20, 1], [1] * 4 + [2] * 4, [1, 2, 3, 4] * 2, [2.3, 5.6, 11.1, 1.3] + [1] * 4
    )
    opt.handle_set_nlnconstr(handle, 21, 1e20, [1] * 4, [4, 3, 2, 1])
    for idf in hessians:
        opt.handle_set_nlnhess(handle, idf, *((2, 3) if idf == 0 else (UPPER[0] + 1, UPPER[1] + 1)))
    return handle


@pytest.mark.parametrize(
    ("hessians", "linear"), [((-1,), False), ((-1,), True), ((1, 0), False), ((1,), True), ((), False)]
)
def test_published_answer(hessians, linear):
    handle = hs73(hessians=hessians, linear_objective=linear)
    x, u, rinfo, stats = opt.handle_solve_ipopt(handle, np.ones(4), **CALLBACKS, u=np.empty(14))
    assert rinfo[0] == pytest.approx(29.894378, abs=2e-6)
    assert_allclose(x, [0.6355216, 0, 0.3127019, 0.05177655], atol=1e-5)
    assert_allclose(u, [0, 0, 0.2433326, 0, 0, 0, 0, 0, 0.5803551, 0, 18.37124, 0, 0.4105411, 0], atol=1e-4)
    assert rinfo[4] == rinfo[1:4].max() <= 2.5e-8
    assert stats[[0, 19, 20]].all()
    assert (stats[3] > 0, stats[18] > 0) == (bool(hessians), not linear)
    assert opt.handle_opt_get(handle, "Hessian Mode")["value"] == ("Exact" if hessians else "Approximate")


def test_data_goes_last_to_every_callback():
    def noting(name, function):
        def call(*arguments):
            arguments[-1].add(name)
            return function(*arguments[:-1])

        return call

    callbacks = {
        name: noting(name, f) for name, f in (CALLBACKS | {"monit": lambda x, u, r, s: None}).items()
    }
    opt.handle_solve_ipopt(hs73(), np.ones(4), **callbacks, data=(seen := set()))
    assert seen == set(callbacks)


def test_monitor_finds_the_handle_locked_and_may_stop():
    handle, seen = hs73(), []

    def monit(x, u, rinfo, stats):
        seen.append(x)
        with fails(2):
            opt.handle_opt_set(handle, "Task = Max")
        with fails(2, "under way"):
            opt.handle_solve_ipopt(handle, x, **CALLBACKS)
        if stats[0] == 2:
            raise utils.UserCallbackTerminate

    with fails(20, kind=utils.NagCallbackTerminateWarning) as caught:
        opt.handle_solve_ipopt(handle, np.ones(4), **CALLBACKS, monit=monit)
    assert_allclose(caught.value.return_data.x, seen[2])
    assert opt.handle_solve_ipopt(handle, np.ones(4), **CALLBACKS).rinfo[0] == pytest.approx(29.894378)


def test_negative_inform_keeps_the_solver_out_of_a_region():
    def value(x, inform):
        return (x[1] - np.log(x[1]), 0) if x[1] > 0 else (None, -1)

    def slope(x, fdx, inform):
        fdx[0] = 1 - 1 / x[1]
        return 0

    handle = quiet_handle(2)
    opt.handle_set_nlnobj(handle, [2])
    assert opt.handle_solve_ipopt(handle, [0, 30], value, slope).x[1] == pytest.approx(1, abs=1e-5)
    with fails(25, kind=utils.NagAlgorithmicMajorWarning) as caught:
        opt.handle_solve_ipopt(handle, [0, -1], value, slope)
    assert caught.value.return_data.x.tolist() == [0, -1]


def test_exception_in_a_callback_comes_out_as_itself():
    with pytest.raises(ZeroDivisionError):
        opt.handle_solve_ipopt(hs73(), np.ones(4), **CALLBACKS | {"confun": lambda *_: 1 / 0})


@pytest.mark.parametrize(("option", "errno"), [("Outer Iteration Limit = 1", 22), ("Time Limit = 1e-9", 23)])
def test_limits_warn(option, errno):
    with fails(errno, kind=utils.NagAlgorithmicMajorWarning):
        opt.handle_solve_ipopt(hs73(option), np.ones(4), **CALLBACKS)


def test_infeasible_constraint():
    handle = quiet_handle(4)
    opt.handle_set_simplebounds(handle, [0.1] * 4, [1] * 4)
    opt.handle_set_nlnconstr(handle, 500, 600, [1] * 4, [4, 3, 2, 1])
    with fails(51) as caught:
        opt.handle_solve_ipopt(handle, np.ones(4), **CALLBACKS)
    assert caught.value.return_data.rinfo[1] > 0.1


def test_faults_of_the_call():
    ones = np.ones(4)
    with fails(2, "matrix inequalities"):
        opt.handle_solve_ipopt(petersen_handle(), np.zeros(16))
    with fails(2, "nonlinear"):
        opt.handle_solve_pennon(hs73(), ones, 0)
    with fails(4, "length 3.* 4 variables"):
        opt.handle_solve_ipopt(hs73(), ones[:3], **CALLBACKS)
    with fails(5, "0 or 14"):
        opt.handle_solve_ipopt(hs73(), ones, **CALLBACKS, u=ones)
    with fails(6, "the objective"):
        opt.handle_solve_ipopt(hs73(hessians=[1]), ones, **CALLBACKS)
    with fails(6, "constraint 1"):
        opt.handle_solve_ipopt(
            hs73("Hessian Mode = Exact", hessians=[], linear_objective=True), ones, **CALLBACKS
        )
    for name in CALLBACKS:
        with fails(7, name):
            opt.handle_solve_ipopt(hs73(), ones, **CALLBACKS | {name: None})
    with fails(25, "pair", utils.NagTypeError):
        opt.handle_solve_ipopt(hs73(), ones, **CALLBACKS | {"objfun": lambda x, inform: 1.0})


@pytest.mark.parametrize("order", [1, -1])
def test_the_other_solver_is_refused(order):
    first, second = [opt.handle_solve_pennon, opt.handle_solve_ipopt][::order]
    handle = quiet_handle(1)
    opt.handle_set_quadobj(handle, 1, -2.0, 1, 1, 1.0)
    assert first(handle, [0.0]).x == pytest.approx([2], abs=1e-5)
    with fails(3, "other solver"):
        second(handle, [0.0])


def test_faults_of_the_declarations():
    handle = quiet_handle(2)
    with fails(2, "no nonlinear"):
        opt.handle_set_nlnhess(handle, -1, 1, 1)
    with fails(7, "must increase"):
        opt.handle_set_nlnobj(handle, [2, 1])
    with fails(6, "nnzgd is 0"):
        opt.handle_set_nlnconstr(handle, 0, 1)
    with fails(8, "column index 3"):
        opt.handle_set_nlnconstr(handle, 0, 1, 1, 3)
    with fails(10, r"bl\(1\)"):
        opt.handle_set_nlnconstr(handle, 2, 1, 1, 1)
    opt.handle_set_nlnconstr(handle, 0, 1, 1, 1)
    with fails(3):
        opt.handle_set_nlnconstr(handle, 0, 1, 1, 1)
    for errno, arguments in (2, (0, 1, 1)), (7, (2, 1, 1)), (7, (-2, 1, 1)), (6, (1,)), (8, (1, 2, 1)):
        with fails(errno):
            opt.handle_set_nlnhess(handle, *arguments)
    opt.handle_set_nlnhess(handle, 1, 1, 1)
    for idf in -1, 1:
        with fails(3):
            opt.handle_set_nlnhess(handle, idf, 1, 1)
    with fails(2, "Hessian pattern"):
        opt.handle_set_nlnobj(handle, [1])
    with fails(3, "nonlinear objective"):
        opt.handle_set_linobj(hs73(), COSTS)


def test_nonlinear_parts_are_printed(capsys):
    text = printed(capsys, hs73(), "Objective; Nonlinear constraints bounds; Nonlinear constraints detailed")
    assert "gradient in x(1), x(2), x(3), x(4)" in text
    assert "21 <= g(1)\n" in text
    assert "g(1) depends on x(4)" in text
