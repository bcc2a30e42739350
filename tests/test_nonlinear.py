"""The nonlinear method's answers, by known values and by the optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

import optihandle
from optihandle import Handle

#: How many orders of derivatives the solver is given.
each_order = pytest.mark.parametrize("order", [2, 1, 0])


def build(n, order=2, f=None, g=None, lower=None, upper=None, bounds=None):
    """`f` and `g` each list a function and its two derivatives. `g`'s second takes the weights."""
    handle = Handle(n)
    if bounds:
        handle.set_bounds(*bounds)
    if f:
        handle.set_nonlinear_objective(f[0], f[1] if order else None)
    if g:
        handle.set_nonlinear_constraints(g[0], lower, upper, g[1] if order else None)
    if order == 2:
        handle.set_lagrangian_hessian(lambda x, s, w: (s * f[2](x) if f else 0) + (g[2](x, w) if g else 0))
    return handle


def scaled(functions, factor):
    return [lambda *a, function=function: factor * np.asarray(function(*a)) for function in functions]


def distance_to(*centre):
    return lambda x: (x - centre) @ (x - centre), lambda x: 2 * (x - centre), lambda x: 2 * np.eye(len(x))


ROSENBROCK = rosen, rosen_der, rosen_hess
SPHERE = lambda x: [x @ x], lambda x: [2 * x], lambda x, w: 2 * w[0] * np.eye(len(x))


def hs73(order, cost=(24.55, 26.75, 39, 40.5)):
    a, d = np.array([12, 11.9, 41.8, 52.1]), np.array([0.28, 0.19, 20.5, 0.62])

    def root(x):
        return np.sqrt(d @ x**2)

    g = (
        lambda x: [a @ x - 1.645 * root(x)],
        lambda x: [a - 1.645 * d * x / root(x)],
        lambda x, w: -1.645 * w[0] * (np.diag(d) / root(x) - np.outer(d * x, d * x) / root(x) ** 3),
    )
    handle = build(4, order, g=g, lower=[21], bounds=(0, None))
    handle.set_linear_objective(cost)
    handle.set_linear_constraints([[2.3, 5.6, 11.1, 1.3], [1, 1, 1, 1]], [5, 1], [np.inf, 1])
    return handle


@each_order
def test_hs73_with_its_multipliers(order):
    result = hs73(order).solve(np.ones(4))
    assert (result.status, result.method, result.is_global) == ("optimal", "nonlinear", False)
    assert result.objective == pytest.approx(29.894378, abs=3e-6)
    assert_allclose(result.x, [0.6355216, 0, 0.3127019, 0.05177655], atol=1e-5)
    assert_allclose(result.duals.bounds, [0, 0.2433326, 0, 0], atol=2e-5)
    assert_allclose(result.duals.linear, [0.5803551, 18.37124], rtol=1e-5)
    assert_allclose(result.duals.nonlinear, [0.4105411], rtol=1e-5)


@each_order
@pytest.mark.parametrize("seed", range(12))
def test_answers_meet_the_optimality_conditions(seed, order):
    rng = np.random.default_rng(seed)
    n, m = 7, 4
    Q, A, B = rng.normal(size=(m, n, n)), rng.normal(size=(m, n)), rng.normal(size=(2, n))
    Q, c, inside = 0.1 * (Q + Q.transpose(0, 2, 1)), 3 * rng.normal(size=n), rng.uniform(-1, 1, n)
    f = lambda x: np.sum(np.cosh(x)) + c @ x, lambda x: np.sinh(x) + c, lambda x: np.diag(np.cosh(x))
    g = lambda x: 0.5 * Q @ x @ x + A @ x, lambda x: Q @ x + A, lambda x, w: np.tensordot(w, Q, 1)
    lower, upper = g[0](inside) - [0, 1, np.inf, 0.5], g[0](inside) + [0, 1, 0.5, np.inf]
    handle = build(n, order, f, g, lower, upper, (-1.5, 1.5))
    handle.set_linear_constraints(B, B @ inside - [0, 1], B @ inside)
    result = handle.solve()
    x, duals = result.x, result.duals
    assert abs(f[1](x) - duals.bounds - duals.linear @ B - duals.nonlinear @ g[1](x)).max() < 1e-5
    for value, low, high, multiplier in [
        (x, -1.5, 1.5, duals.bounds),
        (B @ x, B @ inside - [0, 1], B @ inside, duals.linear),
        (g[0](x), lower, upper, duals.nonlinear),
    ]:
        assert abs(value - value.clip(low, high)).max() < 1e-6
        bound = np.where(multiplier > 0, low, np.where(multiplier < 0, high, value))
        assert abs(multiplier * (value - bound)).max() < 1e-5


@each_order
@pytest.mark.parametrize("objective_factor", [1e-10, 1, 1e10])
@pytest.mark.parametrize("row_factor", [1e-10, 1, 1e10])
def test_scaling_changes_nothing(order, objective_factor, row_factor):
    f, g = scaled(distance_to(3, 4), objective_factor), scaled(SPHERE, row_factor)
    result = build(2, order, f, g, upper=[row_factor]).solve([2, -1])
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)
    assert result.duals.nonlinear[0] == pytest.approx(-4 * objective_factor / row_factor, rel=1e-5, abs=0)


@pytest.mark.parametrize("order", [2, 1])
@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_scaled_rosenbrock(order, factor):
    assert_allclose(build(2, order, scaled(ROSENBROCK, factor)).solve([-1.2, 1]).x, 1, atol=1e-4)


def test_a_constant_in_the_objective_hides_nothing():
    value, *derivatives = distance_to(0.3, 2)
    result = build(2, 2, (lambda x: 1e12 + value(x), *derivatives), bounds=(0, 1)).solve()
    assert_allclose(result.x, [0.3, 1], atol=1e-6)


def test_a_gentle_slope_along_a_large_variable_is_not_optimal():
    s = np.array([1, 1e-9])
    f = lambda x: np.sum((s * x - 2) ** 2), lambda x: 2 * s * (s * x - 2), lambda x: np.diag(2 * s**2)
    assert_allclose(build(2, 2, f).solve([2, 1e9]).x, [2, 2e9], rtol=1e-6)


@each_order
def test_fixed_variables(order):
    result = build(3, order, distance_to(3, 4, 5), SPHERE, None, [5], ([-9, -9, 2], [9, 9, 2])).solve()
    assert result.x[2] == 2
    assert_allclose(result.x[:2], [0.6, 0.8], atol=1e-6)
    if order:
        assert result.duals.bounds[2] == pytest.approx(-6 + 4 * 4, abs=1e-4)


@pytest.mark.parametrize(("limit", "status"), [(6, "optimal"), (4, "locally_infeasible")])
def test_all_variables_fixed(limit, status):
    result = build(2, 2, ROSENBROCK, SPHERE, None, [limit], ([1, 2], [1, 2])).solve(check=False)
    assert (result.status, result.objective) == (status, 100)


@each_order
def test_dependent_equalities(order):
    a = np.array([1, 2, -1])
    g = lambda x: a * (x @ x), lambda x: np.outer(a, 2 * x), lambda x, w: 2 * (w @ a) * np.eye(2)
    result = build(2, order, distance_to(3, 4), g, a, a).solve([1, -2])
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)
    assert result.duals.nonlinear @ a == pytest.approx(-4, abs=1e-5)


@each_order
def test_more_equalities_than_variables(order):
    posts = np.array([[0, 0], [5, 0], [0, 5], [4, 6], [-3, 1]])
    g = lambda x: ((x - posts) ** 2).sum(1), lambda x: 2 * (x - posts), lambda x, w: 2 * w.sum() * np.eye(2)
    ranges = g[0](np.array([1, 2]))
    assert_allclose(build(2, order, ROSENBROCK, g, ranges, ranges).solve([4, -3]).x, [1, 2], atol=1e-6)


def test_a_row_without_bounds_is_ignored():
    result = build(2, 2, ROSENBROCK, SPHERE, [-np.inf], [np.inf]).solve([-1.2, 1])
    assert_allclose(result.x, 1, atol=1e-6)
    assert result.duals.nonlinear[0] == 0


@each_order
def test_rows_that_no_variable_moves_may_sit_on_their_limits(order):
    handle = build(3, order, distance_to(3, 4, 0), SPHERE, None, [1.01], ([-9, -9, 0.1], [9, 9, 0.1]))
    handle.set_linear_constraints([[0, 0, 0], [0, 0, 3]], [0, -np.inf], [np.inf, 0.3])
    result = handle.solve()
    assert_allclose(result.x, [0.6, 0.8, 0.1], atol=1e-6)
    assert_allclose(result.duals.linear, 0, atol=1e-9)


@each_order
def test_a_start_where_the_jacobian_vanishes(order):
    result = build(2, order, g=SPHERE, lower=[4], upper=[4]).solve()
    assert result.x @ result.x == pytest.approx(4, abs=1e-6)


def test_restoration_gets_past_the_example_of_waechter_and_biegler():
    g = lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5], lambda x: [[2 * x[0], -1, 0], [1, 0, -1]]
    handle = build(3, 2, None, (*g, lambda x, w: np.diag([2 * w[0], 0, 0])), 0, 0, ([-np.inf, 0, 0], None))
    handle.set_linear_objective([1, 0, 0])
    assert_allclose(handle.solve([-2, 3, 1]).x, [1, 0, 0.5], atol=1e-6)


@each_order
def test_leaves_a_saddle_point(order):
    f = (
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        lambda x: np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
    )
    assert_allclose(abs(build(2, order, f).solve([1, 0]).x), [0, 1], atol=1e-6)


@pytest.mark.parametrize(("n", "order"), [(2, 2), (300, 2), (20, 1), (3, 0)])
def test_leaves_the_maximum_on_a_sphere(n, order):
    handle = build(n, order, g=SPHERE, lower=[1], upper=[1])
    handle.set_linear_objective(np.eye(n)[0])
    assert handle.solve(np.eye(n)[0]).objective == pytest.approx(-1, abs=1e-6)


def test_leaves_the_centre_of_a_concave_box():
    handle = Handle(3)
    handle.set_quadratic_objective(-np.eye(3))
    handle.set_bounds(-1, 1)
    result = handle.solve(method="nonlinear")
    assert result.objective == pytest.approx(-1.5, abs=1e-6)
    assert not result.is_global


@each_order
def test_maximize(order):
    f = scaled(distance_to(3, 4), -1)
    result = build(2, order, f, SPHERE, upper=[1]).solve(task="maximize")
    assert result.objective == pytest.approx(-16) == result.history[-1].objective
    assert_allclose(f[1](result.x), result.duals.nonlinear * 2 * result.x, rtol=1e-5)


def test_feasible_point_leaves_the_objective_alone():
    def never(x):
        raise AssertionError

    result = build(2, 1, (never, never), SPHERE, [2], [3]).solve([5, 5], task="feasible point")
    assert 2 - 1e-6 <= result.x @ result.x <= 3 + 1e-6


@each_order
def test_quadratic_objective_under_nonlinear_constraints(order):
    handle = build(2, order, g=SPHERE, upper=[1])
    handle.set_quadratic_objective(2 * np.eye(2), [-6, -8], 25)
    assert handle.solve().objective == pytest.approx(16, abs=1e-5)


@pytest.mark.parametrize("n", [8, 200])
def test_agrees_with_the_interior_method(n):
    rng = np.random.default_rng(n)
    root, B = rng.normal(size=(n // 2, n)), rng.normal(size=(n // 2, n))
    handle = Handle(n)
    handle.set_quadratic_objective(root.T @ root, rng.normal(size=n))
    handle.set_bounds(-1, 1)
    handle.set_linear_constraints(B, np.where(np.arange(n // 2) % 2, 0.1, -1), 0.1)
    result = handle.solve(method="nonlinear")
    assert result.is_global
    assert result.objective == pytest.approx(handle.solve().objective, rel=1e-6)


@each_order
def test_locally_infeasible(order):
    handle = build(2, order, ROSENBROCK, SPHERE, upper=[1], bounds=(2, None))
    with pytest.raises(optihandle.LocallyInfeasibleError) as caught:
        handle.solve([5, 7])
    assert_allclose(caught.value.result.x, 2, atol=1e-3)


def test_contradictory_linear_rows_are_proved_infeasible():
    handle = build(2, 2, ROSENBROCK, SPHERE, upper=[9])
    handle.set_linear_constraints([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1])
    result = handle.solve(check=False)
    assert result.status == "infeasible"
    assert result.certificate.linear[0] == pytest.approx(-result.certificate.linear[1])
    assert result.certificate.linear[0] > 0


@each_order
def test_diverging_iterates_are_reported(order):
    with pytest.raises(optihandle.StalledError, match="diverge"):
        build(1, order, (lambda x: -x[0], lambda x: [-1], lambda x: np.zeros((1, 1)))).solve()


@each_order
def test_growing_gradients_hide_no_slope_along_a_row(order):
    """On the row, x² − y² is x − y."""
    f = lambda x: x[0] ** 2 - x[1] ** 2, lambda x: [2, -2] * x, lambda x: np.diag([2, -2])
    handle = build(2, order, f)
    handle.set_linear_constraints([[1, 1]], 1, 1)
    assert handle.solve([-1, 1e3], check=False).status in ("stalled", "iteration_limit")


def test_a_slowly_diverging_objective_is_not_called_nearly_optimal():
    with pytest.raises(optihandle.StalledError, match="diverge"):
        build(1, 1, (lambda x: 1e4 - np.log(x[0]), lambda x: -1 / x), bounds=(1, None)).solve()


def test_contradictory_linear_rows_are_found_when_the_iterates_run_off():
    handle = build(3, 1, (lambda x: -x.sum(), lambda x: -np.ones(3)))
    handle.set_linear_constraints([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], [1, 0, 0], None)
    result = handle.solve(check=False)
    assert result.status == "infeasible"
    assert_allclose(result.certificate.linear, 1, rtol=1e-6)
    assert "row 0" in result.message


def test_circling_round_a_jump_ends_long_before_the_iteration_limit():
    """Problem 87 of Hock and Schittkowski, whose prices jump."""
    a, b = 131.078, 1.48577
    d, e = 0.90798 / a * np.cos(1.47588), 0.90798 / a * np.sin(1.47588)

    def prices(x):
        return np.array([30 + (x[0] >= 300), 28 + (x[1] >= 100) + (x[1] >= 200), 0, 0, 0, 0])

    def flows(x):
        product, squares = x[2] * x[3] / a, x[2:4] ** 2
        angles = b + np.array([-x[5], x[5]])
        active, reactive = d * squares - product * np.cos(angles), e * squares - product * np.sin(angles)
        return np.r_[active + [300, 0] - x[:2], reactive + [200, -x[4]]]

    bounds = [0, 0, 340, 340, -1000, 0], [400, 1000, 420, 420, 1e4, 0.5236]
    handle = build(6, 1, (lambda x: prices(x) @ x, prices), (flows, None), 0, 0, bounds)
    result = handle.solve([107.8, 196.3, 373.8, 420, 21.3, 0.153], check=False)
    assert result.status == "stalled"
    assert result.iterations < 1500


def test_unbounded_lp_gets_a_ray():
    handle = Handle(2)
    handle.set_linear_objective([-1, 0])
    handle.set_linear_constraints([[1, -1]], None, 1)
    result = handle.solve(method="nonlinear", check=False)
    assert result.status == "unbounded"
    assert result.certificate[1] >= result.certificate[0] - 1e-7 > 0


@each_order
def test_an_unbounded_objective_is_never_optimal(order):
    f = (
        lambda x: (x[0] - x[1]) ** 2 - x[0],
        lambda x: np.array([2 * (x[0] - x[1]) - 1, 2 * (x[1] - x[0])]),
        lambda x: np.array([[2, -2], [-2, 2]]),
    )
    result = build(2, order, f).solve(check=False)
    assert result.status in ("stalled", "iteration_limit")
    assert result.objective < -1e4


@pytest.mark.parametrize("order", [2, 1])
def test_warm_starts(order):
    handle, nearby = hs73(order), hs73(order, (24.6, 26.8, 39, 40.4))
    first, cold = handle.solve(np.ones(4)), nearby.solve(np.ones(4))
    assert handle.solve(first).iterations == 0
    warm = nearby.solve(first)
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.iterations < cold.iterations


def test_a_start_at_the_minimum_ends_at_once():
    handle = build(5, 2, ROSENBROCK)
    assert handle.solve(handle.solve(np.zeros(5)).x).iterations == 0


def test_limits_return_the_best_iterate():
    handle = build(2, 2, ROSENBROCK)
    result = handle.solve([-1.2, 1], max_iterations=5, check=False)
    assert (result.status, result.iterations) == ("iteration_limit", 5)
    assert result.objective == min(record.objective for record in result.history) == rosen(result.x)
    assert handle.solve([-1.2, 1], time_limit=1e-9, check=False).status == "time_limit"
    assert handle.solve([-1.2, 1], callback=lambda *_: True, check=False).status == "stopped"


def test_log_and_history(capsys):
    result = hs73(2).solve(np.ones(4), verbose=True)
    assert [record.iteration for record in result.history] == list(range(result.iterations + 1))
    assert "1 nonlinear constraints" in capsys.readouterr().out


@each_order
def test_the_same_input_gives_the_same_bits(order):
    handle = hs73(order)
    assert handle.solve().x.tobytes() == handle.solve().x.tobytes() == hs73(order).solve().x.tobytes()


@each_order
def test_a_long_sparse_chain(order):
    """Steer x' = u − x³ toward 1 in Euler steps."""
    steps = 1500
    h, k = 3 / steps, np.arange(steps)
    pattern = np.tile(k, 3), np.r_[k + 1, k, steps + 1 + k]
    target = np.r_[np.ones(steps + 1), np.zeros(steps)]
    handle = Handle(2 * steps + 1)
    handle.set_quadratic_objective((np.full(len(target), h), (np.arange(len(target)),) * 2), -h * target)
    handle.set_bounds(np.r_[0, np.full(2 * steps, -2)], np.r_[0, np.full(steps, 2), np.full(steps, 0.5)])

    def dynamics(z):
        return np.diff(z[: steps + 1]) - h * (z[steps + 1 :] - z[:steps] ** 3)

    def jacobian(z):
        return np.r_[np.ones(steps), 3 * h * z[:steps] ** 2 - 1, np.full(steps, -h)]

    handle.set_nonlinear_constraints(dynamics, 0, 0, jacobian if order else None, pattern)
    if order == 2:
        handle.set_lagrangian_hessian(lambda z, sigma, w: 6 * h * w * z[:steps], (k, k))
    result = handle.solve()
    z, y = result.x, result.duals.nonlinear
    pull = np.bincount(pattern[1], jacobian(z) * y[pattern[0]])
    assert abs(dynamics(z)).max() < 1e-8
    assert abs(h * (z - target) - pull - result.duals.bounds)[1:].max() < 1e-7
    assert z[steps + 1] == pytest.approx(0.5, abs=1e-3)
