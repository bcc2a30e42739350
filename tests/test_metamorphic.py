"""Permuting, rescaling or repeating rows and variables changes neither status nor objective."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from optihandle import Handle
from planted import made_infeasible, made_unbounded, planted

each_change = pytest.mark.parametrize(
    "change", ["permuted", "rescaled", "with_repeated_rows", "with_repeated_variables"]
)
each_status = pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])


def changed(problem, change, seed):
    decades = [2] if change == "rescaled" else []
    return getattr(problem, change)(np.random.default_rng(seed), *decades)


def assert_answer(result, status, optimum, accuracy=1e-6):
    assert result.status == status, result.message
    if status == "optimal":
        assert result.objective == pytest.approx(optimum, rel=accuracy, abs=accuracy)


@each_change
@each_status
@pytest.mark.parametrize("rank", [0, None], ids=["lp", "qp"])
@pytest.mark.parametrize("method", ["interior", "penalty", "nonlinear"])
def test_linear_and_quadratic_programs(method, rank, status, change):
    spoil = {"infeasible": made_infeasible, "unbounded": made_unbounded}.get(status, lambda p, _: p)
    # With many rows an LP has no interior, which can cost the nonlinear method accuracy; see the next test.
    sizes = {"n": 20, "m": 6} if (method, rank) == ("nonlinear", 0) else {}
    for seed in range(15 if status == "optimal" else 3):
        problem = changed(spoil(planted(seed, rank, **sizes), seed), change, seed)
        assert_answer(problem.handle().solve(method=method, check=False), status, problem.optimum)


@each_change
def test_the_nonlinear_method_finds_the_optimum_of_lps_without_interior(change):
    for seed in range(15):
        problem = changed(planted(seed, rank=0), change, seed)
        result = problem.handle().solve(method="nonlinear", check=False)
        assert result.status in ("optimal", "inaccurate"), result.message
        assert result.objective == pytest.approx(problem.optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "rank", "change"),
    [
        (20, 3, "rescaled"),
        (22, 3, "rescaled"),
        (22, 3, "with_repeated_rows"),
        (21, None, "with_repeated_variables"),
        (39, None, "with_repeated_variables"),
        (37, 0, "with_repeated_variables"),
    ],
)
def test_the_nonlinear_method_does_not_drift_along_a_flat_direction(seed, rank, change):
    problem = changed(planted(seed, rank), change, seed)
    assert_answer(problem.handle().solve(method="nonlinear"), "optimal", problem.optimum)


@pytest.mark.parametrize("method", ["interior", "penalty", "nonlinear"])
@pytest.mark.parametrize("distance", [1e3, 1e6, 1e9, 1e13])
def test_a_start_far_along_a_flat_direction_gives_no_optimum_with_a_wrong_objective(method, distance):
    """Minimise t²/2 − 0.7·t with t = 0.3·x + y."""
    a, handle = np.array([0.3, 1]), Handle(2)
    handle.set_quadratic_objective(np.outer(a, a), -0.7 * a)
    result = handle.solve([distance, 0.7 - 0.3 * distance], method=method, check=False)
    if result.status == "optimal" or distance < 1e4:
        assert_answer(result, "optimal", -0.245)


@dataclass(frozen=True)
class Sdp:
    """Minimise `c·x` subject to `Σ xᵢ·A[i + 1] ⪰ A[0]` for each `A` of `blocks`."""

    c: np.ndarray
    blocks: list
    optimum: float

    def handle(self):
        handle = Handle(len(self.c))
        handle.set_linear_objective(self.c)
        for A in self.blocks:
            handle.add_matrix_inequality(A[0], A[1:])
        return handle

    def substituted(self, T):
        """The problem in `y`, with `x = T·y`."""
        blocks = [np.tensordot(block_diag(1, T).T, A, 1) for A in self.blocks]
        return Sdp(self.c @ T, blocks, self.optimum)

    def congruent(self, factor):
        """Each block becomes `Wᵀ·A·W`, with `W = factor(order)`."""
        return replace(self, blocks=[(W := factor(A.shape[1])).T @ A @ W for A in self.blocks[::-1]])

    def permuted(self, rng):
        return self.congruent(lambda k: rng.permutation(np.eye(k))).substituted(
            rng.permutation(np.eye(len(self.c)))
        )

    def rescaled(self, rng, decades):
        def scales(k):
            return np.diag(10 ** rng.uniform(-decades, decades, k))

        return self.congruent(lambda k: np.sqrt(scales(k))).substituted(scales(len(self.c)))

    def with_repeated_rows(self, rng):
        return replace(self, blocks=[*self.blocks, self.blocks[rng.integers(len(self.blocks))]])

    def with_repeated_variables(self, rng):
        identity = np.eye(len(self.c))
        return self.substituted(np.c_[identity, rng.permutation(identity)[:, :2]])


def planted_sdp(seed, status):
    rng = np.random.default_rng(seed)
    x, c, blocks = rng.normal(size=6), np.zeros(6), []
    for order in (3, 5):
        A, basis = rng.normal(size=(6, order, order)), np.linalg.qr(rng.normal(size=(order, order)))[0]
        A += A.transpose(0, 2, 1)
        A[0] = np.eye(order)
        c += np.tensordot(A, basis[:, :2] @ basis[:, :2].T)
        blocks.append(np.r_[[np.tensordot(x, A, 1) - basis[:, 2:] @ basis[:, 2:].T], A])
    if status == "infeasible":
        blocks.append(-blocks[0])
        blocks[-1][0] += np.eye(3)
    if status == "unbounded":
        c[0] = -1
    return Sdp(c, blocks, c @ x)


@each_change
@each_status
@pytest.mark.parametrize("method", ["interior", "penalty"])
def test_semidefinite_programs(method, status, change):
    for seed in range(5):
        problem = changed(planted_sdp(seed, status), change, seed)
        assert_answer(problem.handle().solve(method=method, check=False), status, problem.optimum, 1e-5)


@dataclass(frozen=True)
class Nlp:
    """Minimise `Σ cosh(x) + c·x` within balls, at `x = T·y`. Each ball's inequality is times its weight."""

    c: np.ndarray
    centres: np.ndarray
    squared_radii: np.ndarray
    weights: np.ndarray
    T: np.ndarray
    optimum: float

    def handle(self, exact):
        c, centres, weights, T = self.c, self.centres, self.weights, self.T
        handle = Handle(T.shape[1])
        handle.set_nonlinear_objective(
            lambda y: np.cosh(T @ y).sum() + c @ T @ y, lambda y: (np.sinh(T @ y) + c) @ T
        )
        handle.set_nonlinear_constraints(
            lambda y: weights * ((T @ y - centres) ** 2).sum(1),
            None,
            weights * self.squared_radii,
            lambda y: 2 * weights[:, None] * (T @ y - centres) @ T,
        )
        if exact:
            handle.set_lagrangian_hessian(lambda y, s, w: T.T * (s * np.cosh(T @ y) + 2 * w @ weights) @ T)
        return handle

    def with_balls(self, i):
        return replace(
            self, centres=self.centres[i], squared_radii=self.squared_radii[i], weights=self.weights[i]
        )

    def permuted(self, rng):
        return replace(self.with_balls(rng.permutation(len(self.centres))), T=rng.permutation(self.T))

    def rescaled(self, rng, decades):
        weights, columns = (10 ** rng.uniform(-decades, decades, size) for size in self.centres.shape)
        return replace(self, weights=weights, T=self.T * columns)

    def with_repeated_rows(self, rng):
        count = len(self.centres)
        return self.with_balls(np.r_[np.arange(count), rng.integers(count, size=2)])

    def with_repeated_variables(self, rng):
        return replace(self, T=np.c_[self.T, rng.permutation(self.T)[:, :2]])


def planted_nlp(seed, status):
    """Two of the four balls hold the minimum. Halved, those two do not meet."""
    rng = np.random.default_rng(seed)
    x, offsets = rng.uniform(-1, 1, 5), np.linalg.qr(rng.normal(size=(5, 4)))[0].T
    c = np.r_[rng.uniform(0.5, 2, 2), 0, 0] @ offsets - np.sinh(x)
    squared_radii = np.array([1, 1, 2, 3]) / (1 if status == "optimal" else 4)
    return Nlp(c, x + offsets, squared_radii, np.ones(4), np.eye(5), np.cosh(x).sum() + c @ x)


@each_change
@pytest.mark.parametrize(
    ("exact", "status"), [(True, "optimal"), (False, "optimal"), (True, "locally_infeasible")]
)
def test_nonlinear_programs(exact, status, change):
    for seed in range(4):
        problem = changed(planted_nlp(seed, status), change, seed)
        # The limit fails an infeasible model that cycles in and out of restoration.
        assert_answer(problem.handle(exact).solve(max_iterations=500, check=False), status, problem.optimum)
