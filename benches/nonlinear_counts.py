"""Solved problems and objective evaluations on S2MPJ's CUTEst problems, beside Ipopt.

    python benches/nonlinear_counts.py hs [--approximate] > NLP.jsonl
    python benches/nonlinear_counts.py other --size 10 > other.jsonl

`hs` is the Hock-Schittkowski set, and `other` the rest of the constrained problems with at most `--size`
variables and constraints. benches/report.py makes tables from the rows. It needs the packages optiprofiler
and ipyopt.
"""

from __future__ import annotations

import argparse
import csv
import json
import re
import warnings
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import ipyopt
import numpy as np
from nonlinear_control import Vector, filling
from optiprofiler.problem_libs.s2mpj import s2mpj_load

import optihandle

Row = dict[str, Any]
MOST_ITERATIONS = 500


class Counted:
    """One problem, with its inequalities `g ≤ 0` before its equalities `g = 0`."""

    def __init__(self, name: str) -> None:
        self.source = p = s2mpj_load(name)
        self.evaluations = 0
        self.upper = np.zeros(p.mcon)
        self.lower = np.where(np.arange(p.mcon) < p.m_linear_ub + p.m_nonlinear_ub, -np.inf, 0)
        self.nonlinear = np.repeat(
            [False, True] * 2, [p.m_linear_ub, p.m_nonlinear_ub, p.m_linear_eq, p.m_nonlinear_eq]
        )

    def objective(self, x: Vector) -> float:
        self.evaluations += 1
        return float(self.source.fun(x))

    def constraints(self, x: Vector) -> Vector:
        p = self.source
        return np.concatenate([p.aub @ x - p.bub, p.cub(x), p.aeq @ x - p.beq, p.ceq(x)])

    def jacobian(self, x: Vector) -> Vector:
        p = self.source
        return np.concatenate([p.aub, p.jcub(x), p.aeq, p.jceq(x)], axis=None).reshape(-1, p.n)

    def hessian(self, x: Vector, sigma: float, weights: Vector) -> Vector:
        p = self.source
        parts = np.array([p.hess(x), *p.hcub(x), *p.hceq(x)])
        total: Vector = np.tensordot(np.append(sigma, weights[self.nonlinear]), parts, 1)
        return 0.5 * (total + total.T)

    def outcome(self, claimed: bool, x: Vector) -> Row:
        """A claim stands if every violation is below 1e-4 of its constraint's terms."""
        g = self.constraints(x)
        excess = abs(g - g.clip(self.lower, self.upper)) / (1 + abs(self.jacobian(x)) @ abs(x))
        valid = bool(excess.max(initial=0) <= 1e-4)
        return {
            "converged": claimed and valid,
            "wrong": claimed and not valid,
            "objective": self.source.fun(x),
            "evaluations": self.evaluations,
        }


def ours(problem: Counted, exact: bool, seconds: float) -> Row:
    p = problem.source
    handle = optihandle.Handle(p.n)
    handle.set_bounds(p.xl, p.xu)
    handle.set_nonlinear_objective(problem.objective, p.grad)
    handle.set_nonlinear_constraints(problem.constraints, problem.lower, problem.upper, problem.jacobian)
    if exact:
        handle.set_lagrangian_hessian(problem.hessian)
    try:
        result = handle.solve(p.x0, check=False, max_iterations=MOST_ITERATIONS, time_limit=seconds)
    except optihandle.StartError:
        return problem.outcome(False, p.x0)
    return problem.outcome(result.status == "optimal", result.x)


def ipopt(problem: Counted, exact: bool, seconds: float) -> Row:
    p, triangle = problem.source, np.tril_indices(problem.source.n)
    options = {"print_level": 0, "sb": "yes", "max_iter": MOST_ITERATIONS, "max_cpu_time": seconds}
    solver = ipyopt.Problem(
        *(p.n, p.xl, p.xu, p.mcon, problem.lower, problem.upper),
        *(np.ones((p.mcon, p.n)).nonzero(), triangle, problem.objective),
        *map(filling, (p.grad, problem.constraints, lambda x: problem.jacobian(x).ravel())),
        filling(lambda x, weights, sigma: problem.hessian(x, sigma, weights)[triangle]),
        ipopt_options=options | {"hessian_approximation": "exact" if exact else "limited-memory"},
    )
    x, _, status = solver.solve(p.x0.copy())
    return problem.outcome(status == 0, x)


def names(collection: str, size: int) -> list[str]:
    chosen = []
    with (files("optiprofiler.problem_libs.s2mpj") / "probinfo_python.csv").open() as table:
        for row in csv.DictReader(table):
            numbered = re.fullmatch(r"HS\d+", row["problem_name"]) is not None
            small = row["ptype"] in ("l", "n") and max(int(row["dim"]), int(row["mcon"])) <= size
            if (numbered and row["isfeasibility"] == "0") if collection == "hs" else (small and not numbered):
                chosen.append(row["problem_name"])
    return chosen


def graded(name: str, outcomes: dict[str, Row]) -> Iterator[Row]:
    """A solver that converged has `solved` a problem unless the other found a lower value."""
    best = min((outcome["objective"] for outcome in outcomes.values() if outcome["converged"]), default=0)
    for solver, outcome in outcomes.items():
        verdict = "wrong" if outcome["wrong"] else "unsolved"
        if outcome["converged"]:
            verdict = "solved" if outcome["objective"] <= best + 1e-5 * (1 + abs(best)) else "local"
        yield {"problem": name, "solver": solver, "verdict": verdict, "evaluations": outcome["evaluations"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("collection", choices=["hs", "other"])
    parser.add_argument("--approximate", action="store_true", help="give neither solver the Hessian")
    parser.add_argument("--size", type=int, default=10)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each solve")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in names(arguments.collection, arguments.size):
        outcomes = {
            solver: solve(Counted(name), not arguments.approximate, arguments.limit)
            for solver, solve in (("auto", ours), ("ipopt", ipopt))
        }
        print(*map(json.dumps, graded(name, outcomes)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
