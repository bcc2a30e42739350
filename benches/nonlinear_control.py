"""A sparse optimal-control problem beside Ipopt, on the same NumPy callbacks.

python benches/nonlinear_control.py [VARIABLES] [--approximate]
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import optihandle

Vector = NDArray[np.float64]


class VanDerPol:
    """Steer p' = (1 − q²)·p − q + u, q' = p from (0, 1) to rest, with |u| ≤ 1 and p ≥ −0.25.

    The cost is the integral of p² + q² + u² over ten time units, and the dynamics take Euler steps.
    The variables are all p, then all q, then all u.
    """

    def __init__(self, variables: int) -> None:
        self.steps = steps = variables // 3
        self.h, self.n, self.m = 10 / steps, 3 * steps + 2, 2 * steps
        k = np.arange(steps)
        p, q, u = k, steps + 1 + k, 2 * steps + 2 + k
        self.jacobian_pattern = (
            np.r_[np.tile(k, 4), np.tile(steps + k, 3)],
            np.r_[p + 1, p, q, u, q + 1, q, p],
        )
        self.hessian_pattern = np.r_[np.arange(self.n), p], np.r_[np.arange(self.n), q]
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.lower[: steps + 1], self.lower[u], self.upper[u] = -0.25, -1, 1
        self.lower[[p[0], q[0]]] = self.upper[[p[0], q[0]]] = 0, 1
        self.start = np.zeros(self.n)

    def split(self, x: Vector) -> list[Vector]:
        return np.split(x, [self.steps + 1, 2 * self.steps + 2])

    def objective(self, x: Vector) -> float:
        return self.h * float(x @ x)

    def gradient(self, x: Vector) -> Vector:
        return 2 * self.h * x

    def constraints(self, x: Vector) -> Vector:
        p, q, u = self.split(x)
        force = (1 - q[:-1] ** 2) * p[:-1] - q[:-1] + u
        return np.concatenate([np.diff(p) - self.h * force, np.diff(q) - self.h * p[:-1]])

    def jacobian(self, x: Vector) -> Vector:
        (p, q), h, one = (part[:-1] for part in self.split(x)[:2]), self.h, np.ones(self.steps)
        return np.concatenate([one, -1 - h * (1 - q**2), h * (2 * p * q + 1), -h * one, one, -one, -h * one])

    def hessian(self, x: Vector, sigma: float, weights: Vector) -> Vector:
        p, q = (part[:-1] for part in self.split(x)[:2])
        weight, diagonal = 2 * self.h * weights[: self.steps], np.full(self.n, 2 * self.h * sigma)
        self.split(diagonal)[1][:-1] += weight * p
        return np.concatenate([diagonal, weight * q])


def ours(problem: VanDerPol, exact: bool) -> tuple[str, Vector]:
    handle = optihandle.Handle(problem.n)
    handle.set_nonlinear_objective(problem.objective, problem.gradient)
    handle.set_bounds(problem.lower, problem.upper)
    handle.set_nonlinear_constraints(problem.constraints, 0, 0, problem.jacobian, problem.jacobian_pattern)
    if exact:
        handle.set_lagrangian_hessian(problem.hessian, problem.hessian_pattern)
    result = handle.solve(problem.start, check=False)
    return f"{result.status} in {result.iterations} iterations", result.x


def filling(function: Callable[..., Vector]) -> Callable[..., Vector]:
    """`function` as ipyopt calls it, with the output array last."""

    def fill(*arguments: Any) -> Vector:
        out: Vector = arguments[-1]
        out[:] = function(*arguments[:-1])
        return out

    return fill


def ipopt(problem: VanDerPol, exact: bool) -> tuple[str, Vector]:
    import ipyopt

    zeros, mode = np.zeros(problem.m), "exact" if exact else "limited-memory"
    solver = ipyopt.Problem(
        *(problem.n, problem.lower, problem.upper, problem.m, zeros, zeros),
        *(problem.jacobian_pattern, problem.hessian_pattern[::-1], problem.objective),
        *map(filling, (problem.gradient, problem.constraints, problem.jacobian)),
        filling(lambda x, weights, sigma: problem.hessian(x, sigma, weights)),
        ipopt_options={"print_level": 0, "sb": "yes", "hessian_approximation": mode},
    )
    x, _, status = solver.solve(problem.start.copy())
    return f"status {status} in {solver.stats['n_iter']} iterations", x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variables", nargs="?", type=int, default=100_000)
    parser.add_argument("--approximate", action="store_true", help="give neither solver the Hessian")
    arguments = parser.parse_args()
    problem = VanDerPol(arguments.variables)
    print(f"{problem.n} variables, {problem.m} constraints")
    for name, solve in (("optihandle", ours), ("Ipopt", ipopt)):
        started, cpu_started = time.perf_counter(), time.process_time()
        outcome, x = solve(problem, not arguments.approximate)
        seconds, cpu = time.perf_counter() - started, time.process_time() - cpu_started
        print(
            f"{name:10} {seconds:6.2f} s ({cpu:.2f} s of CPU)  objective {problem.objective(x):.8f}  "
            f"violation {abs(problem.constraints(x)).max():.1e}  {outcome}"
        )


if __name__ == "__main__":
    main()
