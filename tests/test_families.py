"""``solve_many``: every answer is checked by its optimality conditions."""

import pickle
import tracemalloc

import numpy as np
import pytest

import optihandle
from optihandle import Handle, Status

VECTORS = ("c", "lower", "upper", "row_lower", "row_upper")


def make_handle(H, B, members):
    handle = Handle(B.shape[1])
    handle.set_quadratic_objective(H, members["c"][0])
    handle.set_bounds(members["lower"][0], members["upper"][0])
    handle.set_linear_constraints(B, members["row_lower"][0], members["row_upper"][0])
    return handle


def planted(seed, count=40, n=9, m=7, rank=9, density=1.0, equalities=2, spread=0.0):
    """A family with known optima, whose members differ in which bounds are active, absent or equal."""
    rng = np.random.default_rng(seed)
    columns, rows = 10 ** rng.uniform(-spread, spread, n), 10 ** rng.uniform(-spread, spread, m)
    root = rng.normal(size=(n, rank)) * (rng.random((n, rank)) < density) + np.eye(n, rank)
    H = root @ root.T * np.outer(columns, columns)
    B = rng.normal(size=(m, n)) * (rng.random((m, n)) < density) * np.outer(rows, columns)
    units = np.r_[1 / columns, rows]
    x = rng.normal(size=(count, n)) / columns
    w = np.hstack([x, x @ B.T])
    kind = rng.choice(["lower", "upper", "equal", "slack"], w.shape, p=[0.2, 0.2, 0.05, 0.55])
    kind[:, n : n + equalities] = "equal"
    room = np.where(rng.random((2, *w.shape)) < 0.3, np.inf, 0.1 + rng.random((2, *w.shape))) * units
    lower = np.where((kind == "lower") | (kind == "equal"), w, w - room[0])
    upper = np.where((kind == "upper") | (kind == "equal"), w, w + room[1])
    y = rng.random(w.shape) * np.select([kind == "upper", kind == "slack"], [-1, 0], 1) / units
    c = y[:, :n] + y[:, n:] @ B - x @ H
    members = dict(zip(VECTORS, (c, lower[:, :n], upper[:, :n], lower[:, n:], upper[:, n:]), strict=True))
    return H, B, members, ((0.5 * x @ H + c) * x).sum(axis=1)


def assert_optimal(H, B, members, result, optimum):
    assert (result.status == "optimal").all()
    x, z, y = result.x, result.duals.bounds, result.duals.linear
    size = 1 + abs(optimum)
    assert (abs(result.objective - optimum) <= 1e-5 * size).all()
    assert np.allclose(result.objective, ((0.5 * x @ H + members["c"]) * x).sum(axis=1), rtol=1e-9, atol=1e-9)
    terms = 1 + abs(x) @ abs(H) + abs(members["c"]) + abs(z) + abs(y) @ abs(B)
    assert (abs(x @ H + members["c"] - z - y @ B) <= 1e-7 * terms).all()
    for value, dual, prefix, magnitude in (x, z, "", abs(x)), (x @ B.T, y, "row_", abs(x) @ abs(B.T)):
        lower, upper = members[prefix + "lower"], members[prefix + "upper"]
        assert (np.maximum(lower - value, value - upper) <= 2e-7 * (1 + magnitude)).all()
        bound = np.select([dual > 0, dual < 0], [lower, upper], value)
        assert (abs(dual * (value - bound)).sum(axis=1) <= 1e-5 * size).all()


def assert_same_bits(result, other, rows=slice(None)):
    for name in ("x", "objective", "iterations"):
        np.testing.assert_array_equal(getattr(result, name)[rows], getattr(other, name))
    np.testing.assert_array_equal(result.duals.linear[rows], other.duals.linear)
    assert list(result.status[rows]) == list(other.status)


SHAPES = {
    "definite": {},
    "singular": {"rank": 3},
    "linear": {"rank": 0},
    "no equalities": {"equalities": 0, "m": 20},
    "definite on the null space": {"rank": 7},
    "sparse": {"n": 60, "m": 40, "rank": 60, "density": 0.06, "equalities": 15},
    "sparse linear": {"n": 60, "m": 40, "rank": 0, "density": 0.1, "equalities": 15},
    "badly scaled": {"spread": 3.0},
    "dependent equalities": {"n": 4, "rank": 4, "equalities": 6},
    "one variable": {"n": 1, "m": 1, "rank": 1, "equalities": 0},
}


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(2))
def test_planted_optima_are_found(seed, shape, method):
    H, B, members, optimum = planted(seed, **SHAPES[shape])
    assert_optimal(H, B, members, make_handle(H, B, members).solve_many(**members, method=method), optimum)


@pytest.mark.parametrize("shape", ["definite", "linear", "sparse"])
def test_an_answer_depends_on_neither_neighbours_nor_threads(shape):
    H, B, members, _ = planted(5, count=100, **SHAPES[shape])
    handle = make_handle(H, B, members)
    whole = handle.solve_many(**members, threads=1)
    for rows, threads in (np.random.default_rng(0).permutation(100), 3), (np.array([37]), 1):
        part = handle.solve_many(**{name: value[rows] for name, value in members.items()}, threads=threads)
        assert_same_bits(whole, part, rows)


@pytest.mark.parametrize("side", [1, -1])
def test_sparse_portfolios_take_fewer_pivots_than_they_have_active_bounds(side):
    rng, n, count = np.random.default_rng(0), 80, 30
    factors, B = rng.normal(size=(n, 4)), np.ones((1, n))
    H = factors @ factors.T / 4 + np.diag(0.1 + rng.random(n))
    held = rng.permuted(np.tile(np.arange(n) < 8, (count, 1)), axis=1)
    x = side * held / 8
    c = side * ~held * rng.random((count, n)) - x @ H
    lower, upper = np.sort([np.zeros((count, n)), np.full((count, n), side * 0.5)], axis=0)
    lower[1, held[1]], upper[1, held[1]] = -np.inf, np.inf
    total = np.full((count, 1), side)
    members = dict(zip(VECTORS, (c, lower, upper, total, total), strict=True))
    result = make_handle(H, B, members).solve_many(**members)
    assert_optimal(H, B, members, result, ((0.5 * x @ H + c) * x).sum(axis=1))
    assert (result.x[~held] == 0).all()
    assert np.median(result.iterations) < n / 2


def box(H=((2.0, 0.0), (0.0, 2.0))):
    handle = Handle(2)
    handle.set_quadratic_objective(H, constant=3)
    handle.set_bounds(0, 1)
    handle.set_linear_constraints([[1, 1]], None, 1.5)
    return handle


@pytest.mark.parametrize("curvature", [2.0, 0.0])
def test_a_bad_member_is_one_failed_entry(curvature):
    members = {"c": np.full((12, 2), -4.0), "lower": np.zeros((12, 2)), "upper": np.ones((12, 2))}
    members["c"][1, 1] = np.nan
    members["c"][2, 0] = np.inf
    members["lower"][3, 0] = 2
    members["upper"][4, 1] = np.nan
    members["lower"][5, 0] = members["upper"][5, 0] = 1e20
    members["lower"][9] = 0.9
    result = box(curvature * np.eye(2)).solve_many(**members)
    assert list(result.status) == [
        "optimal",
        *["error"] * 5,
        *["optimal"] * 3,
        "infeasible",
        "optimal",
        "optimal",
    ]
    assert list(result.errors) == [1, 2, 3, 4, 5]
    assert result.errors[3].ifail == 10
    assert "c[1]" in str(result.errors[1])
    assert np.isnan(result.x[1:6]).all()
    assert np.allclose(result.objective[result.status == "optimal"], 3 - 6 + 0.5625 * curvature)


def test_an_unbounded_member_is_reported_and_huge_bounds_are_absent():
    result = box(np.zeros((2, 2))).solve_many(
        c=[[1, 1], [1, 1], [1, 1]], lower=[[0, 0], [-1e20, 0], [-np.inf, 0]]
    )
    assert list(result.status) == [Status.OPTIMAL, Status.UNBOUNDED, Status.UNBOUNDED]
    assert result.status[0] is Status.OPTIMAL


def test_maximising_gives_what_single_solves_give():
    handle, c = box(-2 * np.eye(2)), np.array([[4.0, 0.5], [-1, 0.2], [3, 3.2]])
    handle.set_option("task", "maximize")
    result = handle.solve_many(c=c)
    for k in range(3):
        single = handle.updated(c=c[k]).solve(tolerance=1e-10)
        assert result.objective[k] == pytest.approx(single.objective, abs=1e-7)
        assert np.allclose(result.duals.bounds[k], single.duals.bounds, atol=1e-6)
        assert np.allclose(result.duals.linear[k], single.duals.linear, atol=1e-6)


def test_a_nonconvex_family_does_not_stop_at_its_stationary_point():
    handle = box(-2 * np.eye(2))
    result = handle.solve_many(c=[[1.0, 1.0], [0.4, 0.5]])
    assert (result.status == "optimal").all()
    assert (abs(result.x - 0.5).max(axis=1) > 0.49).all()
    with pytest.raises(optihandle.OptiHandleError, match="convex"):
        handle.solve_many(c=[[1.0, 1.0]], method="interior")


def test_a_vector_or_a_scalar_holds_for_every_member():
    result = box().solve_many(c=np.array([[-4, -4], [-4, 4]], dtype=">i2"), upper=[0.25, 0.5], lower=0.125)
    assert np.allclose(result.x, [[0.25, 0.5], [0.25, 0.125]])
    beyond = box().solve_many(lower=2, upper=[[3, 3]], row_upper=np.inf)
    assert np.allclose(beyond.x, 2)


def test_parts_that_the_handle_lacks_may_be_given():
    result = Handle(2).solve_many(c=[[1, -1], [-1, 1]], lower=[[0, 0], [1, 1]], upper=[[2, 2], [3, 3]])
    assert np.allclose(result.x, [[0, 2], [3, 1]], atol=1e-6)
    assert result.duals.linear.shape == (2, 0)


def test_an_empty_family_has_empty_answers():
    result = box().solve_many(c=np.empty((0, 2)))
    assert (len(result), result.x.shape, result.duals.linear.shape) == (0, (0, 2), (0, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "2-D"),
        ({"c": np.ones((3, 5))}, r"c has shape \(3, 5\)"),
        ({"c": np.ones((3, 2)), "lower": np.zeros((4, 2))}, r"lower has shape \(4, 2\)"),
        ({"c": np.ones((3, 2, 1))}, "c has shape"),
        ({"c": np.ones((3, 2)) * 1j}, "must be real"),
        ({"c": np.ones((3, 2)), "threads": -1}, "threads"),
        ({"c": np.ones((3, 2)), "tolerence": 1e-3}, "tolerance"),
    ],
)
def test_a_call_that_cannot_work_is_refused_and_leaves_the_handle_open(arguments, message):
    handle = Handle(2)
    with pytest.raises(optihandle.OptiHandleError, match=message):
        handle.solve_many(**arguments)
    handle.set_bounds(0, 1)


def test_options_reach_every_member():
    H, B, members, _ = planted(1, rank=0, count=5)
    result = make_handle(H, B, members).solve_many(**members, max_iterations=1)
    assert (result.status == "iteration_limit").all()


def test_a_semidefinite_family_has_stacked_matrix_multipliers():
    handle = Handle(2)
    handle.add_matrix_inequality([[0, -1], [-1, 0]], {0: [[1, 0], [0, 0]], 1: [[0, 0], [0, 1]]})
    c = np.array([[1.0, 1.0], [1, 4], [9, 1]])
    result = handle.solve_many(c=c)
    assert np.allclose(result.objective, 2 * np.sqrt(c.prod(axis=1)), atol=1e-5)
    assert np.allclose(result.duals.matrix[0].diagonal(axis1=1, axis2=2), c, atol=1e-5)


def test_a_family_with_callbacks_is_solved_and_their_exceptions_come_out():
    def objective(x):
        return float(np.exp(x).sum()) if x.max() < 50 else 1 / 0

    handle = Handle(2)
    handle.set_nonlinear_objective(objective, np.exp)
    assert np.allclose(handle.solve_many(lower=[[0, 1], [2, -1]]).x, [[0, 1], [2, -1]], atol=1e-5)
    with pytest.raises(ZeroDivisionError):
        handle.solve_many(lower=[[0, 1], [60, 0]])


def test_a_result_survives_pickling():
    result = box().solve_many(c=[[1, -1], [np.nan, 0]])
    again = pickle.loads(pickle.dumps(result))
    assert_same_bits(result, again)
    assert again.errors[1].ifail == 7
    assert repr(again) == "<BatchResult of 2 problems in 2 variables, 1 optimal, 1 error>"


def test_no_copy_is_made_of_inputs_or_answers():
    handle, c = box(), np.random.default_rng(0).normal(size=(50_000, 2))
    tracemalloc.start()
    result = handle.solve_many(c=c)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    arrays = (
        result.x,
        result.duals.bounds,
        result.duals.linear,
        result.objective,
        result.status,
        result.iterations,
    )
    assert peak < 1.2 * sum(array.nbytes for array in arrays)


def test_a_bar_is_shown_on_request_only(capsys):
    box().solve_many(c=np.ones((30, 2)))
    assert capsys.readouterr().err == ""
    box().solve_many(c=np.ones((30, 2)), progress=True)
    assert "30/30" in capsys.readouterr().err
