"""Bilinear matrix inequalities and restarts, checked by known values and by the closed loops they give."""

import re

import numpy as np
import pytest

from optihandle import Handle


def random_plant(seed, states=4, inputs=2, outputs=2):
    """An unstable plant that some static gain stabilises."""
    rng = np.random.default_rng(seed)
    while True:
        closed = rng.normal(size=(states, states))
        closed -= (abscissa(closed) + 0.2) * np.eye(states)
        B, C = rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states))
        A = closed - B @ rng.normal(size=(inputs, outputs)) @ C
        if abscissa(A) > 0.1:
            return A, B, C


def abscissa(A):
    return np.linalg.eigvals(A).real.max()


class Feedback:
    """Minimise tr P subject to -(ÃᵀP + PÃ) ⪰ I and P ⪰ 0 with Ã = A + BKC. P comes first in x, then K."""

    def __init__(self, A, B, C, *, objective=True, gain_limit=None):
        self.A, self.B, self.C = A, B, C
        self.places = np.triu_indices(len(A))
        self.in_p = len(self.places[0])
        self.nvar = self.in_p + B.shape[1] * len(C)
        units = [self.unpack(unit) for unit in np.eye(self.nvar)]
        ps, ks = list(enumerate(P for P, _ in units))[: self.in_p], list(enumerate(units))[self.in_p :]
        self.handle = handle = Handle(self.nvar)
        block = handle.add_matrix_inequality(np.eye(len(A)), {i: -P @ A - A.T @ P for i, P in ps})
        halves = {(i, j): -P @ B @ K @ C for i, P in ps for j, (_, K) in ks}
        handle.add_bilinear_terms(block, {pair: half + half.T for pair, half in halves.items()})
        handle.add_matrix_inequality(np.zeros_like(A), dict(ps))
        if objective:
            handle.set_linear_objective([np.trace(P) for P, _ in units])
        if gain_limit is not None:
            limits = np.where(np.arange(self.nvar) < self.in_p, np.inf, gain_limit)
            handle.set_bounds(-limits, limits)

    def unpack(self, x):
        P = np.zeros_like(self.A)
        P[self.places] = x[: self.in_p]
        return P + np.triu(P, 1).T, x[self.in_p :].reshape(self.B.shape[1], -1)

    def closed(self, K):
        return self.A + self.B @ K @ self.C

    def cost(self, K):
        """The least tr P for this gain, from the Lyapunov equation."""
        closed, eye = self.closed(K), np.eye(len(self.A))
        assert abscissa(closed) < 0
        return eye.ravel() @ np.linalg.solve(np.kron(closed.T, eye) + np.kron(eye, closed.T), -eye.ravel())


def two_minima():
    """Minimise x subject to [y² - 2x² - y, xy - 2x; xy - 2x, 8 - x² - y²] ⪰ 0."""
    handle = Handle(2)
    handle.set_linear_objective([1, 0])
    block = handle.add_matrix_inequality(np.diag([0, -8]), {0: [[0, -2], [-2, 0]], 1: np.diag([-1, 0])})
    squares = {(0, 0): np.diag([-2, -1]), (1, 1): np.diag([1, -1])}
    handle.add_bilinear_terms(block, {(0, 1): [[0, 1], [1, 0]], **squares})
    return handle


def scalar_constraint(handle, side, linear, products):
    """Adds Σ products·xᵢxⱼ + Σ linear·xᵢ ≥ side."""
    block = handle.add_matrix_inequality([[side]], {i: [[value]] for i, value in linear.items()})
    handle.add_bilinear_terms(block, {pair: [[value]] for pair, value in products.items()})


LOWER, UPPER = (-1.2302012, 2.3987328), (-0.9386184, -1.7803293)


@pytest.mark.parametrize(("start", "minimum"), [((-1, 2), LOWER), ((0, 2), LOWER), ((0, -2), UPPER)])
def test_a_given_start_leads_to_its_own_minimum(start, minimum):
    result = two_minima().solve(start)
    assert result.x == pytest.approx(minimum, abs=1e-4)
    assert not result.is_global


@pytest.mark.parametrize("method", ["auto", "penalty"])
@pytest.mark.parametrize(("start", "starts"), [(None, None), ((0, -2), 16)])
def test_restarts_find_the_lower_minimum(method, start, starts):
    assert two_minima().solve(start, method=method, starts=starts).x == pytest.approx(LOWER, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_optimal_gain_is_a_local_minimum_of_the_true_cost(seed):
    model = Feedback(*random_plant(seed), gain_limit=5)
    result = model.handle.solve(starts=6)
    K = model.unpack(result.x)[1]
    assert result.objective == pytest.approx(model.cost(K), rel=1e-5)
    nearby = np.clip(K + 1e-2 * np.random.default_rng(0).normal(size=(20, *K.shape)), -5, 5)
    assert min(map(model.cost, nearby)) >= result.objective * (1 - 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_without_an_objective_the_gain_stabilises(seed):
    model = Feedback(*random_plant(seed, states=5), objective=False)
    assert abscissa(model.closed(model.unpack(model.handle.solve().x)[1])) < 0


@pytest.mark.parametrize("seed", range(3))
def test_state_coordinates_do_not_decide_whether_a_gain_is_found(seed):
    A, B, C = random_plant(seed)
    T = np.linalg.qr(np.random.default_rng(seed).normal(size=A.shape))[0] * np.logspace(-1, 1, len(A))
    model = Feedback(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, objective=False)
    assert abscissa(A + B @ model.unpack(model.handle.solve().x)[1] @ C) < 0


def stiff_plant(seed, modes=6):
    """Lightly damped oscillators whose frequencies span a factor of 300."""
    rng = np.random.default_rng(seed)
    A = np.zeros((2 * modes, 2 * modes))
    for k, w in enumerate(np.geomspace(1, 300, modes)):
        A[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = [[0, 1], [-w * w, -1e-3 * w]]
    return A, rng.normal(size=(2 * modes, 2)), rng.normal(size=(2, 2 * modes))


@pytest.mark.parametrize("seed", range(3))
def test_a_gain_that_stabilises_already_is_kept_while_a_feasible_point_is_sought(seed):
    A, B, C = stiff_plant(seed)
    K = np.random.default_rng(seed).normal(size=(2, 2))
    model = Feedback(A - B @ K @ C, B, C, objective=False)
    result = model.handle.solve(np.r_[np.zeros(model.in_p), K.ravel()], starts=1)
    P, kept = model.unpack(result.x)
    assert kept == pytest.approx(K, rel=1e-12)
    assert np.linalg.eigvalsh(A.T @ P + P @ A).max() <= -1 + 1e-6
    assert sum(line.inner_steps for line in result.history) < 150


def test_a_plant_that_no_gain_stabilises_is_locally_infeasible():
    double_integrator = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
    assert Feedback(*double_integrator).handle.solve(check=False, starts=4).status == "locally_infeasible"


def test_an_infimum_that_is_not_attained_ends_with_a_feasible_point():
    handle = Handle(2)
    handle.set_linear_objective([1, 0])
    handle.set_bounds(0, None)
    scalar_constraint(handle, 1, {}, {(0, 1): 1})
    result = handle.solve(check=False)
    assert result.status in ("optimal", "inaccurate", "stalled")
    assert result.x.prod() >= 1
    assert result.objective < 1e-5


def test_equalities_rows_and_a_quadratic_objective_have_their_multipliers():
    # The point nearest to the origin with xy ≥ 2, x = 2y (stated twice) and z - x ≥ 1 is (2, 1, 3).
    handle, B = Handle(3), np.array([[1, -2, 0], [-2, 4, 0], [-1, 0, 1]])
    handle.set_quadratic_objective(np.eye(3))
    handle.set_bounds([0, -np.inf, -np.inf], 10)
    handle.set_linear_constraints(B, [0, 0, 1], [0, 0, np.inf])
    scalar_constraint(handle, 2, {}, {(0, 1): 1})
    result = handle.solve()
    (x, y, _), duals = result.x, result.duals
    assert result.x == pytest.approx([2, 1, 3], abs=1e-5)
    forces = duals.bounds + B.T @ duals.linear + duals.matrix[0].item() * np.array([y, x, 0])
    assert forces == pytest.approx(result.x, abs=1e-5)


def test_products_that_do_not_split_into_two_groups():
    handle = Handle(3)
    handle.set_linear_objective([1, 1, 1])
    handle.set_bounds(0, None)
    scalar_constraint(handle, 3, {}, {(0, 1): 1, (0, 2): 1, (1, 2): 1})
    assert handle.solve().objective == pytest.approx(3, abs=1e-5)


def test_an_indefinite_objective_leaves_the_saddle_point_at_its_start():
    handle = Handle(2)
    handle.set_quadratic_objective(np.diag([2, -2]))
    scalar_constraint(handle, -4, {}, {(0, 0): -1, (1, 1): -1})
    assert handle.solve([0, 0]).objective == pytest.approx(-4, abs=1e-5)


def test_a_feasible_set_without_an_interior():
    handle = Handle(2)
    handle.set_linear_objective([1, 4])
    handle.set_bounds(0, None)
    scalar_constraint(handle, 1, {}, {(0, 1): 1})
    scalar_constraint(handle, -1, {}, {(0, 1): -1})
    assert handle.solve().x == pytest.approx([2, 0.5], abs=1e-3)


def test_a_solution_far_from_the_start():
    handle = Handle(2)
    handle.set_linear_objective([1, 1])
    handle.set_bounds(0, None)
    scalar_constraint(handle, 1e12, {}, {(0, 1): 1})
    assert handle.solve().objective == pytest.approx(2e6, rel=1e-6)


@pytest.mark.parametrize("upper", [[1, 2], [np.inf, 0]])
def test_contradictory_linear_constraints_are_proved_infeasible(upper):
    handle = Handle(2)
    handle.set_linear_constraints([[1, 1], [1, 1]], [1, 2 if upper[1] else -np.inf], upper)
    scalar_constraint(handle, 1, {}, {(0, 1): 1})
    assert handle.solve(check=False).status == "infeasible"


def test_a_ray_outside_the_products_is_proved_unbounded():
    handle = Handle(3)
    handle.set_linear_objective([0, 0, -1])
    scalar_constraint(handle, 1, {2: 1}, {(0, 1): 1})
    assert handle.solve(check=False).status == "unbounded"


@pytest.mark.parametrize("threads", [1, 2])
def test_the_same_seed_gives_the_same_bits(threads):
    handle = Feedback(*random_plant(1), gain_limit=5).handle
    first, second = (handle.solve(starts=6, seed=3, threads=threads) for _ in range(2))
    assert first.x.tobytes() == second.x.tobytes()


def test_default_starts_end_once_they_agree(capsys):
    handle = Handle(2)
    handle.set_linear_objective([1, 4])
    handle.set_bounds(0, None)
    scalar_constraint(handle, 1, {}, {(0, 1): 1})

    def newton_steps(**options):
        assert handle.solve(verbose=True, threads=1, **options).x == pytest.approx([2, 0.5], abs=1e-4)
        return int(re.search(r"(\d+) Newton steps", capsys.readouterr().out)[1])

    assert newton_steps(starts=8) <= newton_steps() < newton_steps(starts=20) < newton_steps(starts=24)


def test_a_limit_returns_a_feasible_point():
    model = Feedback(*random_plant(2), gain_limit=5)
    whole = model.handle.solve(starts=1)
    cut = model.handle.solve(starts=1, max_iterations=whole.iterations - 4, check=False)
    assert cut.status == "iteration_limit"
    assert whole.objective < model.cost(model.unpack(cut.x)[1]) + 1e-5 < cut.objective + 2e-5


def test_a_solution_as_the_start_is_kept():
    handle = Feedback(*random_plant(3), gain_limit=5).handle
    first = handle.solve(starts=4)
    again = handle.solve(first)
    assert again.objective == pytest.approx(first.objective, rel=1e-5)
    assert again.iterations < first.iterations


@pytest.mark.parametrize("threads", [1, 2])
def test_restarts_find_the_best_corner_of_a_concave_quadratic(threads):
    handle = Handle(2)
    handle.set_quadratic_objective(-2 * np.eye(2), [-0.5, -0.5])
    handle.set_bounds(-2, 1)
    assert handle.solve([0.9, 0.9]).x == pytest.approx([1, 1], abs=1e-5)
    assert handle.solve([0.9, 0.9], starts=24, threads=threads).x == pytest.approx([-2, -2], abs=1e-5)
