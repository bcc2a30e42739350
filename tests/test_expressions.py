"""Expressions agree with NumPy, compile to the right handle, and refuse what they cannot hold."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import optihandle
from optihandle.expressions import (
    Problem,
    Solution,
    block,
    diag,
    matrix,
    scalar,
    sum_squares,
    symmetric,
    trace,
    vector,
)

RNG = np.random.default_rng(0)
A, B, C, c = RNG.normal(size=(4, 4)), RNG.normal(size=(4, 2)), RNG.normal(size=(3, 4)), RNG.normal(size=4)
TALL = RNG.normal(size=(60, 4))

FORMULAS = [
    "A @ P + P @ A.T - 2 * t * np.eye(4)",
    "(A + B @ K @ C).T @ P + P @ (A + B @ K @ C)",
    "A.T @ (P @ B @ K @ C) @ A",
    "K.T @ K - K[0] @ K[1]",
    "x @ A @ x + c @ x - x @ c / 3 + 1",
    "P @ x - t * x + (A * P) @ c",
    "(x * x - x**2 * c) / c",
    "(1 - t) * (K + 2) - (+K)",
    "P[1:3, ::-1].T + P[[0, 2], [1, 1]].sum() + x[-1]",
    "x[c > 0]",
    "x[:0].sum() + x[:0] @ x[:0] + t",
    "x[:, None] @ x[None, :]",
    "K.reshape(3, 2) @ K.sum(axis=1) + np.sum(K, axis=0)",
    "np.trace(A @ P) + np.diag(P) @ x",
    "np.diag(x) @ np.transpose(P)",
    "np.block([[P, B @ K], [K.T @ B.T, t * np.eye(3)]])",
    "(TALL @ x - 1) @ (TALL @ x + 2)",
    "sp.csr_array(A) @ P + P @ sp.csc_array(A) + sp.coo_array(A)",
    "sp.csr_matrix(C) @ x",
    "np.float32(2) * P + np.ones((4, 4), dtype=int) @ P",
    "sum(k * P for k in range(40)) + sum(entry for entry in x)",
    "(t * t - t * t + t) * t",
]


@pytest.fixture(scope="module")
def fixed():
    """Variables, their values, and a solution in which they have those values."""
    variables = {"P": symmetric(4), "K": matrix(2, 3), "x": vector(4), "t": scalar()}
    values = {"P": A + A.T, "K": C[:2, :3], "x": B[:, 0], "t": 0.7}
    problem = Problem(subject_to=[variables[name] == value for name, value in values.items()])
    return variables, values, problem.solve()


@pytest.mark.parametrize("formula", FORMULAS)
def test_formula_has_the_value_that_numpy_gives(formula, fixed):
    variables, values, solution = fixed
    expression, expected = eval(formula, globals() | variables), eval(formula, globals() | values)
    assert expression.shape == np.shape(expected)
    assert_allclose(solution[expression], expected, atol=1e-10)


def test_block_infers_zeros_and_the_direction_of_vectors(fixed):
    variables, values, solution = fixed
    P, x, t = variables["P"], variables["x"], variables["t"]
    expected = np.zeros((7, 7))
    expected[:4, :4], expected[4, 4], expected[5:, 5:] = values["P"], values["t"], np.eye(2)
    expected[:4, 4] = expected[4, :4] = values["x"]
    assert_allclose(solution[block([[P, x, 0], [x.T, t, None], [0, 0, np.eye(2)]])], expected, atol=1e-12)
    assert solution[sum_squares(P - A)] == pytest.approx(((values["P"] - A) ** 2).sum())
    assert isinstance(solution[t], float)


@pytest.mark.parametrize("constant", [np.asarray, np.ndarray.tolist, sp.csr_array, pd.DataFrame])
def test_constant_on_the_left_gives_the_same_constraint(constant, fixed):
    P, value, solution = fixed[0]["P"], fixed[1]["P"], fixed[2]
    S = A @ A.T
    assert_allclose(solution[P @ constant(S) + (constant(S) - P)], value @ S + S - value, atol=1e-10)
    assert_allclose(solution[(constant(S) >> P).expression], S - value, atol=1e-10)
    assert_allclose(solution[(constant(S) << P).expression], value - S, atol=1e-10)
    assert_allclose(solution[(constant(S) >= P).expression], S - value, atol=1e-10)
    assert_allclose(solution[(constant(S) <= P).expression], value - S, atol=1e-10)
    assert (constant(S) == P).relation == "=="


def plant(gain_first=False):
    """Constants and variables of a dense plant, large enough for its products to hold linear forms."""
    rng, n = np.random.default_rng(1), 30
    constants = {"A0": rng.normal(size=(n, n)), "B": rng.normal(size=(n, 2)), "C": rng.normal(size=(3, n))}
    makers = [("P", lambda: symmetric(n, "P")), ("K", lambda: matrix(2, 3, "K"))][:: -1 if gain_first else 1]
    return constants, {name: make() for name, make in [*makers, ("L", lambda: matrix(2, 3, "L"))]}


def closed_loop(formula, names):
    return eval(formula, globals() | names | {"A": names["A0"] + names["B"] @ names["K"] @ names["C"]})


@pytest.mark.parametrize("gain_first", [False, True])
@pytest.mark.parametrize(
    "formula",
    [
        "A.T @ P + P @ A + np.eye(30)",
        "P @ B @ K @ C + C.T @ K.T @ B.T @ P",
        "P @ A + (P @ A).T + P @ B @ L @ C + (P @ B @ L @ C).T",
        "np.block([[A.T @ P + P @ A, (P @ A)[:, 3:5]], [(A.T @ P)[3:5], K @ K.T]])",
        "(A0 + A0.T) * (A.T @ P + P @ A) / 3",
        "A.T @ P + P @ A + P[0, 1] * K[1, 2] * np.eye(30)",
        "A.T @ P + P @ A + A.T @ A",
        "B.T @ (A.T @ P + P @ A) @ B",
        "A.T @ (P + A0) + (P + A0.T) @ A",
        "P @ A - (A.T @ P).T + P",
        "sum(P @ (A + k * A0) + (A + k * A0).T @ P for k in range(10))",
        "np.triu(np.ones((30, 30))) * (P @ A) + np.tril(np.ones((30, 30))) * (A.T @ P)",
    ],
)
def test_plant_of_thirty_states_compiles_to_its_matrices(formula, gain_first):
    constants, variables = plant(gain_first)
    expression = closed_loop(formula, constants | variables)
    problem = Problem(subject_to=[expression >> 0, variables["L"] >= 0])
    assert problem.variables == tuple(variables.values())

    x, upper = np.random.default_rng(2).normal(size=problem.handle.nvar), np.zeros(expression.shape)
    stored = problem.handle._core.export()["blocks"][0]
    (i, *linear), (j, k, *bilinear) = stored["linear"], stored["bilinear"]
    for factors, (counts, values, rows, columns) in (np.append(x, -1)[i], linear), (x[j] * x[k], bilinear):
        np.add.at(upper, (rows, columns), np.repeat(factors, counts) * values)
    solution = Solution(problem, SimpleNamespace(x=x))
    expected = closed_loop(formula, constants | {name: solution[v] for name, v in variables.items()})
    assert_allclose(upper, np.triu(expected), atol=1e-9)
    assert_allclose(solution[expression], expected, atol=1e-9)


def test_large_product_is_checked_like_a_small_one():
    constants, variables = plant()
    names = constants | variables
    with pytest.raises(optihandle.MatrixError, match=r"coefficient of P\[\d+, \d+\] \* K\[\d, \d\]"):
        Problem(subject_to=closed_loop("A0.T @ P + P @ A", names) << 0)
    with pytest.raises(optihandle.UnsupportedError, match="degree 3"):
        closed_loop("P @ A @ P", names)
    assert closed_loop("P @ A - (A.T @ P).T + P", names).degree == 1


def test_long_inner_dimension_is_summed_at_once():
    X, tall = matrix(10, 3), np.random.default_rng(3).normal(size=(500, 10))
    assert len(((tall @ X).T @ (tall @ X))._expanded) == 30 * 30


def test_doubling_an_expression_does_not_double_its_terms():
    total = x = vector(3)
    for _ in range(60):
        total = (total + total) / 2
    assert Problem(minimize=sum_squares(total - c[:3])).solve()[x] == pytest.approx(c[:3], abs=1e-6)


def test_variables_made_after_very_many_others(monkeypatch):
    monkeypatch.setattr("optihandle.expressions._terms._next_unknown", 2**45)
    x = vector(4)
    assert_allclose(Problem(minimize=sum_squares(A @ x - c)).solve()[x], np.linalg.solve(A, c), atol=1e-5)


@pytest.mark.parametrize("sense", [1, -1])
def test_multipliers_make_the_lagrangian_stationary(sense):
    x, target = vector(4), np.array([3.0, -3, 2, 2])
    constraints = [2 * x[0] <= 2, x[0] <= 5, -3 * x[1] <= 3, x[2] + x[3] == 1, x >= [-9, -9, 1.5, -np.inf]]
    cost = sum_squares(x - target)
    problem = Problem(**{"minimize" if sense > 0 else "maximize": sense * cost}, subject_to=constraints)
    solution = problem.solve()
    assert problem.handle.nrows == 1
    assert_allclose(solution[x], [1, -1, 1.5, -0.5], atol=1e-5)
    assert solution.objective == pytest.approx(sense * 14.5, abs=1e-5)
    for constraint, expected in zip(constraints, [2, 0, 4 / 3, -5, [0, 0, 4, 0]], strict=True):
        assert_allclose(solution.dual(constraint), expected, atol=1e-4)


def test_multiplier_of_a_matrix_inequality_is_the_top_eigenvector():
    t, S = scalar(), A + A.T
    values, vectors = np.linalg.eigh(S)
    bound = t * np.eye(4) >> S
    solution = Problem(maximize=-t, subject_to=bound).solve()
    assert solution[t] == pytest.approx(values[-1], abs=1e-5)
    assert_allclose(solution.dual(bound), np.outer(vectors[:, -1], vectors[:, -1]), atol=1e-4)


@pytest.mark.parametrize("relation", ["__le__", "__eq__"])
def test_quadratic_constraint(relation):
    x = vector(2)
    circle = getattr(x @ x, relation)(25)
    solution = Problem(minimize=3 * x[0] + 4 * x[1], subject_to=circle).solve({x: [-1, -1]})
    assert_allclose(solution[x], [-3, -4], atol=1e-3)
    assert abs(solution.dual(circle)) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("side", [-1, 1])
def test_start_picks_the_local_minimum(side):
    x, y = scalar(), scalar()
    problem = Problem(minimize=y * y - x * x, subject_to=[x >= -1, x <= 1])
    solution = problem.solve({x: 0.8 * side}, starts=1)
    assert solution[x] == pytest.approx(side, abs=1e-5)
    assert problem.solve(solution, starts=1)[x] == pytest.approx(side, abs=1e-5)
    wider = Problem(minimize=-x * x, subject_to=[x >= -2, x <= 2])
    assert wider.solve(solution, starts=1)[x] == pytest.approx(2 * side, abs=1e-5)


def test_conflicting_bounds_and_false_constants_are_infeasible():
    x = scalar()
    for constraints in [x >= 1, x <= 0], [x - x >= 1]:
        problem = Problem(minimize=x * x, subject_to=constraints)
        with pytest.raises(optihandle.InfeasibleError) as caught:
            problem.solve()
        assert Solution(problem, caught.value.result).status == "infeasible"


@pytest.mark.parametrize(
    ("statement", "error", "words"),
    [
        ("P @ P @ P", optihandle.UnsupportedError, "in P.*degree 3"),
        ("(t * t) * (t * t)", optihandle.UnsupportedError, "degree 4"),
        ("x / t", optihandle.UnsupportedError, "not a constant"),
        ("x / 0", optihandle.VectorError, "zero"),
        ("x**3", optihandle.UnsupportedError, "1 or 2"),
        ("x**c", optihandle.UnsupportedError, "1 or 2"),
        ("x + A.dot(x)", optihandle.ArgumentTypeError, "A @ x"),
        ("block(A)", optihandle.ShapeError, "list of rows"),
        ("Problem(subject_to=2 * [t >= 0] + [P >> A])", optihandle.MatrixError, "constraint 2"),
        ("x > 0", optihandle.UnsupportedError, "strict"),
        ("P @ K", optihandle.ShapeError, r"\(4, 4\) and \(2, 3\)"),
        ("t @ P", optihandle.ShapeError, r"use \*"),
        ("P + x", optihandle.ShapeError, r"add the shapes \(4, 4\) and \(4,\)"),
        ("x <= x[:, None]", optihandle.ShapeError, "compare"),
        ("P >> 1", optihandle.ShapeError, "identity"),
        ("K >> 0", optihandle.ShapeError, "square"),
        ("trace(K)", optihandle.ShapeError, "square"),
        ("diag(t)", optihandle.ShapeError, "scalar"),
        ("K.reshape(4)", optihandle.ShapeError, "reshape"),
        ("P[None]", optihandle.ShapeError, "two dimensions"),
        ("block([[P, K]])", optihandle.ShapeError, r"block \(0, 1\)"),
        ("block([[P, 0], [0]])", optihandle.ShapeError, "same number"),
        ("vector(0)", optihandle.SizeError, "positive"),
        ("x + [0, np.nan, 0, 0]", optihandle.VectorError, r"nan at \(1,\)"),
        ("x >= np.inf", optihandle.VectorError, "inf"),
        ("1j * x", optihandle.VectorError, "real"),
        ("x + [t, t, t, t]", optihandle.ArgumentTypeError, "block"),
        ("0 <= x <= 1", TypeError, "two constraints"),
        ("0 << P << A", TypeError, "two constraints"),
        ("pickle.dumps(P)", TypeError, "problem.handle"),
        (
            "Problem(subject_to=[x >= 0, A @ P << 0])",
            optihandle.MatrixError,
            r"constraint 1 .*of P\[\d, \d\]",
        ),
        ("Problem(subject_to=P >> A)", optihandle.MatrixError, "not symmetric: the constant"),
        ("Problem(subject_to=1e-3 * A @ P >> 1e9 * np.eye(4))", optihandle.MatrixError, "not symmetric"),
        ("Problem(subject_to=[True])", optihandle.ArgumentTypeError, "constraint 0"),
        ("Problem(minimize=x)", optihandle.ShapeError, "scalar"),
        ("Problem(minimize=t, maximize=t)", optihandle.UnsupportedError, "one objective"),
        ("Problem(minimize=1)", optihandle.SizeError, "no variables"),
        ("Problem(minimize=t * t).solve({x: c})", optihandle.UnsupportedError, "'x'.*not a variable"),
        ("Problem(minimize=t * t).solve()[x]", optihandle.UnsupportedError, "'x'.*not a variable"),
        ("Problem(minimize=t * t).solve().dual(t >= 0)", optihandle.UnsupportedError, "was given"),
        ("Problem(minimize=trace(P)).solve({P: A})", optihandle.MatrixError, "not symmetric"),
        ("Problem(minimize=K.sum()).solve({K: np.ones((3, 2))})", optihandle.ShapeError, r"\(3, 2\)"),
    ],
)
def test_mistake_is_named(statement, error, words):
    names = {"P": symmetric(4, "P"), "K": matrix(2, 3, "K"), "x": vector(4, "x"), "t": scalar("t")}
    with pytest.raises(error, match=words):
        eval(statement, globals() | names | {"diag": diag, "trace": trace, "pickle": pickle})
