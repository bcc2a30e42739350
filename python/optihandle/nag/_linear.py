"""The objective, the bounds and the linear constraints."""

from __future__ import annotations

import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Indices, Reals, integer
from .._errors import OptiHandleError
from .._handle import Handle
from ._arguments import common_length, increasing, leading, positions, reals, require_length, require_positive
from ._errors import NagValueError, routine, translated
from ._handle import NagHandle, editable


@routine
def handle_set_linobj(handle: NagHandle, cvec: ArrayLike) -> None:
    """E04REF: the objective cᵀx, with a dense c."""
    editable(handle).refuse_second_objective()
    c = reals("cvec", cvec, 7)
    require_length("cvec", c, handle.model.nvar)
    handle.model.set_linear_objective(c)


@routine
def handle_set_quadobj(
    handle: NagHandle,
    idxc: ArrayLike | None = None,
    c: ArrayLike | None = None,
    irowh: ArrayLike | None = None,
    icolh: ArrayLike | None = None,
    h: ArrayLike | None = None,
) -> None:
    """E04RFF: the objective cᵀx + ½xᵀHx, with a sparse c and the upper triangle of H."""
    editable(handle).refuse_second_objective()
    index, costs = increasing("idxc", idxc, handle.model.nvar), reals("c", c, 7)
    rows, columns, values = positions("irowh", irowh, 8), positions("icolh", icolh, 8), reals("h", h, 8)
    common_length(idxc=index, c=costs)
    dense = np.zeros(handle.model.nvar)
    dense[index] = costs
    if common_length(irowh=rows, icolh=columns, h=values):
        handle.model.set_quadratic_objective((values, (rows, columns)), dense)
    else:
        handle.model.set_linear_objective(dense)


@routine
def handle_set_simplebounds(handle: NagHandle, bl: ArrayLike, bu: ArrayLike) -> None:
    """E04RHF: bl ≤ x ≤ bu."""
    model = editable(handle).model
    lower, upper = reals("bl", bl, 10), reals("bu", bu, 10)
    common_length(bl=lower, bu=upper)
    require_length("bl", lower, model.nvar)
    model.set_bounds(lower, upper)


@routine
def handle_set_linconstr(
    handle: NagHandle,
    bl: ArrayLike | None = None,
    bu: ArrayLike | None = None,
    irowb: ArrayLike | None = None,
    icolb: ArrayLike | None = None,
    b: ArrayLike | None = None,
    idlc: int = 0,
) -> int:
    """E04RJF: bl ≤ Bx ≤ bu, with B as triplets. Returns the number of the last row."""
    model = editable(handle).model
    lower, upper = reals("bl", bl, 10), reals("bu", bu, 10)
    if not _has_rows_to_add(model, common_length(bl=lower, bu=upper), idlc):
        return 0
    rows, columns, values = _triplets(irowb, icolb, b)
    require_positive("nnzb", common_length(irowb=rows, icolb=columns, b=values))
    return model.set_linear_constraints((values, (rows, columns)), lower, upper)


class E04rjfResult(NamedTuple):
    idlc: int
    ifail: int


def e04rjf(
    handle: NagHandle | Handle,
    nclin: int,
    bl: ArrayLike | None,
    bu: ArrayLike | None,
    nnzb: int,
    irowb: ArrayLike | None,
    icolb: ArrayLike | None,
    b: ArrayLike | None,
    idlc: int = 0,
    ifail: int = 0,
) -> E04rjfResult:
    """E04RJF with its Fortran arguments. The handle may also be an `optihandle.Handle`.

    On an error, `ifail` = 0 raises, −1 prints the message to `sys.stderr` and returns the code, and 1 only
    returns the code. The handle and `idlc` then stay as they were.
    """
    if not isinstance(ifail, int | np.integer) or ifail not in (-1, 0, 1):
        raise translated(
            NagValueError(f"ifail is {ifail!r} on entry, but it must be 0, -1 or 1", 4), "e04rjf"
        )
    try:
        model = editable(NagHandle(handle) if isinstance(handle, Handle) else handle).model
        nclin = integer("nclin", nclin)
        if not _has_rows_to_add(model, nclin, idlc):
            return E04rjfResult(0, 0)
        nnzb = integer("nnzb", nnzb)
        require_positive("nnzb", nnzb)
        lower = leading("bl", reals("bl", bl, 10), "nclin", nclin)
        upper = leading("bu", reals("bu", bu, 10), "nclin", nclin)
        named = zip(("irowb", "icolb", "b"), _triplets(irowb, icolb, b), strict=True)
        rows, columns, values = (leading(name, array, "nnzb", nnzb) for name, array in named)
        return E04rjfResult(model.set_linear_constraints((values, (rows, columns)), lower, upper), 0)
    except OptiHandleError as fault:
        error = translated(fault, "e04rjf")
    error.return_data = result = E04rjfResult(idlc, error.errno)
    if ifail == 0:
        raise error
    if ifail == -1:
        print(error.msg, file=sys.stderr)
    return result


def _has_rows_to_add(model: Handle, nclin: int, idlc: int) -> bool:
    if nclin and model.nrows:
        raise NagValueError("the handle has linear constraints already", 3)
    if integer("idlc", idlc) != 0:
        raise NagValueError(f"idlc is {idlc} on entry, but it must be 0", 4)
    if nclin < 0:
        raise NagValueError(f"nclin is {nclin}, but it must not be negative", 6)
    return nclin > 0


def _triplets(
    irowb: ArrayLike | None, icolb: ArrayLike | None, b: ArrayLike | None
) -> tuple[Indices, Indices, Reals]:
    return positions("irowb", irowb, 8), positions("icolb", icolb, 8), reals("b", b, 8)
