"""The layouts of `u` and `ua`, which are non-negative whichever way the task goes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Reals
from .._result import Duals
from .._rows import scaled
from ._arguments import reals
from ._errors import NagValueError
from ._handle import NagHandle


class Layout:
    """`u` has a pair (lower, upper) for each scalar constraint, and `ua` a triangle for each matrix one."""

    def __init__(self, handle: NagHandle) -> None:
        summary = handle.summary()
        self._nvar = summary["nvar"]
        self._bounds, self._rows = self._nvar * summary["has_bounds"], summary["nrows"]
        self._orders = [order for order, _, _ in summary["blocks"]]
        self._sense = -1.0 if handle.model.get_option("task") == "maximize" else 1.0
        self.lengths = {
            "u": 2 * (self._bounds + self._rows + handle.ncnln),
            "uc": 0,
            "ua": sum(order * (order + 1) // 2 for order in self._orders),
        }

    def checked(self, name: str, value: ArrayLike | None) -> Reals:
        array = reals(name, value, 5)
        if len(array) not in (0, self.lengths[name]):
            raise NagValueError(
                f"{name} has length {len(array)}, but it must have 0 or {self.lengths[name]}", 5
            )
        return array

    def u(self, duals: Duals) -> Reals:
        signed = self._sense * np.concatenate([duals.bounds[: self._bounds], duals.linear, duals.nonlinear])
        pairs = np.column_stack([signed, -signed]).ravel()
        return np.where(pairs <= 0, 0.0, pairs)

    def ua(self, duals: Duals) -> Reals:
        triangles = (matrix[np.triu_indices(len(matrix))] for matrix in duals.matrix)
        return self._sense * np.concatenate([np.zeros(0), *triangles])

    def duals(self, u: Reals, ua: Reals) -> Duals:
        """The way back. An empty array stands for zeros."""
        signed = u[0::2] - u[1::2] if u.size else np.zeros(self._bounds + self._rows)
        matrices, rest = [], ua if ua.size else np.zeros(self.lengths["ua"])
        for order in self._orders:
            matrices.append(matrix := np.empty((order, order)))
            i, j = np.triu_indices(order)
            matrix[i, j] = matrix[j, i] = rest[: len(i)]
            rest = rest[len(i) :]
        bounds = signed[: self._bounds] if self._bounds else np.zeros(self._nvar)
        return scaled(Duals(bounds, signed[self._bounds :], np.zeros(0), matrices), self._sense)
