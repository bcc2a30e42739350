"""Arrays as scripts pass them: lists, NumPy arrays, a bare scalar for one element, or None for none."""

from __future__ import annotations

from collections.abc import Callable, Sized
from typing import Any, TypeVar

import numpy as np

from .. import _arrays
from .._arrays import Indices, Reals
from .._errors import ArgumentTypeError, OptiHandleError, ShapeError
from ._errors import NagShapeError, NagTypeError, NagValueError, one_based_message

T = TypeVar("T")


def _converted(convert: Callable[[str, Any], T], name: str, value: Any, errno: int) -> T:
    try:
        return convert(name, [] if value is None else value)
    except OptiHandleError as error:
        kinds = {ShapeError: NagShapeError, ArgumentTypeError: NagTypeError}
        raise kinds.get(type(error), NagValueError)(one_based_message(error), errno) from None


def reals(name: str, value: Any, errno: int) -> Reals:
    """A vector. `errno` is the routine's code for a fault in this argument."""
    return _converted(_arrays.vector, name, value, errno)


def integers(name: str, value: Any, errno: int) -> Indices:
    return _converted(_arrays.indices, name, value, errno).astype(np.int64, copy=False)


def positions(name: str, value: Any, errno: int) -> Indices:
    """1-based indices as 0-based ones."""
    return integers(name, value, errno) - 1


def increasing(name: str, value: Any, nvar: int) -> Indices:
    """The 0-based positions of a sparse vector."""
    index = positions(name, value, 7)
    if (outside := np.flatnonzero((index < 0) | (index >= nvar))).size:
        k = outside[0]
        raise NagValueError(f"{name}({k + 1}) is {index[k] + 1}, but it must be from 1 to {nvar}", 7)
    if (falling := np.flatnonzero(np.diff(index) <= 0)).size:
        k = falling[0]
        pair = f"{name}({k + 1}) is {index[k] + 1} and {name}({k + 2}) is {index[k + 1] + 1}"
        raise NagValueError(f"{pair}, but the indices must increase", 7)
    return index


def common_length(**arrays: Sized) -> int:
    lengths = {len(array) for array in arrays.values()}
    if len(lengths) > 1:
        each = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise NagShapeError(f"these arrays must have one length, but {each}", 6)
    return lengths.pop()


def require_positive(name: str, count: int) -> None:
    if count <= 0:
        raise NagValueError(f"{name} is {count}, but it must be positive", 6)


def require_length(name: str, array: Sized, nvar: int) -> None:
    if len(array) != nvar:
        raise NagValueError(f"{name} has length {len(array)}, but the handle has {nvar} variables", 4)


def leading(name: str, array: Any, count_name: str, count: int) -> Any:
    """The first `count` elements. As in Fortran, an array may be longer than its count."""
    if len(array) < count:
        raise NagValueError(f"{name} has length {len(array)}, but {count_name} is {count}", 6)
    return array[:count]
