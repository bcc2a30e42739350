"""Families of small QPs beside DAQP and PIQP, and the memory of a million of them.

python benches/families.py          microseconds a problem, at several sizes
python benches/families.py memory   peak memory beside the size of inputs and answers (Linux)
"""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
from numpy.random import Generator

import optihandle


class Family(NamedTuple):
    """The first `equalities` rows are equalities. `c` and the rows' bounds have a row for each member."""

    H: np.ndarray
    B: np.ndarray
    equalities: int
    lower: np.ndarray
    upper: np.ndarray
    c: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def first(self, count: int) -> Family:
        return Family(*self[:5], *(stack[:count] for stack in self[5:]))


def dense(rng: Generator, count: int, n: int) -> Family:
    """A random strictly convex QP in a box, cut by slabs."""
    m, root = 3 * n // 2, rng.standard_normal((n, n))
    reach = rng.uniform(0.5, 1.5, (count, m))
    H, B = root.T @ root / n + np.eye(n) / 10, rng.standard_normal((m, n))
    return Family(H, B, 0, np.full(n, -1.0), np.full(n, 1.0), rng.standard_normal((count, n)), -reach, reach)


def portfolio(rng: Generator, count: int, n: int) -> Family:
    """Long-only weights under a factor model, for many forecasts."""
    loadings, budget = rng.standard_normal((5, n)), np.ones((count, 1))
    H = loadings.T @ loadings / 5 + np.diag(rng.uniform(0.1, 1.1, n))
    return Family(
        H, np.ones((1, n)), 1, np.zeros(n), np.full(n, 0.2), rng.normal(0, 0.2, (count, n)), budget, budget
    )


def control(rng: Generator, count: int, steps: int, states: int = 8, inputs: int = 3) -> Family:
    """Steering a lightly damped system to rest with bounded inputs, from many first states."""
    spin = np.triu(rng.normal(0, 0.07, (states, states)), 1)
    spin -= spin.T
    A = 0.98 * np.linalg.solve(np.eye(states) - spin, np.eye(states) + spin)
    stage = np.hstack([np.eye(states), rng.normal(0, 0.2, (states, inputs))])
    B = np.kron(np.eye(steps), stage) - np.kron(np.eye(steps, k=-1), np.pad(A, ((0, 0), (0, inputs))))
    weights, reach = (np.tile(np.repeat(pair, [states, inputs]), steps) for pair in ([1, 0.1], [10, 0.5]))
    drift = np.pad(rng.standard_normal((count, states)), ((0, 0), (0, len(B) - states)))
    return Family(np.diag(weights), B, len(B), -reach, reach, np.zeros((count, len(reach))), drift, drift)


def with_optihandle(family: Family, threads: int | None = 1) -> optihandle.BatchResult:
    handle = optihandle.Handle(len(family.H))
    handle.set_quadratic_objective(family.H)
    handle.set_bounds(family.lower, family.upper)
    handle.set_linear_constraints(family.B, family.row_lower[0], family.row_upper[0])
    return handle.solve_many(
        c=family.c, row_lower=family.row_lower, row_upper=family.row_upper, threads=threads
    )


def with_daqp(family: Family) -> np.ndarray:
    import daqp

    H, B, equalities, lower, upper, c, row_lower, row_upper = family
    lows = np.hstack([np.broadcast_to(lower, c.shape), row_lower])
    highs = np.hstack([np.broadcast_to(upper, c.shape), row_upper])
    kinds = np.repeat([0, 5, 0], [len(H), equalities, len(B) - equalities]).astype(np.intc)
    model, points = daqp.Model(), []
    model.setup(H, c[0], B, highs[0], lows[0], kinds)
    for k in range(len(c)):
        model.update(f=c[k], blower=lows[k], bupper=highs[k])
        points.append(model.solve()[0].copy())
    return np.array(points)


def with_piqp(family: Family) -> np.ndarray:
    import piqp

    H, B, split, lower, upper, c, row_lower, row_upper = family
    is_dense = np.count_nonzero(H) > H.size / 4
    solver, store = (
        (piqp.DenseSolver(), np.asfortranarray) if is_dense else (piqp.SparseSolver(), sparse.csc_matrix)
    )
    rhs, lows, highs, points = row_lower[:, :split], row_lower[:, split:], row_upper[:, split:], []
    solver.setup(store(H), c[0], store(B[:split]), rhs[0], store(B[split:]), lows[0], highs[0], lower, upper)
    for k in range(len(c)):
        solver.update(c=c[k], b=rhs[k], h_l=lows[k], h_u=highs[k])
        solver.solve()
        points.append(solver.result.x.copy())
    return np.array(points)


def timed(solve: Callable[..., Any], family: Family, *arguments: int) -> tuple[float, Any]:
    """The best of three runs in microseconds a problem, set-up included, and the last answer."""
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        answer = solve(family, *arguments)
        seconds.append(time.perf_counter() - started)
    return 1e6 * min(seconds) / len(family.c), answer


def compare_speed() -> None:
    cases = [
        (dense, 4, 20_000),
        (dense, 10, 10_000),
        (dense, 40, 3000),
        (portfolio, 20, 10_000),
        (portfolio, 50, 3000),
        (portfolio, 200, 1000),
        (control, 5, 5000),
        (control, 20, 1000),
        (control, 50, 1000),
    ]
    print(f"{'family':14}{'DAQP':>9}{'PIQP':>9}{'1 thread':>10}{'2 threads':>10}{'x best peer':>12}")
    for make, size, count in cases:
        family = make(np.random.default_rng(0), count, size)
        (one, result), (two, _) = timed(with_optihandle, family, 1), timed(with_optihandle, family, 2)
        sample = family.first(count // 10)
        (daqp, _), (piqp, x) = timed(with_daqp, sample), timed(with_piqp, sample)
        objective = ((x @ family.H / 2 + sample.c) * x).sum(axis=1)
        ratio = min(daqp, piqp) / one
        assert (result.status == "optimal").all()
        assert np.allclose(result.objective[: len(x)], objective, rtol=1e-6, atol=1e-6)
        print(f"{make.__name__:10}{size:4}{daqp:9.1f}{piqp:9.1f}{one:10.2f}{two:10.2f}{ratio:12.1f}")


def measure_memory() -> None:
    def peak() -> int:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024

    before = peak()
    family = dense(np.random.default_rng(0), 1_000_000, 10)
    result = with_optihandle(family, None)
    answers = (
        result.x,
        result.duals.bounds,
        result.duals.linear,
        result.objective,
        result.status,
        result.iterations,
    )
    size = sum(array.nbytes for array in (*family[5:], *answers))
    print(result)
    print(f"inputs and answers: {size / 1e6:.0f} MB; growth of the process: {(peak() - before) / 1e6:.0f} MB")


if __name__ == "__main__":
    measure_memory() if sys.argv[1:] == ["memory"] else compare_speed()
