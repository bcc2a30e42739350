"""Time and peak memory of a banded control QP at 100,000 and a million variables, each in a process."""

from __future__ import annotations

import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.sparse as sparse

import optihandle

STATES, INPUTS = 6, 2


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(nvar: int) -> tuple[int, float, float, float]:
    """A lightly damped plant with bounded inputs follows a slow wave."""
    rng, steps, idle = np.random.default_rng(0), nvar // (STATES + INPUTS), peak_megabytes()
    A = 0.98 * np.linalg.qr(rng.normal(size=(STATES, STATES)))[0]
    now = np.c_[np.eye(STATES), -0.3 * rng.normal(size=(STATES, INPUTS))]
    before = np.c_[-A, np.zeros((STATES, INPUTS))]
    dynamics = sparse.kron(sparse.eye(steps), now, "csr") + sparse.kron(
        sparse.eye(steps, k=-1), before, "csr"
    )
    wave = np.sin(0.05 * np.arange(steps)[:, None] + np.arange(STATES))
    limits = np.tile([5.0] * STATES + [0.5] * INPUTS, steps)
    handle = optihandle.Handle(nvar)
    weights = sparse.diags(np.tile([1.0] * STATES + [0.1] * INPUTS, steps))
    handle.set_quadratic_objective(weights, np.c_[-2 * wave, np.zeros((steps, INPUTS))].ravel())
    handle.set_bounds(-limits, limits)
    handle.set_linear_constraints(dynamics, 0, 0)
    result = handle.solve()
    return result.iterations, result.seconds, peak_megabytes(), peak_megabytes() - idle


def main() -> None:
    costs = []
    for nvar in (100_000, 1_000_000):
        with ProcessPoolExecutor(1) as pool:
            iterations, seconds, peak, own = pool.submit(measure, nvar).result()
        print(f"{nvar:9} variables: {iterations} iterations, {seconds:.2f} s, peak {peak:.0f} MB")
        costs.append(np.array([seconds / iterations, own]))
    print(
        "growth: time per iteration {:.1f} x, memory above the idle process {:.1f} x".format(
            *costs[1] / costs[0]
        )
    )


if __name__ == "__main__":
    main()
