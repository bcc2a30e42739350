"""Reads a quadratic program from an MPS file and solves it through NAG's interface.

Usage: python e04rjf.py [FILE]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from optihandle.nag import e04rjf, opt, utils


def read(path: str | Path, iom: utils.FileObjManager) -> Any:
    """Reads the file twice: first to learn its sizes, then with those as the limits."""
    names = [""] * 5
    with open(path) as file:
        size = opt.miqp_mps_read(iom.unit_from_fileobj(file), 0, 0, 0, 0, 0, -1, names, 1, iom)
    limits = size.n, size.m, size.nnz, size.ncolh, size.nnzh, -1
    with open(path) as file:
        return opt.miqp_mps_read(iom.unit_from_fileobj(file), *limits, names, io_manager=iom)


def expand(starts: np.ndarray) -> np.ndarray:
    """The 1-based column of each entry of a matrix in compressed columns."""
    return np.repeat(np.arange(1, len(starts)), np.diff(starts))


def formulate(data: Any) -> Any:
    handle = opt.handle_init(data.n)
    if data.minmax == 1:
        opt.handle_opt_set(handle, "Task = Maximize")

    # The reader keeps c as row `iobj` of A. It gives H's lower triangle, and the handle takes the upper.
    columns, is_cost = expand(data.iccola), data.irowa == data.iobj
    opt.handle_set_quadobj(handle, columns[is_cost], data.a[is_cost], expand(data.iccolh), data.irowh, data.h)
    opt.handle_set_simplebounds(handle, data.bl[: data.n], data.bu[: data.n])

    # Without the cost row, the rows after it move up by one.
    is_constraint = np.arange(1, data.m + 1) != data.iobj
    irowb = np.cumsum(is_constraint)[data.irowa[~is_cost] - 1]
    icolb, b = columns[~is_cost], data.a[~is_cost]
    bl, bu = data.bl[data.n :][is_constraint], data.bu[data.n :][is_constraint]
    e04rjf(handle, len(bl), bl, bu, len(b), irowb, icolb, b, idlc=0, ifail=0)
    return handle


def main(path: str | Path) -> None:
    iom = utils.FileObjManager(locus_in_output=False)
    data = read(path, iom)
    handle = formulate(data)
    opt.handle_opt_set(handle, "Print Options = No")
    answer = opt.handle_solve_pennon(handle, np.zeros(data.n), inform=0, io_manager=iom)
    opt.handle_free(handle)

    print(f"\nObjective: {answer.rinfo[0]:.6f}")
    for name, value in zip(data.crname, answer.x, strict=False):
        print(f"  {name:8} {value:10.5f}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("e04rjf.qps"))
