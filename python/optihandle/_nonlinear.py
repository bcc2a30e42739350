"""The setters of the nonlinear parts, and the checks on what callbacks return.

Each setter returns its arguments in a form that pickles and that the caller cannot change.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _arrays, _core
from ._errors import ArgumentTypeError, CallbackError, ShapeError

if TYPE_CHECKING:
    from ._handle import Handle

_Positions = tuple[NDArray[np.int64], NDArray[np.int64]]


class _Callback:
    """A user's function, with its result in the form that the core reads. The core refers to it weakly."""

    __slots__ = ("__weakref__", "_convert", "_function", "name")

    def __init__(self, name: str, function: Any, convert: Callable[[str, Any], object]) -> None:
        if not callable(function):
            raise ArgumentTypeError(f"{name} must be callable, not {function!r:.80}", argument=name)
        self.name, self._function, self._convert = name, function, convert

    def __call__(self, *arguments: object) -> object:
        result = self._function(*arguments)
        if result is None:
            raise CallbackError(f"{self.name} returned None; it must return its value", argument=self.name)
        return self._convert(self.name, result)


@dataclass
class _Rows:
    """The shape of the constraints. Under scalar bounds, the values of `g` tell how many there are."""

    count: int
    nvar: int
    broadcast: bool
    has_pattern: bool

    def values(self, name: str, result: Any) -> _arrays.Reals:
        values = _arrays.vector(name, result)
        if self.broadcast:
            self.count = len(values)
        return values

    def jacobian(self, name: str, result: Any) -> object:
        return _derivative(name, result, shape=(self.count, self.nvar), has_pattern=self.has_pattern)


def set_objective(handle: Handle, f: Any, gradient: Any) -> tuple[Any, ...]:
    value = _Callback("the objective f(x)", f, _number)
    slopes = None if gradient is None else _Callback("gradient(x)", gradient, _arrays.vector)
    with _owning(handle, value, slopes):
        _core.set_nonlinear_objective(handle._core, value, slopes)
    return f, gradient


def set_constraints(
    handle: Handle, g: Any, lower: Any, upper: Any, jacobian: Any, pattern: Any
) -> tuple[Any, ...]:
    nvar = handle._core.check_editable()
    positions = _positions(pattern)
    count = _count_rows(lower, upper, positions)
    rows = _Rows(_core.check_rows(1 if count is None else count), nvar, count is None, positions is not None)
    values = _Callback("the constraints g(x)", g, rows.values)
    slopes = None if jacobian is None else _Callback("jacobian(x)", jacobian, rows.jacobian)
    lower = _arrays.bound("lower", lower, rows.count, -np.inf)
    upper = _arrays.bound("upper", upper, rows.count, np.inf)
    with _owning(handle, values, slopes):
        _core.set_nonlinear_constraints(handle._core, values, lower, upper, rows.broadcast, slopes, positions)
    sides = (side.item() if rows.broadcast else side.copy() for side in (lower, upper))
    return g, *sides, jacobian, positions


def set_hessian(handle: Handle, hessian: Any, pattern: Any) -> tuple[Any, ...]:
    nvar = handle._core.check_editable()
    positions = _positions(pattern)
    convert = partial(_derivative, shape=(nvar, nvar), has_pattern=positions is not None)
    callback = _Callback("hessian(x, sigma, weights)", hessian, convert)
    with _owning(handle, callback):
        _core.set_lagrangian_hessian(handle._core, callback, positions)
    return hessian, positions


@contextmanager
def _owning(handle: Handle, *callbacks: _Callback | None) -> Iterator[None]:
    """The handle owns callbacks before its model refers to them, so that no copy of it can miss them."""
    owned = handle._callbacks
    owned.append(callbacks)
    try:
        yield
    except Exception:
        owned.remove(callbacks)
        raise


def _positions(pattern: Any) -> _Positions | None:
    if pattern is None:
        return None
    if not isinstance(pattern, (tuple, list, np.ndarray)) or np.isscalar(pattern) or len(pattern) != 2:
        raise ArgumentTypeError(f"pattern must be (rows, columns), not {pattern!r:.80}", argument="pattern")
    rows, columns = (
        _arrays.indices("pattern: rows", pattern[0]),
        _arrays.indices("pattern: columns", pattern[1]),
    )
    return rows.astype(np.int64), columns.astype(np.int64)


def _count_rows(lower: Any, upper: Any, positions: _Positions | None) -> int | None:
    """From a vector of bounds, else from the pattern."""
    for name, side in (("lower", lower), ("upper", upper)):
        if (length := _arrays.length_of(name, side)) is not None:
            return length
    return None if positions is None else int(positions[0].max(initial=0)) + 1


def _number(name: str, result: Any) -> float:
    return result if isinstance(result, float) else _arrays.real(name, result)


def _derivative(name: str, result: Any, *, shape: _arrays.Shape, has_pattern: bool) -> object:
    """A whole matrix, or the values for the pattern."""
    if has_pattern and not (hasattr(result, "tocoo") or _arrays.is_triple(result)):
        result = _arrays.reals(name, result)
        if result.shape != shape:
            return _arrays.vector(name, result)
    matrix = _arrays.matrix(name, result, shape)
    if shape[1] == 1 and matrix.shape == shape[::-1] and matrix.positions is None:
        return matrix._replace(shape=shape)
    if matrix.shape != shape:
        hint = "" if has_pattern or matrix.shape[0] != 1 else "; a list of values needs pattern="
        raise ShapeError(
            f"{name} has shape {matrix.shape}, but {shape} is needed{hint}",
            argument=name,
            shape=matrix.shape,
            expected=shape,
        )
    return matrix
