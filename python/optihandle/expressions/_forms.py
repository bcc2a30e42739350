"""Linear forms that stand in a product as unknowns of their own.

With dense B and C, each entry of `B @ K @ C` holds every unknown of K, and so would each term of its product
with P. Under a name of its own such an entry is one factor. The product then has few terms to move, add and
sort, and is multiplied out only when its coefficients are needed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays import Reals
from ._terms import ONE, Terms, count_pairs, join, matmul, new_unknowns, sort

# Naming pays where the forms average this many unknowns, and a product would have this many terms.
_LONG_FORM, _MANY_TERMS = 4, 100_000
# The largest ratio of forms × unknowns to coefficients at which going unknown by unknown pays.
_SPARSEST = 16


def matmul_with_forms(left: Terms, right: Terms, inner: int, columns: int) -> tuple[Terms, Terms]:
    """`matmul` of two affine matrices, with new unknowns for the forms in one of them where that pays.

    Returns the product and the definitions, which are terms whose `entry` is a new unknown.
    """
    a, b = left[left.high != ONE], right[right.high != ONE]
    if _is_large_and_sums_little(a, b, inner, columns):
        # Forms are multiplied out unknown by unknown, so the side with fewer unknowns comes first.
        for linear in sorted((a, b), key=lambda side: len(np.unique(side.high))):
            if named := _named(linear):
                short, definitions = named
                bilinear = (short, b) if linear is a else (a, short)
                parts = bilinear, (left[left.high == ONE], right), (a, right[right.high == ONE])
                return Terms.concatenate([matmul(*part, inner, columns) for part in parts]), definitions
    return matmul(left, right, inner, columns), Terms.concatenate([])


def _is_large_and_sums_little(left: Terms, right: Terms, inner: int, columns: int) -> bool:
    """Forms put off the sum over `inner`, so they must not be used where it would merge many terms."""
    pairs = count_pairs(left, right, inner, columns)
    if pairs < _MANY_TERMS:
        return False
    height = len(sort(left.high, left.entry // inner)[1])
    return pairs <= 2 * height * len(sort(right.high, right.entry % columns)[1])


def _named(linear: Terms) -> tuple[Terms, Terms] | None:
    """One new unknown for each entry and their definitions, if the forms are long and share unknowns."""
    entries, form = np.unique(linear.entry, return_inverse=True)
    count = len(entries)
    if len(linear) < _LONG_FORM * count or count * len(np.unique(linear.high)) > _SPARSEST * len(linear):
        return None
    names = new_unknowns(count) + np.arange(count)
    return Terms(entries, np.full(count, ONE), names, np.ones(count)), linear.moved(names[form])


def substituted(terms: Terms, definitions: Iterable[Terms]) -> Terms:
    """The same polynomials with every form multiplied out."""
    plain, products = Products.split(terms, definitions)
    return Terms.concatenate([plain, products.multiplied_out()])


@dataclass(frozen=True, eq=False)
class Products:
    """Terms whose `high` is the number of one of `count` forms, which is that `entry` of `forms`."""

    terms: Terms
    forms: Terms
    count: int

    @staticmethod
    def split(terms: Terms, definitions: Iterable[Terms]) -> tuple[Terms, Products]:
        """The terms without a form, and those with one. A form is newer than its partner, and so `high`."""
        forms = Terms.concatenate(list(definitions))
        if not len(forms):
            return terms, Products(forms, forms, 0)
        names, numbers = np.unique(forms.entry, return_inverse=True)
        has_form = np.isin(terms.high, names)
        own = terms[has_form]
        own = Terms(own.entry, own.low, np.searchsorted(names, own.high), own.value)
        return terms[~has_form], Products(own, forms.moved(numbers), len(names))

    def multiplied_out(self) -> Terms:
        i, j = join(self.terms.high, self.forms.entry, self.count)
        a, b = self.terms.low[i], self.forms.high[j]
        value = self.terms.value[i] * self.forms.value[j]
        return Terms(self.terms.entry[i], np.minimum(a, b), np.maximum(a, b), value)

    def separable_from(self, plain: Terms) -> bool:
        """Whether `by_unknown` pays, and no monomial lies in two of its steps or in `plain` as well."""
        inside, outside = np.unique(self.forms.high), np.unique(self.terms.low)
        if not len(self.terms) or self.count * len(inside) > _SPARSEST * len(self.forms):
            return False
        shared = np.isin(plain.low, inside) & np.isin(plain.high, outside)
        shared |= np.isin(plain.low, outside) & np.isin(plain.high, inside)
        return not (shared.any() or np.isin(inside, outside).any())

    def by_unknown(self) -> Iterator[tuple[int, Reals]]:
        """Each unknown of the forms, with its coefficient in each term."""
        unknowns, column = np.unique(self.forms.high, return_inverse=True)
        table = np.zeros((len(unknowns), self.count))
        table[column, self.forms.entry] = self.forms.value
        for unknown, coefficients in zip(unknowns.tolist(), table, strict=True):
            yield unknown, coefficients.take(self.terms.high) * self.terms.value
