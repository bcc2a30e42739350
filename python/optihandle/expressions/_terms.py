"""Sparse arrays of polynomials, stored as one list of terms."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._arrays import Indices, Reals

ONE = 0
"""The unknown that stands for the number 1, so that every term has two factors."""

_lock = threading.Lock()
_next_unknown = ONE + 1


def new_unknowns(count: int) -> int:
    """The first of `count` unknowns that nothing in this process has used."""
    global _next_unknown
    with _lock:
        _next_unknown += count
        return _next_unknown - count


def sort(*keys: Indices) -> tuple[Indices, Indices]:
    """The order that sorts tuples of non-negative keys, and where each run of equal tuples starts in it."""
    count = len(keys[0])
    widths = [int(key.max(initial=0)).bit_length() for key in keys] + [count.bit_length()]
    if sum(widths) < 64:
        # Sorting integers that carry their own index is several times faster than an indirect sort.
        packed = keys[0].astype(np.int64)
        for key, width in zip((*keys[1:], np.arange(count)), widths[1:], strict=True):
            packed <<= width
            packed |= key
        packed.sort()
        order = packed & (2 ** widths[-1] - 1)
        packed >>= widths[-1]
        return order, run_starts(packed)
    if len(keys) > 2:
        return sort(group(*keys[:2])[0], *keys[2:])
    order = np.lexsort(keys[::-1])
    return order, run_starts(*(key[order] for key in keys))


def run_starts(*keys: Indices) -> Indices:
    """Where the tuple of keys differs from the one before."""
    differs = np.zeros(len(keys[0]), dtype=bool)
    differs[:1] = True
    for key in keys:
        differs[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(differs)


def group(*keys: Indices) -> tuple[Indices, Indices]:
    """Numbers the distinct tuples of keys in order. Returns each element's group, and a member of each."""
    order, starts = sort(*keys)
    groups = np.empty_like(order)
    groups[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    return groups, order[starts]


def totals(groups: Indices, values: Reals, count: int) -> Reals:
    """The sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def join(left: Indices, right: Indices, size: int) -> tuple[Indices, Indices]:
    """All pairs (i, j) with `left[i] == right[j]`, for keys below `size`."""
    counts = np.bincount(right, minlength=size)
    matches = counts[left]
    shifts = (np.cumsum(counts) - counts)[left] - (np.cumsum(matches) - matches)
    i = np.repeat(np.arange(len(left)), matches)
    return i, np.argsort(right, kind="stable")[shifts[i] + np.arange(len(i))]


@dataclass(frozen=True, eq=False)
class Terms:
    """Term t adds `value[t]·x[low[t]]·x[high[t]]`, with `low ≤ high`, to the flat position `entry[t]`."""

    entry: Indices
    low: Indices
    high: Indices
    value: Reals

    @staticmethod
    def constant(array: Reals) -> Terms:
        entry = np.flatnonzero(array)
        ones = np.full(len(entry), ONE)
        return Terms(entry, ones, ones, array.ravel()[entry])

    @staticmethod
    def concatenate(parts: Sequence[Terms]) -> Terms:
        parts = [part for part in parts if len(part)] or [Terms.constant(np.zeros(0))]
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.entry, part.low, part.high, part.value) for part in parts), strict=True)
        return Terms(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.entry)

    def __getitem__(self, chosen: Indices | NDArray[np.bool_]) -> Terms:
        return Terms(self.entry[chosen], self.low[chosen], self.high[chosen], self.value[chosen])

    def moved(self, entry: Indices) -> Terms:
        return replace(self, entry=entry)

    def scaled(self, factor: float | Reals) -> Terms:
        return replace(self, value=self.value * factor)

    def gathered(self, sources: Indices, size: int) -> Terms:
        """The array whose position k holds position `sources[k]` of this one, which has `size` positions."""
        terms, targets = join(self.entry, sources, size)
        return self[terms].moved(targets)

    def collected(self) -> Terms:
        """The same polynomials with like terms summed and zeros dropped, sorted by monomial."""
        order, starts = sort(self.low, self.high, self.entry)
        return self.picked(order[starts], np.add.reduceat(self.value[order], starts))

    def picked(self, chosen: Indices, values: Reals) -> Terms:
        """The chosen terms with new coefficients, but for those that are zero."""
        if not values.all():
            chosen, values = chosen[values != 0], values[values != 0]
        return Terms(self.entry[chosen], self.low[chosen], self.high[chosen], values)

    def degree(self) -> int:
        return 2 if (self.low != ONE).any() else int((self.high != ONE).any())


class DegreeTooHigh(Exception):
    """A product has a term of degree three or four."""


def _times(left: Terms, i: Indices, right: Terms, j: Indices, entry: Indices, value: Reals) -> Terms:
    """Terms whose monomials are those of `left[i]` times those of `right[j]`."""
    if right.degree() == 0:
        return Terms(entry, left.low[i], left.high[i], value)
    if left.degree() == 0:
        return Terms(entry, right.low[j], right.high[j], value)
    b, d = left.high[i], right.high[j]
    if left.degree() == right.degree() == 1:
        return Terms(entry, np.minimum(b, d), np.maximum(b, d, out=b), value)
    a, c = left.low[i], right.low[j]
    if (((a != ONE) & (d != ONE)) | ((c != ONE) & (b != ONE))).any():
        raise DegreeTooHigh
    # Where `a` or `c` is an unknown, the other side is a constant and so min(b, d) is ONE.
    return Terms(entry, a + c + np.minimum(b, d), np.maximum(b, d), value)


def multiply(left: Terms, right: Terms, size: int) -> Terms:
    """The entrywise product of two arrays of `size` positions."""
    i, j = join(left.entry, right.entry, size)
    return _times(left, i, right, j, left.entry[i], left.value[i] * right.value[j])


def count_pairs(left: Terms, right: Terms, inner: int, columns: int) -> int:
    """How many products of two terms `matmul` has to sum."""
    in_column = np.bincount(left.entry % max(inner, 1), minlength=inner)
    return int(in_column @ np.bincount(right.entry // max(columns, 1), minlength=inner))


def matmul(left: Terms, right: Terms, inner: int, columns: int) -> Terms:
    """The product of a matrix with `inner` columns and an `inner × columns` one, both collected.

    It is a product L·R of numeric matrices, where L has a row for each monomial and row of `left`, and R a
    column for each monomial and column of `right`. L and R are made dense when that is the smaller job.
    """
    row, left_inner = np.divmod(left.entry, max(inner, 1))
    right_inner, column = np.divmod(right.entry, max(columns, 1))
    left_groups, left_members = group(left.low, left.high, row)
    right_groups, right_members = group(right.low, right.high, column)
    height, width = len(left_members), len(right_members)
    if (height + width) * inner + height * width < count_pairs(left, right, inner, columns):
        dense_left, dense_right = np.zeros((height, inner)), np.zeros((inner, width))
        dense_left[left_groups, left_inner] = left.value
        dense_right[right_inner, right_groups] = right.value
        product = dense_left @ dense_right
        i, j = np.nonzero(product)
        i, j, value = left_members[i], right_members[j], product[i, j]
    else:
        i, j = join(left_inner, right_inner, inner)
        value = left.value[i] * right.value[j]
    return _times(left, i, right, j, (row * columns)[i] + column[j], value)
