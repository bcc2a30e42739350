"""Times how soon Ctrl-C ends solves that have long steps: python benches/interrupts.py"""

import os
import signal
import threading
import time

import numpy as np
import scipy.sparse as sp

import optihandle


def filling_qp(n: int = 20_000) -> optihandle.Handle:
    """A random sparse H, whose factor is nearly dense."""
    rng, handle = np.random.default_rng(0), optihandle.Handle(n)
    links = sp.coo_array((np.ones(4 * n), rng.integers(n, size=(2, 4 * n))), shape=(n, n))
    handle.set_quadratic_objective(links + links.T + 40 * sp.eye(n), rng.normal(size=n))
    handle.set_bounds(0, 1)
    return handle


def max_cut(n: int = 2_000) -> optihandle.Handle:
    rng, handle = np.random.default_rng(0), optihandle.Handle(n)
    edges = sp.coo_array((np.ones(9 * n), rng.integers(n, size=(2, 9 * n))), shape=(n, n))
    handle.set_linear_objective(np.ones(n))
    handle.add_matrix_inequality(edges + edges.T, [([1], ([i], [i])) for i in range(n)])
    return handle


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for make in (filling_qp, max_cut):
        for method in ("interior", "penalty"):
            handle, delay = make(), 0.7
            start = time.perf_counter()
            press = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
            press.start()
            try:
                handle.solve(method=method, check=False)
                press.cancel()
                print(f"{make.__name__:12}{method:10}finished before Ctrl-C")
            except KeyboardInterrupt:
                print(
                    f"{make.__name__:12}{method:10}{time.perf_counter() - start - delay:.2f} s after Ctrl-C"
                )
