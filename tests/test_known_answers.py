"""The examples of NAG's suite through `Handle`, against their published answers."""

import numpy as np
import pytest

import optihandle as oh
from known_models import QP_OBJECTIVE, QP_X, qp, two_variable_bmi

pytestmark = pytest.mark.parametrize("method", ["auto", "penalty"])


def unit(i, j):
    """The symmetric matrix with ones at (i, j) and (j, i)."""
    return [1], ([min(i, j)], [max(i, j)])


def test_quadratic_programme(method):
    result = qp().solve(method=method)
    assert result.objective == pytest.approx(QP_OBJECTIVE, abs=1e-6)
    assert result.x == pytest.approx(QP_X, abs=1e-6)
    assert result.duals.bounds == pytest.approx([-0.8, 0, 0, 0, 0, -0.9, -0.9, 0, 0], abs=1e-5)
    assert result.duals.linear == pytest.approx([-1 / 15, -1 / 30, 0], abs=1e-5)
    assert result.is_global


def test_nearest_correlation_matrix(method):
    handle = oh.Handle(3)
    handle.set_quadratic_objective(np.eye(3))
    G = np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
    handle.add_matrix_inequality(-G, [unit(i, i + 1) for i in range(3)])
    result = handle.solve(method=method)
    assert result.objective == pytest.approx(0.20929391, abs=1e-6)
    assert result.x - 1 == pytest.approx([-0.68232776, -0.53442871, -0.68232776], abs=1e-4)


def test_matrix_completion(method):
    # Tenths, with A for ten and ? for a missing entry.
    table = """?????4 648??? ??8?2? 82???? ?4?0?2 4??2?2 ?826?? ??2???
               ?4?60? ??4??? ??2244 ????A8 A?2??6 ?????2 6?24??"""
    Y = np.array([[np.nan if mark == "?" else int(mark, 16) / 10 for mark in row] for row in table.split()])
    whole = np.block([[np.full((15, 15), np.nan), Y], [Y.T, np.full((6, 6), np.nan)]])
    rows, columns = np.triu(np.isnan(whole)).nonzero()
    in_y = (rows < 15) & (columns >= 15)
    handle = oh.Handle(len(rows))
    handle.set_linear_objective(rows == columns)
    handle.set_bounds(np.where(in_y, 0, -np.inf), np.where(in_y, 1, np.inf))
    handle.add_matrix_inequality(-np.nan_to_num(whole), list(map(unit, rows, columns)))
    result = handle.solve(method=method)
    whole[rows, columns] = result.x
    assert (handle.nvar, np.linalg.matrix_rank(whole[:15, 15:], tol=1e-3)) == (196, 4)
    assert result.objective == pytest.approx(11.8990998, abs=1e-5)


def test_e_optimal_design(method):
    handle = oh.Handle(42)
    handle.set_option("Task = Maximize")
    handle.set_linear_objective([0] * 41 + [1])
    handle.set_bounds([0] * 41 + [None])
    handle.set_linear_constraints([[1] * 41 + [0]], 1, 1)
    moments = [np.outer(v, v) for v in np.vander(np.linspace(-1, 1, 41), 5, increasing=True)]
    handle.add_matrix_inequality(None, [*moments, -np.eye(5)])
    result = handle.solve(method=method)
    weights = np.zeros(41)
    weights[[0, 6, 20, 34, 40]] = 0.09056, 0.24806, 0.32276, 0.24806, 0.09056
    assert result.objective == pytest.approx(0.0077457857, abs=2e-7)
    assert result.x[:41] == pytest.approx(weights, abs=1e-3)


def test_static_output_feedback(method):
    handle = oh.Handle(5)
    handle.set_linear_objective([1, 0, 1, 0, 0])
    block = handle.add_matrix_inequality(
        np.eye(2), {0: [[2, -2], [-2, 0]], 1: [[6, 5], [5, -4]], 2: [[0, 3], [3, 8]]}
    )
    terms = {(0, 3): [[2, 0], [0, 0]], (1, 3): [[2, 1], [1, 0]], (2, 3): unit(0, 1), (0, 4): unit(0, 1)}
    handle.add_bilinear_terms(block, terms | {(1, 4): [[0, 1], [1, 2]], (2, 4): [[0, 0], [0, 2]]})
    handle.add_matrix_inequality(np.eye(2), {0: unit(0, 0), 1: unit(0, 1), 2: unit(1, 1)})
    result = handle.solve(np.zeros(5), method=method)
    P, closed_loop = result.x[[[0, 1], [1, 2]]], np.array([[-1, 2], [-3, -4]]) - result.x[3:]
    assert result.objective == pytest.approx(2, abs=1e-6)
    assert np.linalg.eigvalsh(closed_loop.T @ P + P @ closed_loop).max() <= -1 + 1e-5


def test_lovasz_number_of_the_petersen_graph(method):
    edges = [edge for i in range(5) for edge in [(i, (i + 1) % 5), (i, i + 5), (i + 5, (i + 2) % 5 + 5)]]
    handle = oh.Handle(16)
    handle.set_linear_objective(np.eye(16)[0])
    handle.add_matrix_inequality(np.ones((10, 10)), [np.eye(10), *(unit(*edge) for edge in edges)])
    assert handle.solve(method=method).objective == pytest.approx(4, abs=1e-6)


def test_sdpa_sample(method):
    handle = oh.Handle(2)
    handle.set_linear_objective([10, 20])
    handle.add_matrix_inequality(np.diag([1, 1.5]), [np.eye(2), np.diag([0, 1])])
    handle.add_matrix_inequality(np.diag([3, 4]), {1: [[5, 2], [2, 6]]})
    result = handle.solve(method=method)
    assert (result.objective, *result.x) == pytest.approx([30, 1, 1], abs=1e-5)
    assert result.duals.matrix[0] == pytest.approx(np.diag([10, 0]), abs=1e-3)
    assert result.duals.matrix[1] == pytest.approx(20 / 7 * np.array([[1, -1], [-1, 1]]), abs=1e-3)


@pytest.mark.parametrize("start", [(-1, 2), (0, 2)])
def test_two_variable_bmi(method, start):
    result = two_variable_bmi().solve(start, method=method)
    assert result.x[0] == pytest.approx(-1.2302012, abs=1e-6)
    assert result.x[1] == pytest.approx(2.3987328, abs=1e-4)
    assert not result.is_global
