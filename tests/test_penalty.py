"""The penalty method on convex problems: planted solutions, certificates, starts, limits and options."""

from dataclasses import replace

import numpy as np
import pytest

import optihandle
from known_models import QP_X, qp
from planted import (
    assert_proves_infeasible,
    assert_proves_unbounded,
    assert_solves,
    made_infeasible,
    made_unbounded,
    planted,
)

KINDS = {
    "qp": planted,
    "lp": lambda seed: planted(seed, rank=0),
    "degenerate": lambda seed: planted(seed, degenerate=0.5),
    "degenerate lp": lambda seed: planted(seed, rank=0, degenerate=0.5),
    "badly scaled": lambda seed: planted(seed).rescaled(np.random.default_rng(seed), 4),
    "repeated rows": lambda seed: planted(seed).with_repeated_rows(np.random.default_rng(seed)),
    "repeated variables": lambda seed: planted(seed).with_repeated_variables(np.random.default_rng(seed)),
}


def solve(handle, *start, **options):
    return handle.solve(*start, method="penalty", check=False, **options)


def newton_steps(result):
    return sum(record.inner_steps for record in result.history)


def planted_sdp(seed, degenerate=False, decades=0):
    """A handle with blocks, bounds and an equality round an exact KKT point, and its optimal value."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 15)
    x, scales = rng.normal(size=n), 10 ** rng.uniform(-decades, decades, n)
    row, z = rng.normal(size=n), rng.random(n) * (rng.random(n) < 0.3)
    handle, c = optihandle.Handle(n), rng.normal() * row + z
    for order in rng.integers(2, 16, size=rng.integers(1, 4)):
        A = rng.normal(size=(n, order, order))
        A += A.transpose(0, 2, 1)
        basis, rank = np.linalg.qr(rng.normal(size=(order, order)))[0], rng.integers(1, order)
        inside, outside = basis[:, :rank], basis[:, rank + degenerate :]
        c += np.tensordot(A, inside @ inside.T)
        size = 10 ** rng.uniform(-decades, decades)
        constant = np.tensordot(x, A, 1) - outside @ outside.T
        handle.add_matrix_inequality(size * constant, size * A * scales[:, None, None])
    root = rng.normal(size=(n, seed % 2))
    H = root @ root.T
    handle.set_quadratic_objective(H * np.outer(scales, scales), (c - H @ x) * scales)
    handle.set_bounds((x - (z == 0)) / scales)
    handle.set_linear_constraints([row * scales], row @ x, row @ x)
    return handle, c @ x - 0.5 * x @ H @ x


def test_example_takes_at_most_31_newton_steps():
    result = solve(qp())
    assert result.x == pytest.approx(QP_X, abs=1e-6)
    assert 0 < newton_steps(result) <= 31


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_interior_on_planted_qps(kind, seed):
    problem = KINDS[kind](seed)
    result, other = solve(problem.handle()), problem.handle().solve(method="interior")
    assert_solves(problem, result)
    assert (result.method, other.method) == ("penalty", "interior")
    assert result.objective == pytest.approx(other.objective, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", [{}, {"degenerate": True}, {"decades": 3}], ids=str)
@pytest.mark.parametrize("seed", range(15))
def test_agrees_with_interior_on_planted_sdps(kind, seed):
    handle, optimum = planted_sdp(seed, **kind)
    for method in ("penalty", "interior"):
        result = handle.solve(method=method)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(15))
def test_proves_infeasibility(seed):
    problem = made_infeasible(planted(seed), seed)
    assert_proves_infeasible(problem, solve(problem.handle()))


@pytest.mark.parametrize("seed", range(15))
def test_proves_unboundedness(seed):
    problem = made_unbounded(planted(seed), seed)
    assert_proves_unbounded(problem, solve(problem.handle()))


@pytest.mark.parametrize("density", ["dense", "sparse"])
@pytest.mark.parametrize("seed", range(5))
def test_either_storage_of_the_newton_matrix(density, seed):
    problem, (handle, optimum) = planted(seed, n=40), planted_sdp(seed)
    assert_solves(problem, solve(problem.handle(), hessian_density=density))
    assert solve(handle, hessian_density=density).objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)


def test_warm_start_saves_newton_steps_on_nearby_problems():
    cold = warm = 0
    for seed in range(10):
        problem = planted(seed, rank=40, n=30)
        nearby = replace(problem, c=problem.c * np.random.default_rng(seed).uniform(0.999, 1.001, 30))
        first, second = solve(nearby.handle()), solve(nearby.handle(), solve(problem.handle()))
        assert second.status == "optimal"
        assert second.objective == pytest.approx(first.objective, rel=1e-6)
        cold, warm = cold + newton_steps(first), warm + newton_steps(second)
    assert warm < 0.7 * cold


@pytest.mark.parametrize("seed", range(5))
def test_start_at_the_solution_of_an_sdp_takes_few_steps(seed):
    handle, _ = planted_sdp(seed)
    again = solve(handle, solve(handle))
    assert again.status == "optimal"
    assert newton_steps(again) <= 3


@pytest.mark.parametrize("size", [1, 1e6])
def test_any_start_leads_to_the_optimum(size):
    for seed in range(5):
        problem = planted(seed)
        assert_solves(problem, solve(problem.handle(), np.full(len(problem.c), size)))


def test_limits_and_callback_end_the_solve():
    handle, _ = planted_sdp(0)
    limited = solve(handle, max_iterations=2)
    assert (limited.status, limited.iterations) == ("iteration_limit", 2)
    assert solve(handle, max_iterations=0).iterations == 0
    assert solve(handle, time_limit=1e-9).status == "time_limit"
    stopped = solve(handle, callback=lambda iterate: iterate.iteration == 3)
    assert (stopped.status, stopped.iterations) == ("stopped", 3)
    assert max(record.inner_steps for record in solve(handle, max_inner_iterations=1).history) == 1


@pytest.mark.parametrize(
    "option",
    [
        {"initial_penalty": 100},
        {"initial_matrix_penalty": 1e3},
        {"min_penalty": 1e-2},
        {"min_matrix_penalty": 1e-2},
        {"penalty_update_speed": 40},
        {"inner_tolerance": 1e-6},
        {"multiplier_restriction": 0.7},
        {"matrix_multiplier_restriction": 0.6},
    ],
    ids=str,
)
def test_option_changes_the_path_but_not_the_answer(option):
    handle, optimum = planted_sdp(1)
    result = solve(handle, **option)
    assert result.history != solve(handle).history
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)


def test_log_has_a_line_for_each_iteration(capsys):
    result = solve(planted(0).handle(), verbose=True)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    logged = [(int(line[0]), int(line[-1])) for line in lines if len(line) == 7 and line[0].isdigit()]
    assert logged == [(record.iteration, record.inner_steps) for record in result.history]
