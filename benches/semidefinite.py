"""Semidefinite figures beyond the table of SDPLIB.

python benches/semidefinite.py dense            one dense block of order 200 with 64 variables, beside CSDP
python benches/semidefinite.py primal FILE      a max-cut relaxation in SDPA form, and the same in primal form
python benches/semidefinite.py shares FILE...   the shares of assembly, factorisation and the rest
python benches/semidefinite.py cholesky FILE    the rate of the Schur factorisation, beside SciPy's LAPACK
python benches/semidefinite.py large FILE       the time and the peak memory of one solve
"""

from __future__ import annotations

import contextlib
import gzip
import io
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import optihandle


def fastest(work: Callable[[], object], runs: int = 5) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def large(path: str) -> None:
    result = optihandle.read(path).solve(check=False)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{Path(path).name}: {result.status} after {result.iterations} iterations, {result.seconds:.2f} s,"
        f" largest error {max(result.residuals[:3]):.1e}, peak memory of the process {megabytes:.0f} MB"
    )


def dense(order: int = 200, nvar: int = 64) -> None:
    rng = np.random.default_rng(0)
    matrices = [half + half.T for half in (rng.normal(size=(order, order)) for _ in range(nvar + 1))]
    constant = matrices.pop() - 4 * np.sqrt(order) * np.eye(order)
    handle = optihandle.Handle(nvar)
    handle.set_linear_objective([np.trace(matrix) for matrix in matrices])
    handle.add_matrix_inequality(constant, matrices)
    result = handle.solve()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"optihandle: {fastest(handle.solve, 3):.2f} s, objective {result.objective:.7g}")
    print(f"peak memory of the process, with Python and the data: {megabytes:.0f} MB")
    if shutil.which("csdp"):
        with tempfile.TemporaryDirectory() as folder:
            handle.write(Path(folder) / "dense.dat-s")
            seconds = fastest(
                lambda: subprocess.run(["csdp", "dense.dat-s"], cwd=folder, stdout=subprocess.DEVNULL), 2
            )
        print(f"CSDP, with reading the file: {seconds:.2f} s")


def primal(path: str) -> None:
    with (gzip.open if path.endswith(".gz") else open)(path, "rt") as file:
        lines = [line for line in file if line[0] not in '*"']
    order, entries = int(lines[0].split()[0]), np.loadtxt(lines[4:])
    _, _, i, j, values = entries[entries[:, 0] == 0].T
    gains = sp.coo_array((values, (i.astype(int) - 1, j.astype(int) - 1)), (order, order)).toarray()
    rows, columns = np.triu_indices(order)
    handle = optihandle.Handle(len(rows))
    handle.set_linear_objective(-np.where(rows == columns, 1, 2) * gains[rows, columns])
    handle.set_linear_constraints(sp.eye(len(rows), format="csr")[rows == columns], 1, 1)
    places = {k: ([1.0], ([p], [q])) for k, (p, q) in enumerate(zip(rows, columns, strict=True))}
    handle.add_matrix_inequality(np.zeros((order, order)), places)
    for name, model in ("dual form", optihandle.read(path)), ("primal form", handle):
        result = model.solve()
        print(f"{name}: {len(result.x)} variables, {fastest(model.solve):.4f} s, {abs(result.objective):.7g}")


def logged(path: str) -> tuple[optihandle.Result, float, float]:
    """The fastest of three solves, with its seconds in assembly and in factorisation."""
    handle, runs = optihandle.read(path), []
    for _ in range(3):
        with contextlib.redirect_stdout(io.StringIO()) as log:
            result = handle.solve(verbose=True, check=False)
        parts = np.array(re.findall(r"(\S+) s in assembly, (\S+) s in", log.getvalue()), dtype=float)
        runs.append((result, *parts.sum(axis=0)))
    return min(runs, key=lambda run: run[0].seconds)


def shares(*paths: str) -> None:
    for path in paths:
        result, *parts = logged(path)
        assembly, factorisation = (part / result.seconds for part in parts)
        print(
            f"{Path(path).name}: {result.seconds:.3f} s; assembly {assembly:.0%},"
            f" factorisation {factorisation:.0%}, the rest {1 - assembly - factorisation:.0%}"
        )


def cholesky(path: str) -> None:
    """The file's Schur complement should be dense, as that of a theta problem is."""
    result, _, seconds = logged(path)
    order = len(result.x)
    matrix = np.asfortranarray(np.ones((order, order)) + order * np.eye(order))
    copies = [matrix.copy(order="F") for _ in range(3)]
    theirs = fastest(lambda: scipy.linalg.lapack.dpotrf(copies.pop(), lower=1, clean=0, overwrite_a=1), 3)
    for name, each in ("optihandle", seconds / result.iterations), ("LAPACK in SciPy", theirs):
        print(f"{name}: order {order}, {order**3 / 3e9 / each:.1f} GFLOP/s")


if __name__ == "__main__":
    benches = {bench.__name__: bench for bench in (dense, primal, shares, cholesky, large)}
    if len(sys.argv) < 2 or sys.argv[1] not in benches:
        sys.exit(__doc__)
    benches[sys.argv[1]](*sys.argv[2:])
