"""Solved problems and objective evaluations on S2MPJ's CUTEst problems, beside Ipopt.

    python benches/nonlinear_counts.py hs ROWS.jsonl [--approximate]
    python benches/nonlinear_counts.py other ROWS.jsonl --size 10

`hs` is the Hock-Schittkowski set, and `other` the rest of the constrained problems with at most `--size`
variables and constraints. Rows are appended to the file, and a later run goes on where `--minutes` ended this
one. It needs the packages optiprofiler and ipyopt.
"""

from __future__ import annotations

import argparse
import csv
import json
import re
import time
import warnings
from importlib.resources import files
from pathlib import Path
from statistics import geometric_mean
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


def summarise(rows: list[Row]) -> None:
    def is_best(row: Row, solver: str) -> bool:
        values = [row[own]["objective"] for own in ("optihandle", "Ipopt") if row[own]["converged"]]
        return row[solver]["converged"] and row[solver]["objective"] <= min(values) + 1e-5 * (
            1 + abs(min(values))
        )

    for solver in ("optihandle", "Ipopt"):
        converged, wrong = (sum(row[solver][key] for row in rows) for key in ("converged", "wrong"))
        best = sum(is_best(row, solver) for row in rows)
        print(
            f"{solver:10} converged on {converged} of {len(rows)}, {best} at the better value; wrong {wrong}"
        )
    both = [row for row in rows if is_best(row, "optihandle") and is_best(row, "Ipopt")]
    ratio = geometric_mean(row["optihandle"]["evaluations"] / row["Ipopt"]["evaluations"] for row in both)
    print(f"objective evaluations: {ratio:.2f} x Ipopt's on the {len(both)} with the same value")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("collection", choices=["hs", "other"])
    parser.add_argument("rows", type=Path)
    parser.add_argument("--approximate", action="store_true", help="give neither solver the Hessian")
    parser.add_argument("--size", type=int, default=10)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each solve")
    parser.add_argument("--minutes", type=float, default=np.inf)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments.rows.touch()
    rows = {row["problem"]: row for row in map(json.loads, arguments.rows.read_text().splitlines())}
    wanted, end = names(arguments.collection, arguments.size), time.monotonic() + 60 * arguments.minutes
    for name in wanted:
        if name not in rows and time.monotonic() < end:
            rows[name] = {"problem": name} | {
                solver: solve(Counted(name), not arguments.approximate, arguments.limit)
                for solver, solve in (("optihandle", ours), ("Ipopt", ipopt))
            }
            with arguments.rows.open("a") as file:
                print(json.dumps(rows[name]), file=file)
    print(f"{sum(name in rows for name in wanted)} of {len(wanted)} problems run")
    summarise([rows[name] for name in wanted if name in rows])


if __name__ == "__main__":
    main()
