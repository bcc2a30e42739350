"""The nonlinear setters, and how callbacks are called."""

import gc
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import optihandle
from optihandle import Handle

START, HS71_X = [1, 5, 5, 1], [1, 4.7429996, 3.8211500, 1.3794083]
FULL, UPPER = tuple(np.indices((2, 4)).reshape(2, -1)[:, ::-1]), np.triu_indices(4)


def f(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def gradient(x):
    return np.array([x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()])


def g(x):
    return np.array([x.prod(), x @ x])


def jacobian(x):
    return np.array([x.prod() / x, 2 * x])


def hessian(x, sigma, weights):
    half = np.zeros((4, 4))
    half[0], half[1:3, 3] = [x[3], x[3], x[3], x[0] + x[:3].sum()], x[0]
    half = sigma * half + weights[0] * np.triu(x.prod() / np.outer(x, x), 1) + weights[1] * np.eye(4)
    return half + half.T


CALLBACKS = {callback.__name__: callback for callback in (f, gradient, g, jacobian, hessian)}


def hs71(jacobian_pattern=None, hessian_pattern=None, **changed):
    own = CALLBACKS | changed
    handle = Handle(4)
    handle.set_bounds(1, 5)
    handle.set_nonlinear_objective(own["f"], own["gradient"])
    handle.set_nonlinear_constraints(own["g"], [25, 40], [np.inf, 40], own["jacobian"], jacobian_pattern)
    if own["hessian"]:
        handle.set_lagrangian_hessian(own["hessian"], hessian_pattern)
    return handle


def assert_solves(handle, **options):
    assert_allclose(handle.solve(START, **options).x, HS71_X, atol=1e-5)


def ifail_of(call, *arguments, **keywords):
    with pytest.raises(optihandle.OptiHandleError) as caught:
        call(*arguments, **keywords)
    return caught.value.ifail


def test_a_second_part_is_ifail_3():
    handle = hs71()
    assert ifail_of(handle.set_nonlinear_objective, f) == 3
    assert ifail_of(handle.set_linear_objective, np.ones(4)) == 3
    assert ifail_of(handle.set_quadratic_objective, np.eye(4)) == 3
    assert ifail_of(handle.set_nonlinear_constraints, g, [0, 0], None) == 3
    assert ifail_of(handle.set_lagrangian_hessian, hessian) == 3
    assert_solves(handle)
    linear = Handle(4)
    linear.set_linear_objective(np.ones(4))
    assert ifail_of(linear.set_nonlinear_objective, f) == 3


def test_phases_are_ifail_2():
    handle = Handle(4)
    assert ifail_of(handle.set_lagrangian_hessian, hessian) == 2
    handle.set_nonlinear_objective(lambda x: x @ x)
    assert ifail_of(handle.add_matrix_inequality, [[0]], {0: [[1]]}) == 2
    assert ifail_of(handle.solve, hessian_mode="exact") == 2
    assert ifail_of(handle.solve, method="penalty") == ifail_of(handle.solve, method="interior") == 2
    handle.set_lagrangian_hessian(lambda x, sigma, weights: 2 * sigma * np.eye(4))
    assert ifail_of(handle.set_nonlinear_constraints, g, [0, 0], None) == 2
    solved = hs71(hessian=None)
    assert_solves(solved)
    assert ifail_of(solved.set_lagrangian_hessian, hessian) == 2
    solved.close()
    assert ifail_of(solved.set_lagrangian_hessian, hessian) == 1


def test_matrix_inequalities_do_not_mix_with_callbacks():
    handle = Handle(4)
    handle.add_matrix_inequality([[0]], {0: [[1]]})
    assert ifail_of(handle.set_nonlinear_objective, f) == 2
    assert ifail_of(handle.set_nonlinear_constraints, g, [0, 0], None) == 2
    assert ifail_of(handle.solve, method="nonlinear") == 2


@pytest.mark.parametrize(
    ("arguments", "ifail"),
    [
        ((g, [1, 2], [0, 3]), 10),
        ((g, [1, np.nan], None), 10),
        ((g, [1, 2], [3, 4, 5]), 4),
        ((g, [1, 2], None, jacobian, ([0, 2], [0, 0])), 8),
        ((g, [1, 2], None, jacobian, ([0, 0], [1, 1])), 8),
        ((g, [1, 2], None, jacobian, ([0, 1], [0.5, 1])), 8),
        ((g, [1, 2], None, jacobian, ([0, 1], [0])), 4),
        ((g, [1, 2], None, jacobian, 3), 7),
        ((g, [1, 2], None, np.eye(2)), 7),
    ],
)
def test_refused_constraints_change_nothing(arguments, ifail):
    handle = Handle(4)
    assert ifail_of(handle.set_nonlinear_constraints, *arguments) == ifail
    handle.set_nonlinear_constraints(g, [25, 40], [np.inf, 40])
    assert g(handle.solve(START).x)[1] == pytest.approx(40)


def test_a_hessian_pattern_is_the_upper_triangle():
    assert ifail_of(hs71(hessian=None).set_lagrangian_hessian, hessian, np.tril_indices(4)) == 8


def test_no_constraints_are_a_no_op():
    handle = Handle(2)
    handle.set_nonlinear_constraints(g, [], [])
    handle.set_nonlinear_constraints(g, [2, 5], [2, 5])
    assert_allclose(g(handle.solve([3, 1]).x), [2, 5], rtol=1e-6)


@pytest.mark.parametrize("slopes", [None, lambda x: np.diag(3 * x**2)])
def test_scalar_bounds_cover_every_value(slopes):
    handle = Handle(3)
    handle.set_nonlinear_constraints(lambda x: x**3 - [1, 8, 27], 0, 0, slopes)
    result = handle.solve(np.ones(3))
    assert_allclose(result.x, [1, 2, 3], rtol=1e-6)
    assert result.duals.nonlinear.shape == (3,)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        sp.csr_array,
        sp.csc_matrix,
        sp.coo_array,
        sp.lil_array,
        sp.dia_array,
    ],
)
def test_matrix_formats(form):
    assert_solves(hs71(jacobian=lambda x: form(jacobian(x)), hessian=lambda *a: form(hessian(*a))))


def test_values_for_patterns_and_triples():
    listed = {"jacobian": lambda x: jacobian(x)[FULL], "hessian": lambda *a: hessian(*a)[UPPER]}
    assert_solves(hs71(FULL, UPPER, **listed), verify_derivatives=True)
    assert_solves(hs71(FULL, UPPER), verify_derivatives=True)
    triples = {
        "jacobian": lambda x: (jacobian(x)[FULL], FULL),
        "hessian": lambda *a: (hessian(*a)[UPPER], UPPER),
    }
    assert_solves(hs71(**triples), verify_derivatives=True)


@pytest.mark.parametrize("n", [4, 400])
def test_a_pattern_may_change_between_calls(n):
    """A link of the chain has curvature only while it is stretched."""
    difference, sizes = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n), set()
    target = np.where(np.arange(n) % 4 == 1, 2.0, 0.0)

    def stretch(x):
        return np.maximum(difference @ x - 1, 0)

    def curvature(x, sigma, weights):
        matrix = sp.csr_array(
            2 * sp.eye_array(n) + difference.T @ sp.diags_array(6 * stretch(x)) @ difference
        )
        matrix.eliminate_zeros()
        sizes.add(matrix.nnz)
        return sigma * matrix

    def slopes(x):
        return 2 * (x - target) + 3 * difference.T @ stretch(x) ** 2

    handle = Handle(n)
    handle.set_nonlinear_objective(lambda x: np.sum((x - target) ** 2) + np.sum(stretch(x) ** 3), slopes)
    handle.set_lagrangian_hessian(curvature)
    result = handle.solve()
    assert abs(slopes(result.x)).max() < 1e-6
    assert len(sizes) > 1
    assert result.iterations < 10


def test_differences_are_grouped_by_the_pattern():
    n, calls = 300, []
    k = np.arange(n - 1)

    def links(x):
        calls.append(1)
        return x[:-1] * x[1:]

    handle = Handle(n)
    handle.set_nonlinear_constraints(links, 4, 4, pattern=(np.r_[k, k], np.r_[k, k + 1]))
    x = handle.solve(np.ones(n)).x
    assert len(calls) < n / 3
    assert_allclose(links(x), 4, rtol=1e-6)


def test_approximate_mode_leaves_the_hessian_alone():
    assert_solves(hs71(hessian=lambda *_: 1 / 0), hessian_mode="approximate")


@pytest.mark.parametrize(("name", "entry"), [("gradient", (2,)), ("jacobian", (1, 3)), ("hessian", (1, 1))])
def test_verification_names_the_wrong_entry(name, entry):
    def wrong(*arguments):
        result = CALLBACKS[name](*arguments)
        result[entry] += 0.01
        return result

    with pytest.raises(optihandle.CallbackError) as caught:
        hs71(**{name: wrong}).solve(START, verify_derivatives=True)
    assert f"{name}{list(entry)}" in str(caught.value)
    assert (caught.value.count, caught.value.callback, caught.value.column) == (1, name, entry[-1])


def test_verification_finds_an_entry_that_the_pattern_lacks():
    pattern = FULL[0][1:], FULL[1][1:]
    with pytest.raises(optihandle.CallbackError, match=r"jacobian\[1, 3\] is 0"):
        hs71(pattern, jacobian=lambda x: jacobian(x)[pattern]).solve(START, verify_derivatives=True)


@pytest.mark.parametrize("name", CALLBACKS)
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_comes_out_as_itself(name, kind):
    exception, calls = kind("mine"), []

    def fails_once(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise exception
        return CALLBACKS[name](*arguments)

    handle = hs71(**{name: fails_once})
    with pytest.raises(kind) as caught:
        handle.solve(START)
    assert caught.value is exception
    assert caught.traceback[-1].name == "fails_once"
    assert_solves(handle)


@pytest.mark.parametrize("name", CALLBACKS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_undefined_values(name, bad):
    def undefined_at(call):
        calls = []

        def callback(*arguments):
            calls.append(1)
            result = CALLBACKS[name](*arguments)
            return np.full_like(result, bad) if len(calls) == call else result

        return hs71(**{name: callback})

    assert_solves(undefined_at(3))
    word = {"f": "objective", "g": "constraints"}.get(name, name)
    with pytest.raises(optihandle.StartError, match=f"{word} is .* at the starting point"):
        undefined_at(1).solve(START)


@pytest.mark.parametrize("slopes", [None, lambda x: 1 - 0.01 / x])
def test_steps_shorten_at_the_edge_of_the_domain(slopes):
    handle = Handle(1)
    handle.set_nonlinear_objective(lambda x: x[0] - 0.01 * np.log(x[0]) if x[0] > 0 else np.nan, slopes)
    assert handle.solve([5]).x[0] == pytest.approx(0.01, rel=1e-5)


@pytest.mark.parametrize("name", CALLBACKS)
@pytest.mark.parametrize("result", [np.ones(3), np.ones((3, 3)), None, "text"])
def test_an_unusable_result_names_the_callback(name, result):
    with pytest.raises(optihandle.OptiHandleError, match=rf"\b{name}\(x"):
        hs71(**{name: lambda *_: result}).solve(START)


def test_half_a_hessian_is_refused():
    with pytest.raises(optihandle.MatrixError, match=r"hessian.* not symmetric"):
        hs71(hessian=lambda *a: np.tril(hessian(*a))).solve(START)


@pytest.mark.parametrize("changed", [{}, {"hessian": None}, {"gradient": None, "jacobian": None}])
def test_points_are_kept_inside_the_bounds_and_never_repeated(changed):
    points, copies = [], []

    def keeping(x):
        points.append(x)
        copies.append(tuple(x))
        return f(x)

    assert_allclose(hs71(f=keeping, **changed).solve([-3, 9, 5, 1]).x, HS71_X, atol=1e-5)
    assert list(map(tuple, points)) == copies
    assert len(set(copies)) == len(copies)
    assert np.array_equal(np.clip(points, 1, 5), points)


def test_a_callback_may_overwrite_its_point_and_reuse_its_result():
    buffer = np.empty(4)

    def destructive(x):
        buffer[:], x[:] = gradient(x), np.nan
        return buffer

    assert_solves(hs71(gradient=destructive))


def test_a_callback_may_use_handles():
    def nested(x):
        inner = Handle(1)
        inner.set_nonlinear_objective(lambda t: (t[0] - f(x)) ** 2, lambda t: 2 * (t - f(x)))
        assert ifail_of(outer.set_linear_constraints, np.eye(4), 0, 1) == 2
        return inner.solve().x[0]

    outer = hs71(f=nested)
    assert_solves(outer)


def test_callbacks_run_on_the_thread_that_solves():
    seen = []
    handle = hs71(f=lambda x: seen.append(threading.get_ident()) or f(x))

    def solve(_):
        return threading.get_ident(), handle.solve(START).x.tobytes()

    with ThreadPoolExecutor(4) as pool:
        threads, answers = zip(*pool.map(solve, range(8)), strict=True)
    assert set(seen) == set(threads)
    assert len(set(answers)) == 1


def test_closing_during_a_solve_is_safe():
    handle = hs71(f=lambda x: handle.close() or f(x))
    assert_solves(handle)


def test_a_cycle_through_a_callback_is_collected():
    class Owner:
        def __init__(self):
            self.handle = hs71(f=self.objective)
            self.result = self.handle.solve(START)

        def objective(self, x):
            return f(x)

    owner = weakref.ref(Owner())
    gc.collect()
    assert owner() is None


def test_copies_keep_their_callbacks():
    handle = hs71(f=lambda x: f(x))
    copies = handle.copy(), handle.updated(upper=6), pickle.loads(pickle.dumps(hs71()))
    handle.close()
    del handle
    gc.collect()
    for copy in copies:
        assert_solves(copy)
