"""Variables of each shape, and functions of expressions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._errors import ShapeError
from ._expression import NUMPY_FUNCTIONS, Expression, Operand, Variable, as_expression
from ._terms import Terms


def scalar(name: str | None = None) -> Variable:
    """A scalar variable."""
    return Variable((), name=name)


def vector(length: int, name: str | None = None) -> Variable:
    """A variable with one dimension."""
    return Variable((length,), name=name)


def matrix(rows: int, columns: int, name: str | None = None) -> Variable:
    """A rectangular variable."""
    return Variable((rows, columns), name=name)


def symmetric(order: int, name: str | None = None) -> Variable:
    """A symmetric variable, whose unknowns are its upper triangle."""
    return Variable((order, order), symmetric=True, name=name)


def trace(square: Operand) -> Expression:
    """The sum of the diagonal."""
    square = as_expression(square)
    if square.ndim != 2 or square.shape[0] != square.shape[1]:
        raise ShapeError(f"the trace is of a square matrix, not of the shape {square.shape}")
    return diag(square).sum()


def diag(value: Operand) -> Expression:
    """The diagonal of a matrix, or the diagonal matrix of a vector."""
    value = as_expression(value)
    if value.ndim == 0:
        raise ShapeError("diag takes a vector or a matrix, not a scalar")
    if value.ndim == 2:
        return value._gathered(np.diag(value._positions()))
    order = value.size
    return Expression((order, order), value._terms.moved(value._terms.entry * (order + 1)), [value])


def sum_squares(value: Operand) -> Expression:
    """The sum of the squared entries: the square of the Euclidean or the Frobenius norm."""
    flat = as_expression(value).reshape(-1)
    return flat @ flat


def block(rows: Sequence[Sequence[Operand | None]]) -> Expression:
    """A matrix from rows of blocks.

    `0` or `None` is a zero block of the size that its neighbours leave. Another scalar is 1 × 1. A vector is
    a column where that fits, and otherwise a row.
    """
    if not len(rows) or not all(
        isinstance(row, list | tuple) and len(row) == len(rows[0]) > 0 for row in rows
    ):
        raise ShapeError("block takes a list of rows, each a list with the same number of blocks")
    given = {
        (i, j): as_expression(b) for i, row in enumerate(rows) for j, b in enumerate(row) if b is not None
    }
    parts = {place: part for place, part in given.items() if part.shape or len(part._terms)}
    heights, widths = _block_sizes(parts)
    tops = np.cumsum([0] + [heights.get(i, 1) for i in range(len(rows))])
    lefts = np.cumsum([0] + [widths.get(j, 1) for j in range(len(rows[0]))])
    placed = []
    for (i, j), part in parts.items():
        row, column = np.divmod(np.arange(part.size), max(widths[j], 1))
        targets = (tops[i] + row) * lefts[-1] + lefts[j] + column
        placed.append(part._terms.moved(targets[part._terms.entry]))
    return Expression((int(tops[-1]), int(lefts[-1])), Terms.concatenate(placed), list(parts.values()))


def _block_sizes(parts: dict[tuple[int, int], Expression]) -> tuple[dict[int, int], dict[int, int]]:
    """The height of each row of blocks and the width of each column, where some block gives it."""
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    for (i, j), part in sorted(parts.items(), key=lambda item: item[1].ndim == 1):
        height, width = part.shape if part.ndim == 2 else (part.size, 1)
        if part.ndim == 1 and (heights.get(i, height), widths.get(j, width)) != (height, width):
            height, width = width, height
        room = heights.setdefault(i, height), widths.setdefault(j, width)
        if room != (height, width):
            raise ShapeError(f"block ({i}, {j}) has the shape {part.shape}, but its neighbours leave {room}")
    return heights, widths


NUMPY_FUNCTIONS.update(
    {
        np.block: block,
        np.diag: diag,
        np.ndim: lambda value: value.ndim,
        np.shape: lambda value: value.shape,
        np.sum: Expression.sum,
        np.trace: trace,
        np.transpose: lambda value: value.T,
    }
)
