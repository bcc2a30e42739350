"""The interior method on matrix inequalities, judged by optimality conditions and known values."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import eigvalsh, norm

import optihandle
from optihandle import Handle


class Sdp:
    """Minimise ½xᵀHx + cᵀx under bounds, rows and blocks `(A0, {i: Ai})`."""

    def __init__(self, c, blocks):
        self.c, self.H, self.bounds, self.rows = np.asarray(c, float), None, None, None
        self.blocks = [(sp.coo_array(A0), {i: sp.coo_array(A[i]) for i in A}) for A0, A in blocks]

    def handle(self):
        handle = Handle(len(self.c))
        if self.H is None:
            handle.set_linear_objective(self.c)
        else:
            handle.set_quadratic_objective(self.H, self.c)
        if self.bounds is not None:
            handle.set_bounds(*self.bounds)
        if self.rows is not None:
            handle.set_linear_constraints(*self.rows)
        for block in self.blocks:
            handle.add_matrix_inequality(*block)
        return handle

    def changes(self, x):
        for A0, A in self.blocks:
            total = np.zeros(A0.shape)
            for i, Ai in A.items():
                total[Ai.row, Ai.col] += x[i] * Ai.data
            yield total

    def force(self, duals):
        force = duals.bounds + (0 if self.rows is None else self.rows[0].T @ duals.linear)
        for (_, A), U in zip(self.blocks, duals.matrix, strict=True):
            for i, Ai in A.items():
                force[i] += Ai.data @ U[Ai.row, Ai.col]
        return force

    def limits(self, x, duals):
        if self.bounds is not None:
            yield x, duals.bounds, *self.bounds
        if self.rows is not None:
            yield self.rows[0] @ x, duals.linear, *self.rows[1:]

    def support(self, duals):
        total = sum(np.vdot(A0.toarray(), U) for (A0, _), U in zip(self.blocks, duals.matrix, strict=True))
        for _, y, lower, upper in self.limits(0 * self.c, duals):
            total += y @ np.where(y > 0, lower, np.where(y < 0, upper, 0))
        return total

    def solved(self, *start, **options):
        result = self.handle().solve(*start, **options)
        x, duals, tol = result.x, result.duals, 1e-6
        assert result.status == "optimal"
        for (A0, _), change, U in zip(self.blocks, self.changes(x), duals.matrix, strict=True):
            assert eigvalsh(change - A0)[0] >= -tol * (1 + abs(A0).max())
            assert eigvalsh(U)[0] >= -tol * (1 + abs(self.c).max())
        for value, _, lower, upper in self.limits(x, duals):
            assert np.all(np.maximum(lower - value, value - upper) <= tol * (1 + abs(value)))
        gradient = self.c + (0 if self.H is None else self.H @ x)
        assert norm(gradient - self.force(duals)) <= tol * (1 + norm(gradient))
        assert abs(gradient @ x - self.support(duals)) <= tol * (1 + abs(result.objective))
        return result


def symmetric(rng, order, density=1.0):
    half = rng.normal(size=(order, order)) * (rng.random((order, order)) < density)
    return half + half.T


def unit(order, i, j):
    return sp.coo_array(([1.0], ([i], [i])) if i == j else ([1.0, 1.0], ([i, j], [j, i])), (order, order))


def laplacian(order, density, seed=0):
    edges = np.triu(np.random.default_rng(seed).random((order, order)) < density, 1).astype(float)
    return np.diag((edges + edges.T).sum(axis=0)) - edges - edges.T


def max_cut(L):
    return Sdp(np.ones(len(L)), [(L / 4, {i: unit(len(L), i, i) for i in range(len(L))})])


def with_interior(rng, nvar, orders, density=1.0, share=1.0, rows=0, quadratic=False):
    """A random problem that is built round a strictly feasible point and strictly feasible multipliers."""
    x, c, blocks = rng.normal(size=nvar), np.zeros(nvar), []
    for order in orders:
        A = {i: symmetric(rng, order, density) for i in range(nvar) if rng.random() < share}
        blocks.append((sum(x[i] * A[i] for i in A) - np.diag(0.1 + rng.random(order)), A))
        for i in A:
            c[i] += np.trace(A[i])
    sdp = Sdp(c, blocks)
    if quadratic:
        root = rng.normal(size=(nvar, nvar // 2))
        sdp.H = root @ root.T
    if rows:
        B = rng.normal(size=(rows, nvar)) * (rng.random((rows, nvar)) < 0.5)
        room = rng.random(rows) * (np.arange(rows) % 2)
        sdp.rows, sdp.c = (B, B @ x - room, B @ x + room), c + B.T @ rng.normal(size=rows)
        sdp.bounds = np.where(rng.random(nvar) < 0.5, x - 1, -np.inf), np.where(x > 0, x + 1, np.inf)
    return sdp


@pytest.mark.parametrize("density", ["dense", "sparse"])
@pytest.mark.parametrize("seed", range(40))
def test_random_problems_meet_their_optimality_conditions(seed, density):
    rng = np.random.default_rng(seed)
    orders = rng.integers(1, 16, size=rng.integers(1, 5))
    sdp = with_interior(rng, rng.integers(2, 25), orders, 0.7 ** (seed % 7), 0.7, seed % 6, seed % 4 == 0)
    sdp.solved(hessian_density=density)


@pytest.mark.parametrize("order", [2, 3, 12, 13, 31, 32, 47])
def test_the_largest_eigenvalue(order):
    A = symmetric(np.random.default_rng(order), order)
    result = Sdp([1], [(A, {0: np.eye(order)})]).solved()
    assert result.objective == pytest.approx(eigvalsh(A)[-1], rel=1e-6, abs=1e-6)
    assert max(map(abs, result.residuals.dimacs)) <= 1e-7


@pytest.mark.parametrize("order", [5, 51, 101])
def test_the_max_cut_bound_of_an_odd_cycle(order):
    ring = np.roll(np.eye(order), 1, axis=0)
    result = max_cut(2 * np.eye(order) - ring - ring.T).solved()
    assert result.objective == pytest.approx(order * (1 + np.cos(np.pi / order)) / 2, rel=1e-6)


@pytest.mark.parametrize("density", [0.015, 0.3])
def test_threads_agree_and_each_count_repeats_its_bits(density):
    sdp = max_cut(laplacian(230, density))
    one, two, again = (sdp.solved(threads=threads) for threads in (1, 2, 2))
    assert one.objective == pytest.approx(two.objective, rel=1e-6)
    assert np.array_equal(two.x, again.x)


def test_a_dense_matrix_of_rank_one_among_sparse_ones():
    order = 60
    A = {i: unit(order, i, i) for i in range(order)} | {order: np.ones((order, order))}
    Sdp(np.r_[np.ones(order), 4], [(-laplacian(order, 0.1), A)]).solved()


def test_a_long_chain_of_small_blocks_keeps_the_newton_system_sparse():
    # xᵢ·xᵢ₊₁ ≥ 1. A dense Newton matrix would take 1 GB and 10¹² operations an iteration.
    n, swap, first, second = 12_000, np.array([[0.0, 1], [1, 0]]), np.diag([1.0, 0]), np.diag([0.0, 1])
    handle = Handle(n)
    handle.set_linear_objective(np.ones(n))
    for i in range(n - 1):
        handle.add_matrix_inequality(swap, {i: first, i + 1: second})
    assert handle.solve().objective == pytest.approx(n, rel=1e-6)


@pytest.mark.parametrize("split", [True, False])
def test_independent_parts_of_a_block_get_their_own_multipliers(split):
    rng = np.random.default_rng(3)
    parts, order = with_interior(rng, 6, [3, 1, 4, 1]), rng.permutation(9)

    def joined(matrices):
        return sp.block_diag(list(matrices)).toarray()[order][:, order]

    A = {i: joined(A[i] for _, A in parts.blocks) for i in range(6)}
    whole = Sdp(parts.c, [(joined(A0 for A0, _ in parts.blocks), A)])
    assert whole.solved(split_blocks=split).objective == pytest.approx(parts.solved().objective, abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_scaling_the_rows_of_a_block_keeps_the_answer(seed):
    rng = np.random.default_rng(seed)
    plain, d = with_interior(rng, 8, [7]), 10 ** rng.uniform(-5, 1, size=7)
    [(A0, A)], scale = plain.blocks, np.outer(d, d)
    scaled = Sdp(plain.c, [(scale * A0.toarray(), {i: scale * A[i].toarray() for i in A})])
    result = scaled.handle().solve()
    assert result.objective == pytest.approx(plain.solved().objective, abs=1e-5)
    assert eigvalsh(next(plain.changes(result.x)) - A0)[0] >= -1e-5


def test_a_warm_start_saves_iterations():
    sdp = with_interior(np.random.default_rng(5), 15, [10, 6], rows=4)
    first = sdp.solved()
    sdp.c = sdp.c * (1 + 1e-3 * np.cos(np.arange(15)))
    assert sdp.solved(first).iterations < sdp.solved().iterations


def assert_infeasible(sdp):
    result = sdp.handle().solve(check=False)
    assert result.status == "infeasible"
    farkas = result.certificate
    size = max(abs(U).max() for U in farkas.matrix)
    assert sdp.support(farkas) == pytest.approx(1)
    assert norm(sdp.force(farkas)) <= 1e-6 * (1 + size)
    assert min(eigvalsh(U)[0] for U in farkas.matrix) >= -1e-7 * size


def assert_unbounded(sdp):
    result = sdp.handle().solve(check=False)
    assert result.status == "unbounded"
    assert sdp.c @ result.certificate < 0
    assert min(eigvalsh(change)[0] for change in sdp.changes(result.certificate)) >= -1e-6


@pytest.mark.parametrize("seed", range(10))
def test_an_infeasible_problem_has_a_farkas_matrix(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(8, 1 + seed % 8))
    U = root @ root.T / norm(root @ root.T)
    A0, *A = (M - np.vdot(M, U) * U for M in (symmetric(rng, 8) for _ in range(6)))
    assert_infeasible(Sdp([np.trace(M) for M in A], [(A0 + U, dict(enumerate(A)))]))


@pytest.mark.parametrize("seed", range(10))
def test_an_unbounded_problem_has_a_ray(seed):
    rng = np.random.default_rng(seed)
    A, root = [symmetric(rng, 8) for _ in range(4)], rng.normal(size=(8, 1 + seed % 8))
    c = rng.normal(size=4)
    assert_unbounded(Sdp([*c, -1 - c.sum()], [(-np.eye(8), dict(enumerate([*A, root @ root.T - sum(A)])))]))


def test_a_block_without_variables_holds_or_is_refuted():
    block = (np.diag([1.0, 2]) + 0.5, {0: np.eye(2)})
    Sdp([1], [block, (-np.eye(2) - 0.5, {})]).solved()
    assert_infeasible(Sdp([1], [block, (-np.eye(2) - 2 * unit(2, 0, 1), {})]))


def test_a_far_solution_is_neither_infeasible_nor_unbounded():
    far = Sdp([1], [(-np.array([[0, 1], [1, 1e-10]]), {0: unit(2, 0, 0)})])
    assert far.handle().solve().objective == pytest.approx(1e10, rel=1e-6)
    flat = Sdp([-1, 1e-10], [(-unit(2, 0, 0), {0: unit(2, 0, 1), 1: unit(2, 1, 1)})])
    assert flat.handle().solve(check=False).status not in ("infeasible", "unbounded")


def matrix_variable(C, extra=()):
    """Minimise ⟨C, X⟩ over the upper triangle of X ⪰ 0, and `extra`·t over further variables."""
    rows, columns = np.triu_indices(len(C))
    A = {k: unit(len(C), i, j) for k, (i, j) in enumerate(zip(rows, columns, strict=True))}
    c = np.r_[np.where(rows == columns, 1, 2) * C[rows, columns], extra]
    return Sdp(c, [(np.zeros_like(C), A)]), np.r_[rows == columns, np.zeros(len(extra), bool)]


@pytest.mark.parametrize("by_bounds", [True, False])
def test_the_primal_form_is_solved_through_its_dual(by_bounds, capsys):
    L = laplacian(30, 0.2)
    sdp, diagonal = matrix_variable(-L / 4)
    if by_bounds:
        sdp.bounds = np.where(diagonal, 1, -np.inf), np.where(diagonal, 1, np.inf)
    else:
        sdp.rows = np.eye(len(diagonal))[diagonal], 1, 1
    result = sdp.solved(verbose=True)
    assert "solving the dual" in capsys.readouterr().out
    assert -result.objective == pytest.approx(max_cut(L).solved().objective, rel=1e-6)
    assert sdp.solved(result).iterations < result.iterations


@pytest.mark.parametrize("seed", range(10))
def test_the_primal_form_with_inequalities_free_variables_and_a_second_block(seed, capsys):
    rng = np.random.default_rng(seed)
    sdp, diagonal = matrix_variable(symmetric(rng, 12), extra=[0.3, -0.2, 1])
    n, x = len(diagonal), 1.0 * diagonal
    B = np.vstack([x, rng.normal(size=(6, n))])
    sdp.rows = B, B @ x - [0, 0, 0, 1, 1, np.inf, 2], B @ x + [0, 0, 0, 1, np.inf, 1, 0.5]
    sdp.bounds = np.full(n, -np.inf), np.full(n, np.inf)
    sdp.bounds[0][[1, 2, n - 2]], sdp.bounds[1][[2, 3]] = -0.01, 0.02
    A = {0: unit(2, 0, 1), 4: unit(2, 0, 1), n - 1: sp.coo_array(np.eye(2))}
    sdp.blocks.append((sp.coo_array(-np.diag([2.0, 3])), A))
    result = sdp.solved(verbose=True)
    assert "solving the dual" in capsys.readouterr().out
    assert result.objective == pytest.approx(sdp.solved(presolve=False).objective, rel=1e-6)


def test_certificates_come_back_from_the_dual():
    sdp, diagonal = matrix_variable(symmetric(np.random.default_rng(0), 6))
    assert_unbounded(sdp)
    sdp.rows = np.array([1.0 * diagonal]), -1, -1
    assert_infeasible(sdp)


def test_a_matrix_variable_without_constraints():
    assert matrix_variable(np.eye(6) + 1)[0].solved().objective == pytest.approx(0, abs=1e-6)
    assert matrix_variable(np.eye(6))[0].solved().objective == pytest.approx(0, abs=1e-6)


def test_a_problem_that_cannot_fit_is_refused_with_its_size():
    handle = Handle(500_000)
    handle.add_matrix_inequality(unit(2, 0, 1), {0: np.eye(2)})
    with pytest.raises(
        optihandle.OptiHandleError, match=r"Schur complement needs about 200\d.* GB"
    ) as caught:
        handle.solve(presolve=False, hessian_density="dense")
    assert caught.value.ifail == -999
