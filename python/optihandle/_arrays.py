"""Arrays as people pass them, turned into the aligned, contiguous, native arrays that the core borrows.

Only what needs Python is checked here: types and numbers of dimensions. The core checks the values.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import (
    ArgumentTypeError,
    BoundsError,
    MatrixError,
    OptiHandleError,
    ShapeError,
    SizeError,
    VectorError,
)

Reals: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Shape: TypeAlias = tuple[int, int]
#: An array, nested lists, a SciPy sparse matrix, or `(values, (rows, columns))`.
MatrixLike: TypeAlias = Any
Fault: TypeAlias = Callable[..., OptiHandleError]

_FLOAT64 = np.dtype(np.float64)
_INDEX_TYPES = (np.dtype(np.int64), np.dtype(np.int32))
_EPSILON = float(np.finfo(np.float64).eps)
_LARGEST_INDEX = 2**63 - 1


class Matrix(NamedTuple):
    """A matrix as the core takes it."""

    shape: Shape
    #: Row after row, if there are no positions.
    values: Reals
    positions: tuple[Indices, Indices] | None
    #: Whether repeats add up and a symmetric matrix is whole, as in SciPy.
    summed: bool
    #: The precision in which the values came.
    epsilon: float


def integer(name: str, value: Any, fault: Fault = ArgumentTypeError) -> int:
    """`value` as an int that fits 64 bits. A larger one is clipped, and so still out of every range."""
    try:
        whole = (
            int(value)
            if isinstance(value, (float, np.floating)) and value % 1 == 0
            else operator.index(value)
        )
    except TypeError:
        raise fault(f"{name} must be an integer, not {value!r:.80}", argument=name) from None
    return max(-_LARGEST_INDEX, min(whole, _LARGEST_INDEX))


def real(name: str, value: Any) -> float:
    return float(vector(name, value, 1)[0])


def reals(name: str, value: Any, fault: Fault = VectorError) -> Reals:
    """`value` as float64 with the dimensions that it has."""
    array = _as_array(name, value, fault)
    if array.dtype is _FLOAT64 and array.flags.carray:
        return array
    if array.dtype.kind == "c":
        _refuse(name, array, array.imag != 0, fault, "real")
        array = array.real
    elif array.dtype.kind not in "biuf":
        array = _convert_each(name, array, fault)
    with np.errstate(over="ignore"):
        return np.require(array, _FLOAT64, ["C", "A", "E"])


def vector(name: str, value: Any, length: int | None = None, fault: Fault = VectorError) -> Reals:
    """`value` as float64 in one dimension. A single row or column counts as a vector."""
    array = _flat(name, reals(name, value, fault))
    if length is not None and len(array) != length:
        raise ShapeError(
            f"{name} has length {len(array)}, but {length} entries are needed",
            argument=name,
            length=len(array),
            expected=length,
        )
    return array


def bound(name: str, value: Any, length: int, absent: float) -> Reals:
    """One side of `length` bounds, from a vector, a scalar or None. A None in a list is absent too."""
    if value is None:
        return np.full(length, absent)
    array = reals(name, filled(name, value, absent, BoundsError), BoundsError)
    return np.full(length, array) if array.ndim == 0 else vector(name, array, length)


def filled(name: str, value: Any, absent: float, fault: Fault = VectorError) -> NDArray[Any]:
    """`value` as an array, with `absent` for each None."""
    array = _as_array(name, value, fault)
    if array.dtype != object:
        return array
    return np.where(_marks(array, lambda item: item is None), absent, array)


def length_of(name: str, value: Any) -> int | None:
    """The number of entries in a vector of bounds, and None for a scalar or None."""
    array = _as_array(name, value, BoundsError)
    return array.size if array.ndim else None


def indices(name: str, value: Any, fault: Fault = MatrixError) -> Indices:
    """`value` as int32 if it is that already, else as int64. Whole floats count."""
    array = _flat(name, _as_array(name, value, fault))
    if array.dtype in _INDEX_TYPES and array.flags.carray:
        return array
    if array.dtype.kind in "bc":
        # No entry of these types is an index, but one with an imaginary part is the best to name.
        _refuse(name, array, array.imag != 0, fault, "an integer")
        _refuse(name, array, np.ones(array.shape, bool), fault, "an integer")
    if array.dtype.kind not in "iu":
        array = reals(name, array, fault)
        _refuse(name, array, ~np.isfinite(array) | (array != np.floor(array)), fault, "an integer")
    if not np.can_cast(array.dtype, np.int64):
        _refuse(name, array, abs(array) >= 2.0**63, fault, "an index of the matrix")
    return np.require(array, np.int32 if array.dtype == np.int32 else np.int64, ["C", "A", "E"])


def is_triple(value: Any) -> bool:
    """Whether `value` is `(values, (rows, columns))`, which a dense matrix of two rows never looks like."""
    if not isinstance(value, (tuple, list)) or len(value) != 2:
        return False
    positions = value[1]
    if isinstance(positions, np.ndarray):
        return positions.ndim == 2 and len(positions) == 2
    if not isinstance(positions, (tuple, list)) or len(positions) != 2:
        return False
    return _is_sequence(positions[0]) or _is_sequence(positions[1]) or not _is_sequence(value[0])


def matrix(name: str, value: MatrixLike, shape: Shape | None = None) -> Matrix:
    """`value` for the core. Only a triple takes `shape`; the others have their own."""
    if type(value) is np.ndarray and value.dtype is _FLOAT64 and value.ndim == 2 and value.flags.carray:
        return Matrix((len(value), value.shape[1]), value.ravel(), None, False, _EPSILON)
    if is_triple(value):
        if shape is None:
            raise ShapeError(f"nothing gives the size of the triple {name}; pass shape=", argument=name)
        return _triplets(name, shape, value[0], *value[1], summed=False)
    if hasattr(value, "tocoo"):
        coo = value.tocoo()
        return _triplets(name, _matrix_shape(name, coo.shape), coo.data, coo.row, coo.col, summed=True)
    array = _as_array(name, value, MatrixError)
    values = reals(name, array, MatrixError).reshape(-1)
    return Matrix(_matrix_shape(name, array.shape), values, None, False, _epsilon(array))


def checked_shape(shape: Any) -> Shape:
    """The argument `shape=`."""
    if not _is_sequence(shape) or len(shape) != 2:
        raise ShapeError(f"shape must be (rows, columns), not {shape!r:.80}", argument="shape")
    nrows, ncols = (integer("shape", size) for size in shape)
    if min(nrows, ncols) < 0:
        raise SizeError(
            f"shape is ({nrows}, {ncols}), but no size may be negative",
            argument="shape",
            size=min(nrows, ncols),
        )
    return nrows, ncols


def _triplets(name: str, shape: Shape, values: Any, rows: Any, columns: Any, *, summed: bool) -> Matrix:
    rows, columns = indices(f"{name}: rows", rows), indices(f"{name}: columns", columns)
    if rows.dtype != columns.dtype:
        rows, columns = rows.astype(np.int64, copy=False), columns.astype(np.int64, copy=False)
    return Matrix(
        shape, vector(f"{name}: values", values, None, MatrixError), (rows, columns), summed, _epsilon(values)
    )


def _matrix_shape(name: str, shape: tuple[int, ...]) -> Shape:
    """A scalar is 1 by 1 and a vector is one row, but an empty list has no rows."""
    if len(shape) > 2:
        raise ShapeError(f"{name} must be a matrix, but its shape is {shape}", argument=name, shape=shape)
    nrows, ncols = (0, 0) if shape == (0,) else (1, 1, *shape)[-2:]
    return int(nrows), int(ncols)


def _epsilon(values: Any) -> float:
    """Half precision counts as single, or hardly any matrix would be unsymmetric."""
    coarse = isinstance(values, np.ndarray) and values.dtype.char in "efF"
    return float(np.finfo(np.float32).eps) if coarse else _EPSILON


def _is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _flat(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if array.ndim == 1:
        return array
    if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > 1):
        raise ShapeError(
            f"{name} must be a vector, but its shape is {array.shape}", argument=name, shape=array.shape
        )
    return array.reshape(-1)


def _as_array(name: str, value: Any, fault: Fault) -> NDArray[Any]:
    if type(value) is np.ndarray:
        return value
    if hasattr(value, "toarray"):
        value = value.toarray()
    elif hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray):
        _refuse(name, value, np.ma.getmaskarray(value), fault, "a number")
    try:
        array = np.asarray(value)
        # NumPy turns a list into text throughout if one entry is text.
        return np.asarray(value, dtype=object) if array.dtype.kind in "SU" else array
    except (TypeError, ValueError) as cause:
        raise ShapeError(f"{name} is not a rectangular array of numbers: {cause}", argument=name) from None


def _convert_each(name: str, array: NDArray[Any], fault: Fault) -> Reals:
    """Fractions, decimals and pandas' nullable numbers convert; text, dates and missing values do not."""
    if array.ndim == 0 and _number(array[()]) is None:
        raise ArgumentTypeError(f"{name} must hold numbers, not {array[()]!r:.80}", argument=name)
    _refuse(name, array, _marks(array, lambda item: _number(item) is None), fault, "a real number")
    return np.array([_number(item) for item in array.flat], dtype=_FLOAT64).reshape(array.shape)


def _number(item: Any) -> float | None:
    if isinstance(item, (str, bytes, np.datetime64, np.timedelta64, np.complexfloating, np.ndarray, np.void)):
        return None
    try:
        return float(item)
    except OverflowError:
        return np.inf if item > 0 else -np.inf
    except (TypeError, ValueError):
        return None


def _marks(array: NDArray[Any], test: Callable[[Any], bool]) -> NDArray[np.bool_]:
    return np.array([test(item) for item in array.flat], dtype=bool).reshape(array.shape)


def _refuse(name: str, array: NDArray[Any], bad: NDArray[np.bool_], fault: Fault, wanted: str) -> None:
    """Raises `fault` for the first entry that `bad` marks, if there is one."""
    if not bad.any():
        return
    place = tuple(int(k) for k in np.unravel_index(bad.argmax(), bad.shape))
    value = array[place]
    shown = repr(str(value)) if isinstance(value, str) else str(value)

    def message(base: int) -> str:
        where = f"[{', '.join(str(k + base) for k in place)}]" if place else ""
        return f"{name}{where} is {shown:.80}, but it must be {wanted}"

    position = place[0] if len(place) == 1 else place
    raise fault(
        message(0), argument=name.partition(":")[0], position=position, value=value, _nag_message=message(1)
    )
