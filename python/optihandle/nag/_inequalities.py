"""Matrix inequalities, linear and bilinear."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Indices, Reals, integer
from .._handle import Handle
from ._arguments import common_length, integers, leading, positions, reals, require_positive
from ._errors import NagValueError, routine
from ._handle import NagHandle, editable

Triplets = tuple[Reals, Indices, Indices]


@routine
def handle_set_linmatineq(
    handle: NagHandle,
    dima: int,
    nnza: ArrayLike,
    irowa: ArrayLike,
    icola: ArrayLike,
    a: ArrayLike,
    blksizea: ArrayLike | None = None,
    idblk: int = 0,
) -> int:
    """E04RNF: Σ xᵢAᵢ − A₀ ⪰ 0, from the upper triangles of A₀, A₁, ... in turn, with `nnza` triplets each.

    Each diagonal block of `blksizea` becomes an inequality. Returns the number of the last.
    """
    model = editable(handle).model
    order, counts = integer("dima", dima), integers("nnza", nnza, 6)
    if len(counts) != model.nvar + 1:
        raise NagValueError(f"nnza has length {len(counts)}, but it must have nvar + 1 = {model.nvar + 1}", 4)
    if integer("idblk", idblk) != 0:
        raise NagValueError(f"idblk is {idblk} on entry, but it must be 0", 4)
    require_positive("dima", order)
    triplets = _triplets("a", counts, 0, a, irowa, icola)
    sizes = np.array([order]) if blksizea is None else _block_sizes(blksizea, order)
    variables = np.flatnonzero(counts) - 1
    if len(sizes) == 1:
        return model._core.add_packed_inequality(order, False, variables, counts[counts > 0], *triplets) + 1
    return _add_blocks(model, sizes, np.repeat(variables, counts[counts > 0]), triplets) + 1


def _triplets(
    name: str, counts: Indices, least: int, values: ArrayLike, rows: ArrayLike, columns: ArrayLike
) -> Triplets:
    if (few := np.flatnonzero(counts < least)).size:
        k = few[0]
        raise NagValueError(f"nnz{name}({k + 1}) is {counts[k]}, but it must be at least {least}", 6)
    total, total_name = sum(counts.tolist()), f"the sum of nnz{name}"
    require_positive(total_name, total)
    return (
        leading(name, reals(name, values, 8), total_name, total),
        leading(f"irow{name}", positions(f"irow{name}", rows, 8), total_name, total),
        leading(f"icol{name}", positions(f"icol{name}", columns, 8), total_name, total),
    )


def _block_sizes(blksizea: ArrayLike, order: int) -> Indices:
    sizes = integers("blksizea", blksizea, 7)
    require_positive("the length of blksizea", len(sizes))
    if sizes.min() < 1:
        raise NagValueError(f"blksizea({sizes.argmin() + 1}) is {sizes.min()}, but it must be positive", 7)
    if (total := sum(sizes.tolist())) != order:
        raise NagValueError(f"the sum of blksizea is {total}, but dima is {order}", 7)
    return sizes


def _add_blocks(model: Handle, sizes: Indices, variables: Indices, triplets: Triplets) -> int:
    """Adds one inequality for each diagonal block, or none if a triplet is at fault."""
    values, rows, columns = triplets
    ends = np.cumsum(sizes)
    block = np.searchsorted(ends, rows, side="right")
    inside = (rows >= 0) & (rows <= columns) & (columns < np.append(ends, 0)[block]) & np.isfinite(values)
    by_block = np.lexsort((columns, rows, variables, block))
    repeated = ~np.diff(np.stack([variables, rows, columns])[:, by_block]).any(axis=0)
    faults = np.concatenate([np.flatnonzero(~inside), by_block[1:][repeated]])
    if faults.size:
        k = faults[0]
        where = f"triplet {k + 1}, of A{variables[k] + 1} at row {rows[k] + 1}, column {columns[k] + 1}"
        cause = "repeats an earlier one" if inside[k] else "is outside the upper triangles of the blocks"
        raise NagValueError(f"{where}, {cause if np.isfinite(values[k]) else f'is {values[k]}'}", 8)

    # The largest block is the one that the core might refuse, and it must do so before any is added.
    Handle(1).add_matrix_inequality(None, shape=(int(sizes.max()),) * 2)
    members = np.split(by_block, np.cumsum(np.bincount(block, minlength=len(sizes)))[:-1])
    for size, start, own in zip(sizes.tolist(), ends - sizes, members, strict=True):
        present, counts = np.unique(variables[own], return_counts=True)
        shifted = values[own], rows[own] - start, columns[own] - start
        number = model._core.add_packed_inequality(size, False, present, counts, *shifted)
    return number


@routine
def handle_set_quadmatineq(
    handle: NagHandle,
    qi: ArrayLike,
    qj: ArrayLike,
    dimq: int,
    nnzq: ArrayLike,
    irowq: ArrayLike,
    icolq: ArrayLike,
    q: ArrayLike,
    idblk: int = 0,
) -> int:
    """E04RPF: adds Σ xᵢxⱼQᵢⱼ to inequality `idblk`, or with 0 to a new one. Returns its number."""
    model = editable(handle).model
    order, block = integer("dimq", dimq), integer("idblk", idblk) - 1
    first, second, counts = positions("qi", qi, 9), positions("qj", qj, 9), integers("nnzq", nnzq, 6)
    require_positive("dimq", order)
    if block != -1 and (own := model._core.order_of(block)) != order:
        raise NagValueError(f"dimq is {order}, but matrix inequality {idblk} has order {own}", 5)
    require_positive("nq", common_length(qi=first, qj=second, nnzq=counts))
    triplets = _triplets("q", counts, 1, q, irowq, icolq)
    # A new inequality is tried on a scratch handle first, so that a fault leaves no empty one behind.
    for target in [model] if block != -1 else [Handle(model.nvar), model]:
        number = block if block != -1 else target.add_matrix_inequality(None, shape=(order, order))
        target._core.add_packed_bilinear(number, order, first, second, counts, *triplets)
    return number + 1
