"""From expressions to the parts of a handle."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from .._arrays import Indices, Reals
from .._errors import MatrixError, UnsupportedError
from .._handle import Handle
from .._result import Duals
from .._rows import Rows
from ._expression import Constraint, Expression, Variable
from ._terms import ONE, Terms, run_starts, sort, totals

# Mirror entries may differ by this share of the largest coefficient of their monomial, plus NOISE times
# the largest of all, which allows for a monomial that cancels up to rounding.
ASYMMETRY, NOISE = 1e-9, 1e-14


class Unknowns:
    """Where each variable lies in x: in the order in which the variables were made."""

    def __init__(self, expressions: Iterable[Expression]) -> None:
        found: dict[int, Variable] = {}
        for expression in expressions:
            found |= expression._variables
        self.variables = tuple(found[first] for first in sorted(found))
        self._firsts = np.array([ONE, *sorted(found)])
        self._starts = np.cumsum([-1, 1] + [variable._count for variable in self.variables])
        self.count = int(self._starts[-1])
        self._found = found

    def positions(self, unknowns: Indices) -> Indices:
        """The places in x, with −1 for ONE."""
        owner = np.searchsorted(self._firsts, unknowns, side="right") - 1
        positions: Indices = unknowns + (self._starts[:-1] - self._firsts)[owner]
        return positions

    def require(self, expression: Expression) -> None:
        for first, variable in expression._variables.items():
            if first not in self._found:
                raise UnsupportedError(f"{variable!r} is not a variable of this problem")

    def describe(self, unknown: int) -> str:
        variable = self.variables[int(np.searchsorted(self._firsts, unknown, side="right")) - 2]
        index = np.argwhere(variable._layout == unknown - variable._first)[0]
        return variable.name + (str(index.tolist()) if variable.shape else "")


def set_objective(handle: Handle, unknowns: Unknowns, terms: Terms) -> None:
    i, j, value = unknowns.positions(terms.low), unknowns.positions(terms.high), terms.value
    linear, quadratic = (i < 0) & (j >= 0), i >= 0
    c, constant = totals(j[linear], value[linear], unknowns.count), float(value[j < 0].sum())
    if quadratic.any():
        h = np.where(i == j, 2 * value, value)[quadratic], (i[quadratic], j[quadratic])
        handle.set_quadratic_objective(h, c, constant)
    else:
        handle.set_linear_objective(c, constant)


def _symmetric_part(terms: Terms, order: int, unknowns: Unknowns, name: str) -> Terms:
    """The collected upper triangle of a matrix, which must be symmetric up to rounding."""
    row, column = np.divmod(np.arange(order * order), max(order, 1))
    folded = terms.moved((np.minimum(row, column) * order + np.maximum(row, column))[terms.entry])
    by_term, starts = sort(folded.low, folded.high, folded.entry)
    # Half the sum and half the difference of each entry and its mirror.
    halves = np.where(row == column, 1, 0.5), np.sign(column - row) / 2
    mean, skew = (np.add.reduceat((terms.value * half[terms.entry])[by_term], starts) for half in halves)
    members = by_term[starts]

    # Mostly no entry differs from its mirror at all.
    if skew.any():
        upper, magnitude = folded[members], abs(mean) + abs(skew)
        starts, counts = _runs(upper)
        allowed = ASYMMETRY * np.maximum.reduceat(magnitude, starts) + NOISE * magnitude.max()
        excess = 2 * abs(skew) - np.repeat(allowed, counts)
        if excess[k := int(excess.argmax())] > 0:
            i, j = divmod(int(upper.entry[k]), order)
            factors = [unknowns.describe(int(u)) for u in (upper.low[k], upper.high[k]) if u != ONE]
            what = f"the coefficient of {' * '.join(factors)}" if factors else "the constant"
            raise MatrixError(
                f"{name} is not symmetric: {what} is {mean[k] + skew[k]:.12g} in entry ({i}, {j}) and "
                f"{mean[k] - skew[k]:.12g} in entry ({j}, {i}); (M + M.T) / 2 is the symmetric part of M",
                row=i,
                column=j,
            )
    return folded.picked(members, mean)


def _runs(terms: Terms) -> tuple[Indices, Indices]:
    """Where each monomial starts in collected terms, and how many terms it has."""
    starts = run_starts(terms.low, terms.high)
    return starts, np.diff(starts, append=len(terms))


def _add_inequality(handle: Handle, unknowns: Unknowns, order: int, upper: Terms) -> int:
    """Adds the matrix inequality with this collected upper triangle, and returns its number."""
    starts, counts = _runs(upper)
    first, second = unknowns.positions(upper.low[starts]), unknowns.positions(upper.high[starts])
    triplets = np.where(upper.high == ONE, -upper.value, upper.value), *np.divmod(upper.entry, order)
    # The constant and the linear terms sort before the bilinear ones.
    matrices = int((first < 0).sum())
    entries = int(counts[:matrices].sum())
    values, rows, columns = (array[:entries] for array in triplets)
    core = handle._core
    block = core.add_packed_inequality(
        order, False, second[:matrices], counts[:matrices], values, rows, columns
    )
    if matrices < len(starts):
        values, rows, columns = (array[entries:] for array in triplets)
        first, second, counts = first[matrices:], second[matrices:], counts[matrices:]
        core.add_packed_bilinear(block, order, first, second, counts, values, rows, columns)
    return block


class Constraints:
    """Adds constraints to a handle, and remembers where their multipliers will be."""

    def __init__(self, handle: Handle, unknowns: Unknowns, constraints: Sequence[Constraint]) -> None:
        self._handle, self._unknowns = handle, unknowns
        self._blocks: dict[Constraint, int] = {}
        # The entries of all entrywise constraints are numbered through.
        self._spans: dict[Constraint, slice] = {}
        entrywise, count = [], 0
        for number, constraint in enumerate(constraints):
            expression = constraint.expression
            if constraint.relation == ">>" and expression.size > 1:
                order = expression.shape[0]
                upper = _symmetric_part(expression._terms, order, unknowns, f"constraint {number}")
                self._blocks[constraint] = _add_inequality(handle, unknowns, order, upper)
            else:
                self._spans[constraint] = slice(count, count + expression.size)
                entrywise.append(expression._terms.moved(expression._terms.entry + count))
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
                    (entry, sign, _add_inequality(self._handle, self._unknowns, 1, own.scaled(sign)))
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
