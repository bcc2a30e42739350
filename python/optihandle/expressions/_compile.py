"""From expressions to the parts of a handle."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._arrays import Reals
from .._handle import Handle
from .._result import Duals
from .._rows import Rows
from ._expression import Constraint
from ._inequality import add_inequality, add_upper_triangle
from ._terms import ONE, Terms, totals
from ._unknowns import Unknowns


def set_objective(handle: Handle, unknowns: Unknowns, terms: Terms) -> None:
    i, j, value = unknowns.positions(terms.low), unknowns.positions(terms.high), terms.value
    linear, quadratic = (i < 0) & (j >= 0), i >= 0
    c, constant = totals(j[linear], value[linear], unknowns.count), float(value[j < 0].sum())
    if quadratic.any():
        h = np.where(i == j, 2 * value, value)[quadratic], (i[quadratic], j[quadratic])
        handle.set_quadratic_objective(h, c, constant)
    else:
        handle.set_linear_objective(c, constant)


class Constraints:
    """Adds constraints to a handle, and remembers where their multipliers will be."""

    def __init__(self, handle: Handle, unknowns: Unknowns, constraints: Sequence[Constraint]) -> None:
        self._handle, self._unknowns = handle, unknowns
        self._blocks: dict[Constraint, int] = {}
        # The entries of all entrywise constraints are numbered through.
        self._spans: dict[Constraint, slice] = {}
        entrywise, count = [], 0
        for number, constraint in enumerate(constraints):
            if constraint in self._blocks or constraint in self._spans:
                continue
            expression = constraint.expression
            if constraint.relation == ">>" and expression.size > 1:
                self._blocks[constraint] = add_inequality(
                    handle, unknowns, expression, f"constraint {number}"
                )
            else:
                self._spans[constraint] = slice(count, count + expression.size)
                terms = expression._expanded
                entrywise.append(terms.moved(terms.entry + count))
                count += expression.size

        terms = Terms.concatenate(entrywise).collected()
        is_equality = np.zeros(count, dtype=bool)
        for constraint, span in self._spans.items():
            is_equality[span] = constraint.relation == "=="
        lower = -totals(terms.entry[terms.high == ONE], terms.value[terms.high == ONE], count)
        is_quadratic = np.bincount(terms.entry[terms.low != ONE], minlength=count) > 0
        self._is_row = ~is_quadratic
        self._rows = self._add_rows(terms, lower, np.where(is_equality, lower, np.inf))
        self._scalar_blocks = self._add_quadratics(
            terms[(is_quadratic & (lower > -np.inf))[terms.entry]], is_equality
        )

    def _add_rows(self, terms: Terms, lower: Reals, upper: Reals) -> Rows:
        is_row = self._is_row
        terms = terms[is_row[terms.entry] & (terms.high != ONE)]
        rows, columns = (np.cumsum(is_row) - 1)[terms.entry], self._unknowns.positions(terms.high)
        return Rows(self._handle, rows, columns, terms.value, lower[is_row], upper[is_row])

    def _add_quadratics(self, terms: Terms, is_equality: NDArray[np.bool_]) -> list[tuple[int, float, int]]:
        """Each quadratic entry is a bilinear inequality of order 1, or two. Returns entry, sign and block."""
        terms = terms[np.argsort(terms.entry, kind="stable")]
        entries, starts, counts = np.unique(terms.entry, return_index=True, return_counts=True)
        blocks = []
        for entry, start, count in zip(entries.tolist(), starts, counts, strict=True):
            own = terms[np.arange(start, start + count)].moved(np.zeros(count, dtype=np.int64))
            for sign in (1.0, -1.0) if is_equality[entry] else (1.0,):
                blocks.append(
                    (entry, sign, add_upper_triangle(self._handle, self._unknowns, 1, own.scaled(sign)))
                )
        return blocks

    def multipliers(self, duals: Duals) -> dict[Constraint, Reals]:
        """Each constraint's multiplier, from those of a minimisation."""
        entrywise = np.zeros(len(self._is_row))
        entrywise[self._is_row] = self._rows.multipliers(duals)
        for entry, sign, block in self._scalar_blocks:
            entrywise[entry] += sign * duals.matrix[block].item()
        multipliers = {c: entrywise[span].reshape(c.expression.shape) for c, span in self._spans.items()}
        return multipliers | {c: duals.matrix[block] for c, block in self._blocks.items()}
