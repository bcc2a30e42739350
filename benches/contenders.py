"""Each solver at its default options, timed over set-up and solve but not over reading the file."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
from problems import Array, Problem

import optihandle


class Answer(NamedTuple):
    status: str
    seconds: float
    x: Array
    multipliers: Sequence[Array] = ()


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = perf_counter()
    return call(*arguments, **options), perf_counter() - began


def ours(problem: Problem, method: str) -> Answer:
    result, seconds = timed(optihandle.read(problem.path).solve, method=method, check=False)
    return Answer(str(result.status), seconds, result.x, result.duals.matrix)


def piqp(p: Problem) -> Answer:
    import piqp

    equal, solver = p.row_lower == p.row_upper, piqp.SparseSolver()
    rows = (p.B[equal], p.row_lower[equal], p.B[~equal], p.row_lower[~equal], p.row_upper[~equal])
    _, setting_up = timed(solver.setup, p.upper_H, p.c, *rows, p.lower, p.upper)
    status, solving = timed(solver.solve)
    words = {piqp.PIQP_SOLVED: "optimal", piqp.PIQP_PRIMAL_INFEASIBLE: "infeasible"}
    return Answer(words.get(status, "failed"), setting_up + solving, solver.result.x.copy())


def clarabel(p: Problem) -> Answer:
    import clarabel

    rows = sparse.vstack([sparse.identity(len(p.c)), p.B], format="csr")
    lower, upper = np.r_[p.lower, p.row_lower], np.r_[p.upper, p.row_upper]
    equal = lower == upper
    sides = [
        (equal, 1, upper),
        (np.isfinite(upper) & ~equal, 1, upper),
        (np.isfinite(lower) & ~equal, -1, lower),
    ]
    A = sparse.vstack([sign * rows[kept] for kept, sign, _ in sides], format="csc")
    b = np.concatenate([sign * limits[kept] for kept, sign, limits in sides])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(len(b) - equal.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    found, seconds = timed(lambda: clarabel.DefaultSolver(p.upper_H, p.c, A, b, cones, settings).solve())
    words = {"Solved": "optimal", "PrimalInfeasible": "infeasible"}
    return Answer(words.get(str(found.status), "failed"), seconds, np.array(found.x))


def highs(problem: Problem) -> Answer:
    import highspy

    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(problem.written_as(".mps")))
    _, seconds = timed(solver.run)
    status = solver.modelStatusToString(solver.getModelStatus()).lower()
    return Answer(status, seconds, np.array(solver.getSolution().col_value))


def _run(problem: Problem, *command: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, cwd=problem.scratch, capture_output=True, text=True)


def _saved_solution(problem: Problem) -> tuple[Array, list[Array]]:
    """CSDP and DSDP save x, and then entries of the slack (kind 1) and of the multiplier (kind 2)."""
    first, *entries = re.findall(r'(?m)^[^*"\n].*\S', (problem.scratch / "solution").read_text())
    multipliers = [np.zeros((order, order)) for order in problem.orders]
    for kind, block, i, j, value in map(str.split, entries):
        if kind == "2":
            U = multipliers[int(block) - 1]
            U[int(i) - 1, int(j) - 1] = U[int(j) - 1, int(i) - 1] = float(value)
    return np.array(first.split(), float), multipliers


def csdp(problem: Problem) -> Answer:
    """CSDP reports no time, so this is that of the whole process, when it saves nothing."""
    file = problem.written_as(".dat-s")
    done, seconds = timed(_run, problem, "csdp", file)
    _run(problem, "csdp", file, "solution")
    status = dict(enumerate(["optimal", "unbounded", "infeasible"])).get(done.returncode, "failed")
    return Answer(status, seconds, *_saved_solution(problem))


def dsdp(problem: Problem) -> Answer:
    log = _run(problem, "dsdp5", problem.written_as(".dat-s"), "-gaptol", "1e-7", "-save", "solution").stdout
    x, multipliers = _saved_solution(problem)
    x = min(x, -x, key=lambda x: problem.dimacs_error(x, multipliers))  # its sign convention is the dual's
    seconds = float(log.split("DSDP Solve")[1].split()[1])
    return Answer("optimal" if "Converged" in log else "failed", seconds, x, multipliers)


def sdpa(problem: Problem) -> Answer:
    # The defaults, but for wider limits on the objective and for printing every digit.
    settings = "100 1e-7 1e2 2.0 -1e10 1e10 0.1 0.2 0.9 1e-7 %+.16e NOPRINT %+.16e %+.16e"
    (problem.scratch / "settings").write_text(settings.replace(" ", " *\n") + " *\n")
    files = ("-ds", problem.written_as(".dat-s"), "-o", "solution", "-p", "settings")
    log = _run(problem, "sdpa", *files, "-numThreads", "1").stdout
    saved = (problem.scratch / "solution").read_text()
    numbers = np.array(re.findall(r"[-+][\d.]+e[-+]\d+", saved[saved.index("xVec") :]), float)
    shapes = [
        (n,) if flat else (n, n)
        for n, flat in zip(problem.orders, problem.arrays["block_diagonal"], strict=True)
    ]
    x, *parts = np.split(numbers, np.cumsum([len(problem.c), *map(np.prod, shapes)]))
    phase = saved.split("phase.value")[1].split()[1]
    words = {"pdOPT": "optimal", "dUNBD": "infeasible", "pINF_dFEAS": "infeasible"}
    words |= {"pUNBD": "unbounded", "pFEAS_dINF": "unbounded"}
    seconds = float(log.split("main loop time =")[1].split()[0])
    return Answer(words.get(phase, "failed"), seconds, x, list(map(np.reshape, parts, shapes)))


CONTENDERS: dict[str, Callable[[Problem], Answer]] = {
    **{method: partial(ours, method=method) for method in ("auto", "penalty")},
    **{peer.__name__: peer for peer in (piqp, clarabel, highs, csdp, dsdp, sdpa)},
}
