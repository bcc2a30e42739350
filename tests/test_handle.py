"""The handle's parts, phases, copies and solves."""

import copy
import gc
import weakref

import numpy as np
import pytest

import optihandle as oh
from known_models import QP_OBJECTIVE, QP_X, contents, every_part, qp

I2 = np.eye(2)
SETTERS = {
    "linear objective": lambda h: h.set_linear_objective([1, 1]),
    "quadratic objective": lambda h: h.set_quadratic_objective(I2),
    "nonlinear objective": lambda h: h.set_nonlinear_objective(sum),
    "bounds": lambda h: h.set_bounds(0, 1),
    "rows": lambda h: h.set_linear_constraints(I2, 0, 1),
    "inequality": lambda h: h.add_matrix_inequality(-I2, {0: I2}),
}
OTHER_CALLS = {
    "solve": lambda h: h.solve(),
    "copy": lambda h: h.copy(),
    "updated": lambda h: h.updated(),
    "set_option": lambda h: h.set_option("verbose", True),
    "get_option": lambda h: h.get_option("verbose"),
    "callback": lambda h: h.set_option("callback", print),
    "bilinear": lambda h: h.add_bilinear_terms(0, {}),
    "nvar": lambda h: h.nvar,
    "with": lambda h: h.__enter__(),
}


@pytest.mark.parametrize("call", (SETTERS | OTHER_CALLS).values(), ids=SETTERS | OTHER_CALLS)
def test_a_closed_handle_refuses_every_call(call):
    with oh.Handle(2) as handle:
        pass
    handle.close()
    assert repr(handle) == "<Handle closed>"
    with pytest.raises(oh.ClosedError):
        call(handle)


@pytest.mark.parametrize("setter", SETTERS.values(), ids=SETTERS)
def test_a_solve_freezes_the_model_but_not_its_copies(setter):
    handle = oh.Handle(2)
    handle.solve()
    with pytest.raises(oh.PhaseError):
        setter(handle)
    for duplicate in (handle.copy(), copy.copy(handle), copy.deepcopy(handle), handle.updated()):
        setter(duplicate)
        assert repr(duplicate) != repr(oh.Handle(2))
    assert contents(handle) == contents(oh.Handle(2))


@pytest.mark.parametrize("first", list(SETTERS)[:3])
@pytest.mark.parametrize("second", list(SETTERS)[:3])
def test_there_is_one_objective(first, second):
    handle = oh.Handle(2)
    SETTERS[first](handle)
    with pytest.raises(oh.AlreadyDefinedError):
        SETTERS[second](handle)


@pytest.mark.parametrize(
    "arguments", [{"x0": [1]}, {"x0": [np.nan, 0]}, {"method": "simplex"}, {"tolerance": -1}]
)
def test_a_refused_solve_does_not_freeze(arguments):
    handle = oh.Handle(2)
    with pytest.raises(oh.OptiHandleError):
        handle.solve(**arguments)
    assert handle.set_linear_constraints(I2, 0, 1) == 2


def test_the_forms_of_an_inequality_agree():
    def posed(*arguments, **keywords):
        handle = oh.Handle(3)
        assert handle.add_matrix_inequality(*arguments, **keywords) == 0
        return contents(handle)

    A, triple, zero = [[1, 2], [2, 0]], ([2, 1], ([0, 0], [1, 0])), np.zeros((2, 2))
    expected = posed(zero, {2: A, 0: I2})
    assert posed(None, [I2, None, A]) == expected
    assert posed(0, np.array([I2, zero, A])) == expected
    assert posed(None, {np.int8(0): I2, 2: triple}) == expected
    assert posed(([], ([], [])), {0: ([1, 1], ([0, 1], [0, 1])), 2: triple}, shape=(2, 2)) == expected


def test_the_slices_of_one_large_array_are_each_their_own_matrix():
    handle, values = oh.Handle(1500), np.arange(1.0, 1501)
    handle.add_matrix_inequality(None, values.reshape(-1, 1, 1))
    zeros = np.zeros(1500, int)
    slices = [slice(i, i + 1) for i in range(1500)]
    handle.add_bilinear_terms(0, {(0, i.start): (values[i], (zeros[i], zeros[i])) for i in slices})
    (block,) = contents(handle)["blocks"]
    assert block["linear"][2] == block["bilinear"][3] == values.tolist()


def test_a_pair_and_its_reverse_are_two_terms():
    handles = [oh.Handle(2), oh.Handle(2)]
    for handle, terms in zip(
        handles, [{(0, 1): I2, (1, 0): [[-1, 3], [3, 1]]}, {(1, 0): [[0, 3], [3, 2]]}], strict=True
    ):
        handle.add_bilinear_terms(handle.add_matrix_inequality(I2), terms)
    assert contents(handles[0]) == contents(handles[1])


@pytest.mark.parametrize(
    "call, ifail",
    [
        (lambda h: h.set_bounds(0, 1), 3),
        (lambda h: h.add_matrix_inequality(I2, {0: I2, 1: np.eye(3)}), 5),
        (lambda h: h.add_matrix_inequality(np.ones((2, 3))), 5),
        (lambda h: h.add_matrix_inequality(I2, {3: I2}), 4),
        (lambda h: h.add_matrix_inequality(I2, {0.5: I2}), 4),
        (lambda h: h.add_matrix_inequality(I2, [I2, I2]), 4),
        (lambda h: h.add_matrix_inequality(([1], ([0], [0]))), 4),
        (lambda h: h.add_matrix_inequality(np.empty((0, 0))), 6),
        (lambda h: h.add_matrix_inequality(None, shape=(10**7, 10**7)), -999),
        (lambda h: h.add_matrix_inequality(I2, {0: I2, 2: [[0, 1], [2, 0]]}), 8),
        (lambda h: h.add_matrix_inequality(I2, 3), 7),
        (lambda h: h.add_bilinear_terms(2, {(0, 0): I2}), 4),
        (lambda h: h.add_bilinear_terms(-1, {(0, 0): I2}), 4),
        (lambda h: h.add_bilinear_terms(1, {(0, 0): np.eye(3)}), 3),
        (lambda h: h.add_bilinear_terms(0, {(0, 0): I2, (0, 1): np.eye(3)}), 5),
        (lambda h: h.add_bilinear_terms(0, {(0, 0): I2, (0, 3): I2}), 9),
        (lambda h: h.add_bilinear_terms(0, {(0, -1): I2}), 9),
        (lambda h: h.add_bilinear_terms(0, {0: I2}), 9),
        (lambda h: h.add_bilinear_terms(0, {(0, 1): 1e308 * I2, (1, 0): 1e308 * I2}), 8),
        (lambda h: h.set_nonlinear_constraints(abs, [0, 0, 0], 1), 2),
        (lambda h: h.updated(c=[1, 2]), 4),
        (lambda h: h.updated(lower=6), 10),
        (lambda h: h.updated(row_upper=[0, 0]), 10),
    ],
)
def test_a_failed_call_changes_nothing(call, ifail):
    handle = every_part()
    with pytest.raises(oh.OptiHandleError) as caught:
        call(handle)
    assert caught.value.ifail == ifail
    assert contents(handle) == contents(every_part())


@pytest.mark.parametrize(
    "nvar, error",
    [
        (0, oh.SizeError),
        (-1, oh.SizeError),
        (10**13, MemoryError),
        (10**30, MemoryError),
        (2.5, TypeError),
        ("2", TypeError),
    ],
)
def test_a_bad_number_of_variables_is_refused(nvar, error):
    with pytest.raises(error) as caught:
        oh.Handle(nvar)
    assert isinstance(caught.value, oh.OptiHandleError)


def test_updated_changes_only_the_given_vectors():
    handle = every_part()
    changed = {"c": [3, 2, 1], "upper": [9, 9, np.inf], "row_lower": [0, 0]}
    updated = handle.updated(c=[3, 2, 1], upper=[9, 9, 1e10], row_lower=0)
    assert contents(updated) == contents(handle) | changed
    assert contents(handle) == contents(every_part())


def test_updated_can_give_a_model_its_first_costs_and_bounds():
    assert oh.Handle(2).updated(c=[1, -1], lower=1, upper=2).solve().x == pytest.approx([1, 2])
    with pytest.raises(oh.ShapeError, match="row_lower"):
        oh.Handle(2).updated(row_lower=[0])


def test_repr_tells_the_parts():
    assert repr(oh.Handle(1)) == "<Handle 1 variable, no objective>"
    assert repr(every_part()) == (
        "<Handle 'all parts', 3 variables, quadratic objective, bounds, "
        "2 linear constraints with 4 nonzeros, 2 matrix inequalities of order up to 3, 1 bilinear>"
    )
    assert "status='optimal', objective=-8.06777" in repr(qp().solve())


def test_names_and_the_constant_can_be_read():
    handle = every_part()
    assert (handle.name, handle.row_names, handle.objective_constant) == ("all parts", ("sum", "gap"), 7)
    assert (handle.variable_names, qp().variable_names) == (("x", "ÿ", "<z>"), ())


def test_options_of_a_solve_do_not_outlast_it():
    handle = qp()
    assert handle.solve(max_iterations=1, check=False).status == "iteration_limit"
    assert handle.solve().objective == pytest.approx(QP_OBJECTIVE)


def test_a_result_or_a_point_can_be_the_start():
    first = qp().solve()
    for start in (first, QP_X.tolist(), QP_X[:, None]):
        assert qp().solve(start).objective == pytest.approx(QP_OBJECTIVE)


def test_a_solve_is_silent_unless_verbose(capfd):
    qp().solve()
    assert capfd.readouterr() == ("", "")
    result = qp().solve(verbose=True)
    assert len(capfd.readouterr().out.splitlines()) > result.iterations


def test_the_callback_sees_each_iteration_and_stops_by_true():
    seen, handle = [], qp()
    handle.set_option("callback", lambda iterate: seen.append(iterate) or 1)
    result = handle.solve()
    assert [iterate[:7] for iterate in seen] == list(result.history)
    assert seen[-1].x == pytest.approx(QP_X, abs=1e-3)
    with pytest.raises(oh.StoppedError) as caught:
        handle.solve(callback=lambda iterate: iterate.iteration == 2)
    assert caught.value.result.iterations == 2


@pytest.mark.parametrize("options", [{}, {"starts": 1}], ids=["calling thread", "worker"])
def test_an_exception_in_the_callback_comes_out_as_itself(options):
    handle, problem = qp(), ZeroDivisionError("mine")

    def fail(iterate):
        raise problem

    with pytest.raises(ZeroDivisionError) as caught:
        handle.solve(callback=fail, **options)
    assert caught.value is problem
    assert handle.solve(**options).status is oh.Status.OPTIMAL


def test_a_callback_may_solve_and_close_but_not_change_its_handle():
    handle, inner = qp(), []

    def meddle(iterate):
        if iterate.iteration == 0:
            for change in (lambda: handle.set_option("seed", 1), lambda: handle.add_matrix_inequality(I2)):
                with pytest.raises(oh.PhaseError):
                    change()
            inner.append(handle.solve())
            handle.close()

    assert handle.solve(callback=meddle).objective == inner[0].objective


def test_a_cycle_through_the_callback_is_collected():
    handle = qp()
    handle.set_option("callback", handle.get_option)
    alive = weakref.ref(handle)
    del handle
    gc.collect()
    assert alive() is None


def test_default_resets_the_callback_like_any_option():
    handle = oh.Handle(1)
    handle.set_option("callback", print)
    handle.set_option("callback", "Default")
    assert handle.get_option("callback") is None
