"""CVXPY's own solver tests, and models that reach the rest of the adapter."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from optihandle.adapters import CvxpySolver

cp = pytest.importorskip("cvxpy")
helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")

STANDARD = {
    "StandardTestLPs": "lp_0 lp_1 lp_2 lp_3 lp_4 lp_5 lp_6 lp_bound_attr",
    "StandardTestQPs": "qp_0 qp_parameter_update",
    "StandardTestSOCPs": "socp_0 socp_1 socp_2 socp_3ax0 socp_3ax1 socp_4 socp_bounds_attr",
    "StandardTestSDPs": "sdp_1min sdp_1max sdp_2 sdp_batched",
    "StandardTestInfeasibleProblems": "lp_ineq_constraints lp_eq_constraints soc psd_cone",
}


@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize(
    ("suite", "name"), [(s, name) for s, names in STANDARD.items() for name in names.split()]
)
def test_standard(suite, name):
    if (check := getattr(getattr(helpers, suite, None), f"test_{name}", None)) is None:
        pytest.skip("this release of CVXPY does not have the test")
    check(CvxpySolver())


@pytest.mark.skipif(not hasattr(helpers, "qp_bound_attr"), reason="this release of CVXPY lacks the case")
def test_variable_bounds_of_a_qp():
    # CVXPY's own `test_qp_bound_attr` first looks at a field that only its QP interface has.
    case = helpers.qp_bound_attr()
    case.solve(CvxpySolver())
    case.verify_objective(4)
    case.verify_primal_values(4)


@pytest.mark.parametrize("length", [1, 2, 16, 17, 300])
def test_second_order_cone_of_any_length(length):
    c, x = np.random.default_rng(length).normal(size=length), cp.Variable(length)
    ball = cp.SOC(cp.Constant(2), x)
    value = cp.Problem(cp.Maximize(c @ x), [ball]).solve(CvxpySolver())
    assert value == pytest.approx(2 * np.linalg.norm(c), rel=1e-6)
    assert_allclose(x.value, 2 * c / np.linalg.norm(c), atol=1e-4)
    assert_allclose(
        np.concatenate([np.ravel(part) for part in ball.dual_value]), [np.linalg.norm(c), *-c], atol=1e-4
    )


def test_rows_in_one_variable_become_bounds_and_keep_their_duals():
    x = cp.Variable(4, bounds=[-5, np.array([9, 9, 9, 1])])
    constraints = [2 * x[0] <= 2, x[0] <= 3, -4 * x[1] == 8, x[2] + x[3] <= 0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) - np.array([6, 0, 0, 10]) @ x + 7), constraints)
    assert problem.solve(CvxpySolver()) == pytest.approx(-2, abs=1e-5)
    assert_allclose(x.value, [1, -2, -1, 1], atol=1e-5)
    assert_allclose([c.dual_value for c in constraints], [2, 0, -1, 2], atol=1e-4)
    assert len(problem.solver_stats.extra_stats.duals.linear) == 1


@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.skipif(not hasattr(helpers.StandardTestSDPs, "test_sdp_batched"), reason="CVXPY has no stacks")
def test_duals_of_a_stack_of_matrices():
    C = np.random.default_rng(0).normal(size=(2, 3, 3))
    C += C.transpose(0, 2, 1)
    t = cp.Variable(2)
    stack = cp.multiply(cp.reshape(t, (2, 1, 1), order="C"), np.eye(3)[None]) - C >> 0
    cp.Problem(cp.Minimize(cp.sum(t)), [stack]).solve(CvxpySolver())
    values, vectors = np.linalg.eigh(C)
    assert_allclose(t.value, values[:, -1], atol=1e-5)
    assert_allclose(stack.dual_value, [np.outer(v, v) for v in vectors[:, :, -1]], atol=1e-4)


def test_lovasz_theta_of_a_cycle_is_solved_through_its_dual(capsys):
    n = 31
    X = cp.Variable((n, n), symmetric=True)
    constraints = [X >> 0, cp.trace(X) == 1, *(X[i, (i + 1) % n] == 0 for i in range(n))]
    theta = n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n))
    problem = cp.Problem(cp.Maximize(cp.sum(X)), constraints)
    assert problem.solve(CvxpySolver(verbose=True)) == pytest.approx(theta, rel=1e-6)
    assert f"solving the dual: {n + 1} variables" in capsys.readouterr().out
    assert constraints[1].dual_value == pytest.approx(theta, rel=1e-6)
    assert np.linalg.eigvalsh(constraints[0].dual_value)[0] > -1e-7


def test_complex_semidefinite_program():
    H, X = np.array([[2, 1j], [-1j, 2]]), cp.Variable((2, 2), hermitian=True)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(H @ X))), [X >> 0, cp.trace(X) == 1])
    assert problem.solve(CvxpySolver()) == pytest.approx(1, abs=1e-6)


def test_options_statuses_and_statistics(capsys):
    problem = helpers.lp_5().prob
    problem.solve(CvxpySolver(method="penalty"), verbose=True, use_quad_obj=False)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.extra_stats.method) == ("OPTIHANDLE", "penalty")
    assert stats.num_iters > 1 and stats.solve_time > 0
    assert "optimality" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(CvxpySolver(max_iterations=50), max_iterations=1)
    assert problem.status == cp.USER_LIMIT


def test_unsupported_models_are_refused():
    for objective in cp.abs(cp.Variable(integer=True)), cp.exp(cp.Variable()):
        with pytest.raises(cp.SolverError):
            cp.Problem(cp.Minimize(objective)).solve(CvxpySolver())


def test_importing_imports_no_optional_library():
    script = (
        "import sys, optihandle.expressions, optihandle.nag;"
        "from optihandle.adapters import CvxpySolver, scipy_method;"
        "print(*{'cvxpy', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
