"""Second-order and semidefinite cones as matrix inequalities."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._arrays import Indices, Reals
from .._handle import Handle
from .._result import Duals

LONGEST_TAIL = 16
"""A matrix inequality costs the cube of its order, so longer vectors are bounded piece by piece."""


class Cones:
    """Matrix inequalities whose upper triangles are linear in a vector of slacks.

    Splitting a cone adds slacks at the end, each of which is a new variable.
    """

    def __init__(self, slacks: int) -> None:
        self.slacks = slacks
        self._orders: list[int] = []
        # For each inequality: entry (row, column) has the term weight·s[slack].
        self._terms: list[tuple[Indices, Indices, Indices, Reals]] = []

    def add_semidefinite(self, slacks: Indices) -> None:
        """The symmetric part of the square matrix of these slacks is positive semidefinite."""
        i, j = np.indices(slacks.shape).reshape(2, -1)
        self._orders.append(len(slacks))
        self._terms.append((np.minimum(i, j), np.maximum(i, j), slacks.ravel(), np.where(i == j, 1.0, 0.5)))

    def add_second_order(self, head: int, tail: Indices) -> None:
        """‖s[tail]‖ ≤ s[head]."""
        while len(tail) > LONGEST_TAIL:
            pieces = np.array_split(tail, -(-len(tail) // LONGEST_TAIL))
            tail = self.slacks + np.arange(len(pieces))
            self.slacks += len(pieces)
            for norm, piece in zip(tail.tolist(), pieces, strict=True):
                self.add_second_order(norm, piece)
        # ‖(a, b)‖ ≤ t if and only if [t + a, bᵀ; b, (t − a)·I] ⪰ 0, which is one order below the arrow form.
        order = max(len(tail), 2)
        a, b = np.repeat(tail[:1], order), tail[1:]
        diagonal, border = np.arange(order), np.arange(1, len(b) + 1)
        self._orders.append(order)
        self._terms.append(
            (
                np.concatenate([diagonal, diagonal[: len(a)], 0 * border]),
                np.concatenate([diagonal, diagonal[: len(a)], border]),
                np.concatenate([np.full(order, head), a, b]),
                np.concatenate([np.ones(order), np.where(diagonal[: len(a)], -1.0, 1.0), np.ones(len(b))]),
            )
        )

    def add_to(self, handle: Handle, affine: sparse.csr_array) -> None:
        """Adds the inequalities, for the slacks `affine @ (−1, x)`."""
        if not self._orders:
            return
        orders = np.array(self._orders)
        offsets = np.concatenate([[0], np.cumsum(orders**2)])
        rows, columns, slacks, weights = map(np.concatenate, zip(*self._terms, strict=True))
        blocks = np.repeat(np.arange(len(orders)), [len(terms[0]) for terms in self._terms])
        places = offsets[blocks] + rows * orders[blocks] + columns
        entries = (sparse.csr_array((weights, (places, slacks)), (offsets[-1], self.slacks)) @ affine).tocsr()
        for order, start in zip(self._orders, offsets, strict=False):
            pointers = entries.indptr[start : start + order**2 + 1]
            own = slice(pointers[0], pointers[-1])
            by_variable = np.argsort(entries.indices[own], kind="stable")
            variables, counts = np.unique(entries.indices[own].astype(np.int64) - 1, return_counts=True)
            i, j = np.divmod(np.repeat(np.arange(order**2), np.diff(pointers))[by_variable], order)
            handle._core.add_packed_inequality(
                order, False, variables, counts, entries.data[own][by_variable], i, j
            )

    def multipliers(self, duals: Duals) -> Reals:
        """The z with zᵀs = Σ ⟨Uₖ, matrix k⟩ for all slacks s. It lies in the dual cones."""
        z = np.zeros(self.slacks)
        for (rows, columns, slacks, weights), matrix in zip(self._terms, duals.matrix, strict=True):
            np.add.at(z, slacks, np.where(rows == columns, 1, 2) * weights * matrix[rows, columns])
        return z
