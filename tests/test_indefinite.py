"""Indefinite QPs: `optimal` is a local minimum, and negative curvature without end is a ray."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planted import Qp, assert_feasible

INF = np.inf


def qp(H, c=0, lower=-INF, upper=INF, B=None, row_lower=-INF, row_upper=INF):
    n = len(H)
    B = np.zeros((0, n)) if B is None else np.array(B, dtype=float)
    rows = (np.full(len(B), limit, dtype=float) for limit in (row_lower, row_upper))
    c, lower, upper = (np.full(n, vector, dtype=float) for vector in (c, lower, upper))
    return Qp(np.array(H, dtype=float), c, B, *rows, lower, upper)


def solve(problem, start=None):
    """One run from one start, so that no restart hides a saddle point."""
    return problem.handle().solve(start, method="penalty", starts=1, check=False)


def random_symmetric(rng, n):
    H = rng.integers(-4, 5, size=(n, n))
    return H + H.T


def assert_local_minimum(problem, result):
    """Tries the least curvature on every face of the cone of directions that cost nothing at first order."""
    assert result.status == "optimal", result.message
    assert_feasible(problem, result.x)
    n = len(problem.c)
    normals, multipliers = np.r_[np.eye(n), problem.B], np.r_[result.duals.bounds, result.duals.linear]
    gradient = problem.H @ result.x + problem.c
    assert_allclose(normals.T @ multipliers, gradient, atol=1e-5 * (1 + abs(gradient).max()))
    at_lower = normals @ result.x - np.r_[problem.lower, problem.row_lower] < 2e-3
    at_upper = np.r_[problem.upper, problem.row_upper] - normals @ result.x < 2e-3
    held = (at_lower & at_upper) | (abs(multipliers) > 1e-2)
    weak = np.r_[normals[at_lower & ~held], -normals[at_upper & ~held]]
    for face in (list(face) for k in range(len(weak) + 1) for face in combinations(range(len(weak)), k)):
        _, sizes, directions = np.linalg.svd(np.r_[normals[held], weak[face], np.zeros((1, n))])
        basis = directions[(sizes > 1e-9).sum() :].T
        values, vectors = np.linalg.eigh(basis.T @ problem.H @ basis)
        for direction in (basis @ vectors[:, values < -1e-4]).T:
            assert (weak @ direction).min(initial=0) < -1e-9 < 1e-9 < (weak @ direction).max(initial=0)


@pytest.mark.parametrize("start", [None, 0])
@pytest.mark.parametrize(
    ("problem", "minimum"),
    [
        pytest.param(qp(-np.eye(3), 0, -1, 1), -1.5, id="maximum at the centre"),
        pytest.param(qp([[0, 1], [1, 0]], 0, -1, 1), -1, id="saddle at the centre"),
        pytest.param(qp(-np.eye(2), 0, 0, 1), -1, id="maximum at a corner"),
        pytest.param(qp([[6, 2], [2, -2]], 0, [-4, 0], [4, 3]), -12, id="saddle on a bound"),
        pytest.param(qp(-np.eye(2), 0, 0, INF, [[1, 1]], -INF, 6), -18, id="symmetric under a row"),
        pytest.param(qp(-np.eye(4), 0, 0, INF, [np.ones(4)], 1, 1), -0.5, id="symmetric on a simplex"),
        pytest.param(qp([[1, 3], [3, 1]], 0, 0, 1), 0, id="copositive corner is a minimum"),
        pytest.param(
            qp([[1, 0], [0, -1]], [1, 0], B=[[1, -2]], row_lower=0, row_upper=0),
            -2 / 3,
            id="convex on a line",
        ),
    ],
)
def test_stationary_points_that_are_no_minima_are_left(problem, minimum, start):
    result = solve(problem, None if start is None else np.zeros(len(problem.c)))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(minimum, abs=1e-5)
    assert not result.is_global


@pytest.mark.parametrize("seed", range(60))
def test_degenerate_corner(seed):
    """The origin is stationary with every bound active and every multiplier zero."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 8)
    H = random_symmetric(rng, n) + 2
    np.fill_diagonal(H, rng.integers(1, 7, size=n))
    problem = qp(H, 0, 0, 1)
    assert_local_minimum(problem, solve(problem, np.zeros(n)))


@pytest.mark.parametrize("seed", range(60))
def test_random_polytope(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 9), rng.integers(1, 5)
    B, width = rng.integers(-3, 4, size=(m, n)), rng.choice((0, 1, 3), size=m, p=(0.2, 0.4, 0.4))
    c = rng.integers(-3, 4, size=n) * (seed % 2)
    problem = qp(random_symmetric(rng, n), c, rng.choice((0, -2), size=n), 2, B, -width * (seed % 3), width)
    assert_local_minimum(problem, solve(problem))


@pytest.mark.parametrize("width", [1e-4, 1, 1e6])
@pytest.mark.parametrize("curvature", [1e-6, 1, 1e9])
def test_corner_is_left_at_any_scale(curvature, width):
    result = solve(qp(curvature * np.array([[1, -3], [-3, 1]]), 0, 0, width))
    assert result.status == "optimal"
    assert result.x == pytest.approx([width, width], rel=1e-2)


def test_large_sparse_box():
    n = 400
    problem = qp(np.eye(n, k=1) + np.eye(n, k=-1) + 0.7 * np.eye(n), 0, -1, 1)
    result = solve(problem)
    assert result.status == "optimal"
    free = abs(result.duals.bounds) < 1e-4
    assert np.linalg.eigvalsh(problem.H[np.ix_(free, free)]).min(initial=0) >= 0


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(qp([[1, 0], [0, -1]]), id="free"),
        pytest.param(qp([[1, -2], [-2, 1]], 0, 0), id="orthant"),
        pytest.param(qp([[2, 5], [5, 2]], B=[[1, 1]], row_lower=0, row_upper=0), id="equality"),
        pytest.param(
            qp(np.diag([-1, -2, 1]), 0, 0, INF, [[-1, 3, 1], [1, 1, -5]], [-INF, -1], [1, INF]),
            id="along a row",
        ),
        pytest.param(qp(np.diag([-1, -1]), 0, [-1, 0], [1, INF]), id="beside a box"),
    ],
)
def test_ray_of_negative_curvature(problem):
    result = solve(problem)
    assert result.status == "unbounded"
    ray = result.certificate
    assert ray @ problem.H @ ray < 0
    for length in (0, 1e3):
        assert_feasible(problem, result.x + length * ray)


def test_infeasible_rows_are_proved_so():
    problem = qp(-np.eye(3), 0, 0, 1, [[1, 1, 0], [0, 1, 1], [1, 0, -1]], [1.9, -INF, -INF], [INF, 1, 0.5])
    assert solve(problem).status == "infeasible"


@pytest.mark.parametrize("side", [-1, 1])
def test_start_chooses_the_valley(side):
    assert solve(qp([[-1]], 0.2, -1, 1), [0.8 * side]).x == pytest.approx([side], abs=1e-6)
