"""Times `set_linear_constraints` on shuffled triplets against SciPy: python benches/triplets.py

Memory is the growth of the peak resident size during one call, in a process of its own (Linux only).
"""

import ctypes
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import optihandle

PER_ROW = 10
Triple = tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]


def triplets(count: int, dtype: str) -> tuple[Triple, tuple[int, int]]:
    """A square matrix with `PER_ROW` entries in each row, one in each band of columns."""
    rng, n = np.random.default_rng(0), count // PER_ROW
    rows, bands = np.divmod(rng.permutation(count), PER_ROW)
    columns = bands * (n // PER_ROW) + rng.integers(n // PER_ROW, size=count)
    return (rng.random(count), (rows.astype(dtype), columns.astype(dtype))), (n, n)


def megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def release_heap() -> None:
    """Memory that glibc kept from an earlier call would make small sizes look faster and smaller."""
    ctypes.CDLL(None).malloc_trim(0)


def measure(count: int, dtype: str) -> tuple[float, float, float]:
    triple, shape = triplets(count, dtype)

    def ours() -> None:
        optihandle.Handle(shape[1]).set_linear_constraints(triple, 0, 1, shape=shape)

    def scipy() -> None:
        sp.coo_array(triple, shape=shape).tocsr()

    def seconds(call: Callable[[], None]) -> float:
        release_heap()
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    release_heap()
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes("VmRSS")
    ours()
    memory = megabytes("VmHWM") - before
    return *np.min([[seconds(ours), seconds(scipy)] for _ in range(5)], axis=0), memory


if __name__ == "__main__":
    print("  triplets  indices  optihandle s  SciPy s  ratio  peak MB")
    for count in (10**6, 3 * 10**6, 10**7):
        for dtype in ("int32", "int64"):
            with ProcessPoolExecutor(1) as process:
                ours, scipy, memory = process.submit(measure, count, dtype).result()
            print(f"{count:10}  {dtype:>7}  {ours:12.3f}  {scipy:7.3f}  {ours / scipy:5.2f}  {memory:7.0f}")
