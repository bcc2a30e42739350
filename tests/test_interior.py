"""LPs and convex QPs by the interior-point method, with presolve and certificates."""

from dataclasses import replace

import numpy as np
import pytest

import optihandle
from planted import (
    Qp,
    assert_proves_infeasible,
    assert_proves_unbounded,
    assert_solves,
    made_infeasible,
    made_unbounded,
    planted,
)

LP_AND_QP = pytest.mark.parametrize("rank", [0, None], ids=["lp", "qp"])


def solve(problem, **options):
    return problem.handle().solve(method="interior", check=False, **options)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("degenerate", [0.0, 0.5])
@LP_AND_QP
def test_planted_solution_is_found(rank, degenerate, presolve):
    for seed in range(100):
        problem = planted(seed, rank, degenerate)
        assert_solves(problem, solve(problem, presolve=presolve))


@LP_AND_QP
def test_badly_scaled_problem_is_solved(rank):
    for seed in range(100):
        problem = planted(seed, rank, 0.2).rescaled(np.random.default_rng(seed), decades=4)
        assert_solves(problem, solve(problem))


@pytest.mark.parametrize("decades", [0, 3])
@LP_AND_QP
def test_infeasible_problem_gets_a_farkas_vector(rank, decades):
    for seed in range(60):
        problem = made_infeasible(planted(seed, rank), seed).rescaled(np.random.default_rng(seed), decades)
        assert_proves_infeasible(problem, solve(problem))


@pytest.mark.parametrize("decades", [0, 3])
@LP_AND_QP
def test_unbounded_problem_gets_a_ray_and_a_feasible_point(rank, decades):
    for seed in range(60):
        problem = made_unbounded(planted(seed, rank), seed).rescaled(np.random.default_rng(seed), decades)
        assert_proves_unbounded(problem, solve(problem))


def test_infeasible_problem_with_a_ray_is_infeasible():
    for seed in range(30):
        problem = made_infeasible(planted(seed, 0), seed)
        problem = problem.with_variables([-1], np.zeros(len(problem.B)))
        assert_proves_infeasible(problem, solve(problem))


def test_solution_far_from_the_data_is_not_called_infeasible():
    n = 10  # x₀ ≥ 1 and xₖ₊₁ ≥ 10·xₖ
    B, free = np.eye(n) - 10 * np.eye(n, k=-1), np.full(n, np.inf)
    problem = Qp(np.zeros((n, n)), np.eye(n)[-1], B, np.eye(n)[0], free, -free, free, 1e9)
    assert_solves(problem, solve(problem, presolve=False))


@pytest.mark.parametrize("seed", range(5))
def test_fit_with_limited_curvature_does_not_creep(seed):
    n = 400
    t, limit = np.linspace(0, 1, n), 3 / n**2
    data = np.sin(4 * t) + 3 * t**2 + 0.2 * np.random.default_rng(seed).normal(size=n)
    B = np.diff(np.eye(n), 2, axis=0)
    handle = optihandle.Handle(n)
    handle.set_quadratic_objective(np.eye(n), -data)
    handle.set_linear_constraints(B, -limit, limit)
    result = handle.solve()
    x, y = result.x, result.duals.linear
    assert abs(B @ x).max() <= limit + 1e-9
    assert abs(x - data - B.T @ y).max() <= 1e-7 * (1 + abs(y).max())
    assert limit * abs(y).sum() + y @ B @ x <= 1e-7 * (1 + abs(result.objective))
    assert result.iterations <= 15


def test_message_names_the_conflict(tmp_path):
    path = tmp_path / "plan.mps"
    path.write_text(
        "ROWS\n N cost\n G demand\n L spare\nCOLUMNS\n north cost 1 demand 1\n north spare 1\n"
        " south cost 1 demand 1\nRHS\n r demand 10 spare 50\nBOUNDS\n UP b north 3\n UP b south 4\nENDATA\n"
    )
    message = optihandle.read(path).solve(check=False).message
    assert "row 'demand'" in message and "upper bound of variable 'south'" in message
    assert "spare" not in message


@pytest.mark.parametrize(
    "H", [[[1, 2], [2, 1]], [[0, 1], [1, 0]], [[1e6, 0], [0, -1e-6]], [[1, 1], [1, 1 - 1e-7]]]
)
def test_indefinite_objective_goes_to_penalty(H):
    handle = optihandle.Handle(2)
    handle.set_quadratic_objective(H, [1, -1])
    handle.set_bounds(-1, 1)
    with pytest.raises(optihandle.OptiHandleError, match="indefinite"):
        handle.solve(method="interior")
    result = handle.solve()
    assert (result.method, result.is_global) == ("penalty", False)


@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e160])
def test_convexity_does_not_depend_on_the_scale(scale):
    def solved(corner):
        handle = optihandle.Handle(2)
        handle.set_quadratic_objective(scale * np.array([[1, 2], [2, corner]]))
        handle.set_bounds(-1, 1)
        return handle.solve(check=False)

    assert solved(corner=5).is_global and not solved(corner=1).is_global


def test_singular_objective_is_convex():
    result = planted(3, rank=2, n=30).handle().solve()
    assert (result.method, result.is_global) == ("interior", True)


def test_maximum_has_multipliers_that_balance_the_users_gradient():
    problem = planted(5)
    result = replace(problem, H=-problem.H, c=-problem.c).handle().solve(task="maximize")
    assert result.objective == pytest.approx(-problem.optimum, rel=1e-6)
    forces = problem.B.T @ result.duals.linear + result.duals.bounds
    np.testing.assert_allclose(forces, -problem.H @ result.x - problem.c, atol=1e-5)


@pytest.mark.parametrize("rank", [3, 60])
def test_warm_start_saves_iterations_on_a_nearby_problem(rank):
    cold = warm = 0
    for seed in range(20):
        problem = planted(seed, rank, n=60, m=40)
        handle = replace(problem, lower=problem.lower.clip(-10), upper=problem.upper.clip(None, 10)).handle()
        nearby = handle.updated(c=problem.c * (1 + 1e-3 * np.random.default_rng(seed).normal(size=60)))
        afresh, resumed = nearby.solve(), nearby.solve(handle.solve())
        assert resumed.objective == pytest.approx(afresh.objective, rel=1e-6, abs=1e-6)
        cold, warm = cold + afresh.iterations, warm + resumed.iterations
    assert warm < 0.8 * cold


@pytest.mark.parametrize(
    "limit, status", [({"max_iterations": 1}, "iteration_limit"), ({"time_limit": 1e-9}, "time_limit")]
)
def test_a_limit_returns_the_iterate(limit, status):
    result = solve(planted(1, n=30, m=30), **limit)
    assert str(result.status) == status and np.isfinite(result.x).all()
