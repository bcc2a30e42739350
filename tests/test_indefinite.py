"""Indefinite QPs: `optimal` is a local minimum, and an objective that falls without end has a ray."""

import re
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from optihandle import Handle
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


PRODUCT = [[0, 1], [1, 0]]


@pytest.mark.parametrize("method", ["penalty", "nonlinear"])
@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(qp(PRODUCT, 0, [1, -INF], [1, INF]), id="fixed factor"),
        pytest.param(qp(PRODUCT, 0, [1, -INF], [2, INF]), id="bounded factor"),
        pytest.param(
            qp([[0, 1, 1], [1, 0, 0], [1, 0, 0]], 0, [1, -INF, -INF], [2, INF, INF], [[0, 1, -2]], 1, 1),
            id="along a row",
        ),
        pytest.param(qp([[1, 0], [0, -1]], B=[[1, 1]], row_lower=1, row_upper=1), id="difference of squares"),
        pytest.param(qp(PRODUCT, [0, 0.5], [-2, 0], [0, INF], [[1, 0]], -1, INF), id="from some points only"),
        pytest.param(qp([[1, 0], [0, -1]]), id="negative curvature"),
    ],
)
def test_ray_falls_from_the_returned_point(problem, method):
    result = problem.handle().solve([-1, 1e3, 0][: len(problem.c)], method=method, check=False)
    assert result.status == "unbounded", result.message
    points = [result.x + length * result.certificate for length in (0, 1e3, 1e6)]
    for point in points:
        assert_feasible(problem, point)
    first, second, third = (0.5 * x @ problem.H @ x + problem.c @ x for x in points)
    assert third - first < 900 * (second - first) < -1e3


@pytest.mark.parametrize("method", ["penalty", "nonlinear"])
@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(qp(PRODUCT, 0, 0), id="product on the orthant"),
        pytest.param(
            qp(
                [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
                B=[[1, 0, 1], [1, 0, -1]],
                row_lower=[1, -1],
                row_upper=[1, -1],
            ),
            id="factor that the rows make zero",
        ),
        pytest.param(
            qp(
                [[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, -1]],
                [0, 0, -1, 0],
                [-INF] * 3 + [-1],
                [INF] * 3 + [1],
            ),
            id="level valley",
        ),
    ],
)
def test_a_level_direction_is_no_ray(problem, method):
    """The tolerance cannot be met, so the search for a ray runs."""
    start = [1e7, 1e7, 0.5, 0.5][: len(problem.c)]
    assert problem.handle().solve(start, method=method, tolerance=1e-15, check=False).status != "unbounded"


@pytest.mark.parametrize("contradiction", ["in the rows", "with the block", None])
def test_a_far_start_does_not_make_a_bilinear_problem_unbounded(contradiction):
    """The rows add up to 0 ≥ 1, or to 0 ≥ x₃ where x₃² ≥ 1. Far out their terms dwarf the violation."""
    handle = Handle(4)
    handle.set_linear_objective([-1, -1, -1, 0])
    handle.set_bounds([-INF, -INF, -INF, 0])
    B = [[1, -1, 0, -(contradiction == "with the block")], [0, 1, -1, 0], [-1, 0, 1, 0]]
    handle.set_linear_constraints(B, [1 if contradiction == "in the rows" else 0, 0, 0], None)
    handle.add_bilinear_terms(handle.add_matrix_inequality([[1]], {3: [[0]]}), {(3, 3): [[1]]})
    result = handle.solve([1e12, 1e12, 1e12, 1], check=False)
    assert (
        result.status
        == {"in the rows": "infeasible", "with the block": "stalled", None: "unbounded"}[contradiction]
    )


@pytest.mark.parametrize("method", ["penalty", "nonlinear"])
@pytest.mark.parametrize("stiffness", [1e6, 1e9, 1e12])
def test_a_stiff_variable_hides_no_saddle_point(stiffness, method):
    problem = qp(np.diag([stiffness, -1]), 0, -1, 1, [[1, 1]], -1.5, 1.5)
    result = problem.handle().solve([0, 0], method=method)
    assert result.objective == pytest.approx(-0.5, abs=1e-5)


def test_restarts_are_skipped_only_where_they_cannot_gain(capsys):
    def newton_steps(c, **options):
        qp([[-1]], c, -1, 1).handle().solve(verbose=True, **options)
        return int(re.search(r"(\d+) Newton steps", capsys.readouterr().out)[1])

    assert newton_steps(3) == newton_steps(3, starts=1) < newton_steps(3, starts=4)
    two_valleys = qp([[1, -4], [-4, 1]], 1, 0, 1).handle()
    assert two_valleys.solve(starts=1).objective == pytest.approx(0, abs=1e-6)
    assert two_valleys.solve().objective == pytest.approx(-1, abs=1e-6)


def test_infeasible_rows_are_proved_so():
    problem = qp(-np.eye(3), 0, 0, 1, [[1, 1, 0], [0, 1, 1], [1, 0, -1]], [1.9, -INF, -INF], [INF, 1, 0.5])
    assert solve(problem).status == "infeasible"


@pytest.mark.parametrize("side", [-1, 1])
def test_start_chooses_the_valley(side):
    assert solve(qp([[-1]], 0.2, -1, 1), [0.8 * side]).x == pytest.approx([side], abs=1e-6)
