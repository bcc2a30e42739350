"""The Lovász number of a random graph, written the natural way in CVXPY, by optihandle and by Clarabel."""

import argparse
import time

import cvxpy as cp
import numpy as np

from optihandle.adapters import CvxpySolver


def theta(nodes: int, density: float) -> cp.Problem:
    i, j = np.nonzero(np.triu(np.random.default_rng(0).random((nodes, nodes)) < density, 1))
    X = cp.Variable((nodes, nodes), symmetric=True)
    return cp.Problem(cp.Maximize(cp.sum(X)), [X >> 0, cp.trace(X) == 1, X[i, j] == 0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=100)
    parser.add_argument("--density", type=float, default=0.1, help="the share of pairs that are edges")
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()

    seconds = {}
    solvers = {"optihandle": CvxpySolver()} | ({} if arguments.no_peer else {"Clarabel": cp.CLARABEL})
    for name, solver in solvers.items():
        problem, start = theta(arguments.nodes, arguments.density), time.perf_counter()
        problem.solve(solver=solver)
        seconds[name], stats = time.perf_counter() - start, problem.solver_stats
        print(
            f"{name:11}{problem.status} {problem.value:.7f} in {stats.num_iters} iterations and "
            f"{seconds[name]:.3f} s, of which {stats.solve_time:.3f} s in the solver"
        )
    if not arguments.no_peer:
        print(f"Clarabel takes {seconds['Clarabel'] / seconds['optihandle']:.1f} times as long")


if __name__ == "__main__":
    main()
