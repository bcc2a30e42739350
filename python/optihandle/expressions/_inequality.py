"""From the terms of a symmetric matrix to the packed upper triangles that a handle takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Indices, Reals
from .._errors import MatrixError
from .._handle import Handle
from ._expression import Expression
from ._forms import Products
from ._terms import ONE, Terms, group, run_starts, sort, totals
from ._unknowns import Unknowns

# Mirror entries may differ by this share of the largest coefficient of their monomial, plus NOISE times
# the largest of all, which allows for a monomial that cancels up to rounding.
ASYMMETRY, NOISE = 1e-9, 1e-14


class Packed(NamedTuple):
    """Upper triangles, one after another. That of `x[first[k]]·x[second[k]]` has `counts[k]` entries."""

    first: Indices
    second: Indices
    counts: Indices
    values: Reals
    rows: Indices
    columns: Indices

    def split(self, matrices: int) -> tuple[Packed, Packed]:
        """The first `matrices` triangles, and the others."""
        ends = 3 * [matrices] + 3 * [int(self.counts[:matrices].sum())]
        head = Packed._make(array[:end] for array, end in zip(self, ends, strict=True))
        return head, Packed._make(array[end:] for array, end in zip(self, ends, strict=True))


def add_inequality(handle: Handle, unknowns: Unknowns, matrix: Expression, name: str) -> int:
    """Adds `matrix ⪰ 0`, and returns the block's number."""
    order = matrix.shape[0]
    plain, products = Products.split(matrix._terms, matrix._definitions.values())
    packed = _packed_products(products, order, unknowns) if products.separable_from(plain) else None
    if packed is None:
        # Multiplied out in full, the matrix may yet be symmetric, or else shows the term at fault.
        plain, packed = Terms.concatenate([plain, products.multiplied_out()]), ([], 0.0)
    bilinear, largest = packed
    upper = _symmetric_part(plain, order, unknowns, name, largest)
    return add_upper_triangle(handle, unknowns, order, upper, bilinear)


def add_upper_triangle(
    handle: Handle, unknowns: Unknowns, order: int, upper: Terms, further: Sequence[Packed] = ()
) -> int:
    """Adds the inequality with this collected upper triangle and `further` bilinear terms."""
    starts, counts = _runs(upper.low, upper.high)
    first, second = unknowns.positions(upper.low[starts]), unknowns.positions(upper.high[starts])
    values = np.where(upper.high == ONE, -upper.value, upper.value)
    rows, columns = np.divmod(upper.entry, order)
    # The constant and the linear terms sort before the bilinear ones.
    linear, bilinear = Packed(first, second, counts, values, rows, columns).split(int((first < 0).sum()))
    block = handle._core.add_packed_inequality(order, False, *linear[1:])
    if further:
        bilinear = Packed(*map(np.concatenate, zip(bilinear, *further, strict=True)))
    if len(bilinear.counts):
        handle._core.add_packed_bilinear(block, order, *bilinear)
    return block


def _symmetric_part(terms: Terms, order: int, unknowns: Unknowns, name: str, largest: float) -> Terms:
    """The collected upper triangle of a matrix, which must be symmetric up to rounding.

    `largest` is the largest coefficient among the matrix's other terms.
    """
    place, halves = _folding(order)
    folded = terms.moved(place[terms.entry])
    by_term, starts = sort(folded.low, folded.high, folded.entry)
    entry, value = terms.entry[by_term], terms.value[by_term]
    mean, skew = (np.add.reduceat(value * half[entry], starts) for half in halves)
    members = by_term[starts]

    # Mostly no entry differs from its mirror at all.
    if skew.any():
        upper = folded[members]
        excess = _excess(mean, skew, *_runs(upper.low, upper.high))
        if excess[k := int(excess.argmax())] > NOISE * max(largest, (abs(mean) + abs(skew)).max()):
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


def _packed_products(products: Products, order: int, unknowns: Unknowns) -> tuple[list[Packed], float] | None:
    """The upper triangles of the products and their largest coefficient, or None if one is unsymmetric.

    Every unknown of the forms has its terms in the same places, so they are sorted once for all.
    """
    terms, (place, (mean_share, skew_share)) = products.terms, _folding(order)
    groups, members = group(terms.low, place[terms.entry])
    low, entry = terms.low[members], place[terms.entry[members]]
    rows, columns = np.divmod(entry, order)
    mean_share, skew_share = mean_share[entry], skew_share[entry]
    # The sums on and above the diagonal come first, and then those of the mirror entries.
    slots = groups + len(members) * (place[terms.entry] != terms.entry)
    monomials, counts = _runs(low)
    first = unknowns.positions(low[monomials])

    pieces, largest, excess = [], 0.0, 0.0
    for unknown, value in products.by_unknown():
        upper, lower = totals(slots, value, 2 * len(members)).reshape(2, -1)
        mean, skew = (upper + lower) * mean_share, (upper - lower) * skew_share
        largest = max(largest, mean.max(), -mean.min())
        if skew.any():
            excess = max(excess, _excess(mean, skew, monomials, counts).max())
        second = unknowns.positions(np.full(len(first), unknown))
        if mean.all():
            pieces.append(Packed(first, second, counts, mean, rows, columns))
        else:
            kept = np.flatnonzero(mean)
            left = np.diff(np.searchsorted(kept, monomials), append=len(kept))
            pieces.append(Packed(first, second, left, mean[kept], rows[kept], columns[kept]))
    return (pieces, largest) if excess <= NOISE * largest else None


def _folding(order: int) -> tuple[Indices, tuple[Reals, Reals]]:
    """Each entry's place in the upper triangle, and its shares in half the sum and half the difference."""
    row, column = np.divmod(np.arange(order * order), order)
    place = np.minimum(row, column) * order + np.maximum(row, column)
    return place, (np.where(row == column, 1, 0.5), np.sign(column - row) / 2)


def _excess(mean: Reals, skew: Reals, monomials: Indices, counts: Indices) -> Reals:
    """By how much mirror entries differ beyond what their monomial allows."""
    allowed = ASYMMETRY * np.maximum.reduceat(abs(mean) + abs(skew), monomials)
    excess: Reals = 2 * abs(skew) - np.repeat(allowed, counts)
    return excess


def _runs(*keys: Indices) -> tuple[Indices, Indices]:
    """Where each run of equal tuples of keys starts, and how long it is."""
    starts = run_starts(*keys)
    return starts, np.diff(starts, append=len(keys[0]))
