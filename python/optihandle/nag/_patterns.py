"""Declarations of the nonlinear parts. Their callbacks come with the solver call."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import integer
from .._handle import Handle
from ._arguments import common_length, increasing, positions, reals, require_positive
from ._errors import NagValueError, routine
from ._handle import NagHandle, NonlinearConstraints, editable

LAGRANGIAN, OBJECTIVE = -1, 0
"""Values of `idf`. A positive one is the number of a nonlinear constraint."""


def _before_hessians(handle: NagHandle) -> NagHandle:
    if editable(handle).hessians:
        raise NagValueError("the nonlinear parts cannot change once a Hessian pattern is set", 2)
    return handle


@routine
def handle_set_nlnobj(handle: NagHandle, idxfd: ArrayLike) -> None:
    """E04RGF: a nonlinear objective, whose gradient has nonzeros at `idxfd`. With none, it is zero."""
    _before_hessians(handle).refuse_second_objective()
    gradient = increasing("idxfd", idxfd, handle.model.nvar)
    if gradient.size:
        handle.gradient = gradient
    else:
        handle.model.set_linear_objective(np.zeros(handle.model.nvar))


@routine
def handle_set_nlnconstr(
    handle: NagHandle,
    bl: ArrayLike | None = None,
    bu: ArrayLike | None = None,
    irowgd: ArrayLike | None = None,
    icolgd: ArrayLike | None = None,
) -> None:
    """E04RKF: bl ≤ g(x) ≤ bu, with the pattern of the Jacobian."""
    model = _before_hessians(handle).model
    lower, upper = reals("bl", bl, 10), reals("bu", bu, 10)
    if not common_length(bl=lower, bu=upper):
        return
    if handle.nonlinear:
        raise NagValueError("the handle has nonlinear constraints already", 3)
    pattern = positions("irowgd", irowgd, 8), positions("icolgd", icolgd, 8)
    require_positive("nnzgd", common_length(irowgd=pattern[0], icolgd=pattern[1]))
    infinity = model.get_option("infinite_bound_size")
    constraints = NonlinearConstraints(lower.copy(), upper.copy(), pattern, infinity)
    # The core checks the bounds and the pattern now, although it can only be given the callbacks later.
    constraints.add_to(Handle(model.nvar), np.copy, np.copy)
    handle.nonlinear = constraints


@routine
def handle_set_nlnhess(
    handle: NagHandle, idf: int, irowh: ArrayLike | None = None, icolh: ArrayLike | None = None
) -> None:
    """E04RLF: the upper triangle's pattern in a Hessian.

    `idf` is −1 for the Lagrangian, 0 for the objective, or the number of a nonlinear constraint.
    """
    model, idf = editable(handle).model, integer("idf", idf)
    if handle.gradient is None and not handle.nonlinear:
        raise NagValueError("the handle has no nonlinear objective or constraints", 2)
    if handle.gradient is None and idf == OBJECTIVE:
        raise NagValueError("idf is 0, but the handle has no nonlinear objective", 2)
    if not LAGRANGIAN <= idf <= handle.ncnln:
        raise NagValueError(f"idf is {idf}, but it must be from -1 to {handle.ncnln}", 7)
    if idf in handle.hessians:
        raise NagValueError(f"the Hessian with idf = {idf} has a pattern already", 3)
    if handle.hessians and (idf == LAGRANGIAN or LAGRANGIAN in handle.hessians):
        raise NagValueError("the Hessian of the Lagrangian does not mix with those of single functions", 3)
    pattern = positions("irowh", irowh, 8), positions("icolh", icolh, 8)
    require_positive("nnzh", common_length(irowh=pattern[0], icolh=pattern[1]))
    Handle(model.nvar).set_quadratic_objective((np.ones(len(pattern[0])), pattern))
    handle.hessians[idf] = pattern
