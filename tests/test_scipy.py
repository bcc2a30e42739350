"""`scipy.optimize.minimize` with optihandle as its method."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

import optihandle
from optihandle.adapters import scipy_method


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "3-point"},
        {"jac": rosen_der, "hess": BFGS()},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "hess": lambda x: sp.csr_matrix(rosen_hess(x))},
        {"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"jac": rosen_der, "hessp": rosen_hess_prod},
    ],
)
def test_rosenbrock(derivatives):
    answer = minimize(rosen, [-1.2, 1], method=scipy_method, **derivatives)
    assert (answer.success, answer.status) == (True, 0)
    assert_allclose(answer.x, 1, atol=1e-4)
    assert answer.nfev >= answer.nit > 0
    assert (answer.nhev > 0) == callable(derivatives.get("hess", derivatives.get("hessp")))
    if callable(derivatives.get("jac")):
        assert_allclose(answer.jac, 0, atol=1e-5)


def product(x):
    return x.prod()


def product_hessian(x, v):
    return v[0] * (x.prod() / np.outer(x, x)) * (1 - np.eye(4))


def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def hs71_hessian(x):
    upper = np.zeros((4, 4))
    upper[0], upper[1:3, 3] = [x[3], x[3], x[3], x[0] + x[:3].sum()], x[0]
    return upper + upper.T


@pytest.mark.parametrize(
    ("bounds", "constraints", "sign"),
    [
        (
            [(1, 5), (1, None), (None, 5), (1, 5)],
            [
                {"type": "ineq", "fun": lambda x, least: product(x) - least, "args": (25,)},
                {"type": "EQ", "fun": lambda x: 40 - x @ x, "jac": lambda x: -2 * x},
            ],
            -1,
        ),
        (
            Bounds(1, 5),
            (
                NonlinearConstraint(product, 25, np.inf, lambda x: product(x) / x, product_hessian),
                NonlinearConstraint(
                    lambda x: x @ x,
                    40,
                    40,
                    lambda x: sp.csr_array([2 * x]),
                    lambda x, v: 2 * v[0] * sp.eye(4),
                ),
            ),
            1,
        ),
    ],
)
def test_hs71_in_both_styles(bounds, constraints, sign):
    answer = minimize(
        hs71, [1, 5, 5, 1], method=scipy_method, hess=hs71_hessian, bounds=bounds, constraints=constraints
    )
    assert answer.success and answer.fun == pytest.approx(17.0140173, abs=1e-5)
    assert_allclose(answer.x, [1, 4.743, 3.82115, 1.379408], atol=1e-4)
    assert_allclose(np.concatenate(answer.v), [-0.552294, sign * 0.161469, -1.087871, 0, 0, 0], atol=1e-4)


def test_args_and_multipliers_in_the_order_of_the_constraints():
    constraints = [
        LinearConstraint(sp.csr_array([[1.0, 0, 0]]), ub=1),
        NonlinearConstraint(lambda x: x[1:2] ** 2, -np.inf, 4),
        LinearConstraint([0, 0, 1], 7, 7),
    ]
    answer = minimize(
        lambda x, c: ((x - c) @ (x - c), 2 * (x - c)),
        np.zeros(3),
        (3,),
        scipy_method,
        True,
        constraints=constraints,
    )
    assert_allclose(answer.x, [1, 2, 7], atol=1e-5)
    assert_allclose(np.concatenate(answer.v), [4, 0.5, -8], atol=1e-4)


def test_callbacks_in_each_style():
    seen = []

    def stop_at_three(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    answer = minimize(rosen, [-1.2, 1], method=scipy_method, callback=seen.append)
    assert len(seen) == answer.nit
    assert_allclose(seen[-1], answer.x)
    for callback in stop_at_three, lambda xk, state: state.nit == 3:
        answer = minimize(rosen, [-1.2, 1], method=scipy_method, callback=callback)
        assert (answer.success, answer.status, answer.nit) == (False, 99, 3)


def test_options_and_failures(capsys):
    answer = minimize(rosen, [-1.2, 1], method=scipy_method, tol=1e-9, options={"maxiter": 2, "disp": 1})
    assert (answer.success, answer.status, answer.nit) == (False, 1, 2)
    assert "optimality" in capsys.readouterr().out
    answer = minimize(
        rosen, [0, 0], method=scipy_method, constraints={"type": "ineq", "fun": lambda x: -1 - x @ x}
    )
    assert (answer.success, answer.status) == (False, 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds: 3 limits"),
        ({"constraints": {"type": "le", "fun": sum}}, "constraint 0 has the type 'le'"),
        ({"constraints": [sum]}, "constraint 0 is no"),
        ({"options": {"tolerence": 1}}, "tolerance"),
    ],
)
def test_mistake_is_named(arguments, words):
    with pytest.raises(optihandle.OptiHandleError, match=words):
        minimize(rosen, [0, 0], method=scipy_method, **arguments)


def test_function_that_writes_to_x_does_not_move_the_other_constraints():
    def shifted(x):
        x -= 1
        return 5 - x[1]

    constraints = [{"type": "ineq", "fun": shifted}, {"type": "ineq", "fun": lambda x: 0.5 - x[0]}]
    answer = minimize(rosen, [0, 0], method=scipy_method, constraints=constraints)
    assert_allclose(answer.x, [0.5, 0.25], atol=1e-5)


@pytest.mark.parametrize(
    "limit",
    [
        lambda: {"bounds": zip([None, None], [0.5, None], strict=True)},
        lambda: {"bounds": [(None, np.array([0.5])), (-1, 1)]},
        lambda: {"bounds": [], "constraints": iter([{"type": "ineq", "fun": lambda x: 0.5 - x[0]}])},
        lambda: {"constraints": np.array([LinearConstraint([1, 0], ub=0.5)])},
    ],
)
def test_limits_in_any_iterable(limit):
    assert_allclose(minimize(rosen, [0, 0], method=scipy_method, **limit()).x, [0.5, 0.25], atol=1e-5)


def test_objective_that_is_a_vector_is_named():
    with pytest.raises(optihandle.ShapeError, match="the objective"):
        minimize(lambda x: x, [0, 0], method=scipy_method)
