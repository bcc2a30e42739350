"""A problem's arrays, taken from its `.npz` form, and the errors of an answer computed from them alone."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

import optihandle

Array = NDArray[np.float64]


class Problem:
    def __init__(self, path: Path, scratch: Path) -> None:
        self.path, self.scratch = path, scratch
        self.arrays = stored = dict(np.load(self.written_as(".npz")))
        n = int(stored["nvar"])
        self.c, self.constant = stored.get("c", np.zeros(n)), float(stored.get("constant", 0))
        self.lower, self.upper = (
            stored.get("lower", np.full(n, -np.inf)),
            stored.get("upper", np.full(n, np.inf)),
        )
        self.row_lower, self.row_upper = (
            stored.get(name, np.zeros(0)) for name in ("row_lower", "row_upper")
        )
        self.B = self._matrix("b", len(self.row_lower))
        self.upper_H = self._matrix("h", n)
        self.H = self.upper_H + sparse.triu(self.upper_H, 1).T
        self.orders = [int(order) for order in stored.get("block_orders", [])]

    def written_as(self, suffix: str) -> Path:
        target = self.scratch / f"problem{suffix}"
        optihandle.read(self.path).write(target)
        return target

    def _matrix(self, name: str, nrows: int) -> sparse.csc_matrix:
        values, rows, columns = (
            self.arrays.get(f"{name}_{part}", []) for part in ("values", "rows", "columns")
        )
        return sparse.csc_matrix((values, (rows, columns)), shape=(nrows, len(self.c)))

    def objective(self, x: Array) -> float:
        return float(x @ (self.H @ x / 2 + self.c) + self.constant)

    def infeasibility(self, x: Array) -> float:
        values = np.r_[x, self.B @ x]
        allowed = values.clip(np.r_[self.lower, self.row_lower], np.r_[self.upper, self.row_upper])
        return float(np.max(abs(values - allowed) / (1 + np.r_[abs(x), abs(self.B) @ abs(x)])))

    def dimacs_error(self, x: Array, multipliers: Sequence[Array]) -> float:
        """The largest of the DIMACS errors (Mittelmann, Math. Program. 95, 2003)."""
        stored = self.arrays
        owners = np.repeat(np.arange(len(self.orders)), stored["a_matrices"])
        block, variable = (np.repeat(key, stored["a_counts"]) for key in (owners, stored["a_variables"]))
        # The constant matrices have the variable -1, so they go last.
        weights, products = np.append(x, -1), np.zeros(len(x) + 1)
        slack_deficit = multiplier_deficit = complementarity = 0.0
        for k, U in enumerate(np.diag(U) if U.ndim == 1 else U for U in multipliers):
            values, i, j = (stored[f"a_{part}"][block == k] for part in ("values", "rows", "columns"))
            halved = np.where(i == j, values / 2, values)
            S = sparse.coo_matrix((halved * weights[variable[block == k]], (i, j)), shape=U.shape).toarray()
            np.add.at(products, variable[block == k], 2 * halved * U[i, j])
            slack_deficit = max(slack_deficit, -np.linalg.eigvalsh(S + S.T)[0])
            multiplier_deficit = max(multiplier_deficit, -np.linalg.eigvalsh(U)[0])
            complementarity += 2 * np.sum(S * U)
        primal, dual = self.c @ x, products[-1]
        return float(
            max(
                max(np.linalg.norm(products[:-1] - self.c), multiplier_deficit) / (1 + abs(self.c).max()),
                slack_deficit / (1 + abs(stored["a_values"][variable < 0]).max(initial=0)),
                max(abs(primal - dual), abs(complementarity)) / (1 + abs(primal) + abs(dual)),
            )
        )
