"""The arguments of `Handle`'s setters and of `solve`, in the forms that the core takes."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _arrays, _core
from ._arrays import Matrix, MatrixLike, Reals, Shape
from ._errors import ArgumentTypeError, OrderError, PairError, ShapeError, StartError
from ._result import Result

_FEW_TERMS = 1000


def bounds(lower: Any, upper: Any, length: int) -> tuple[Reals, Reals]:
    return _arrays.bound("lower", lower, length, -np.inf), _arrays.bound("upper", upper, length, np.inf)


def constraints(
    B: MatrixLike, lower: Any, upper: Any, shape: Any, nvar: int
) -> tuple[Matrix, Reals, Reals] | None:
    """None if there are no rows, in which case as little as possible is looked at."""
    shape = None if shape is None else _arrays.checked_shape(shape)
    if shape is None and (B is None or _arrays.is_triple(B)):
        lengths = [
            n for n in (_arrays.length_of("lower", lower), _arrays.length_of("upper", upper)) if n is not None
        ]
        if lengths or B is None or _arrays.length_of("B", B[0]) == 0:
            shape = (max(lengths, default=0), nvar)
    if shape is not None and shape[0] == 0 and (B is None or _arrays.is_triple(B)):
        return None
    matrix = _arrays.matrix("B", B, shape)
    if shape is not None and shape != matrix.shape:
        raise ShapeError(
            f"B has shape {matrix.shape}, but shape={shape} was given", argument="B", shape=matrix.shape
        )
    nrows = _core.check_rows(matrix.shape[0])
    return (matrix, *bounds(lower, upper, nrows)) if nrows else None


def inequality(
    A0: MatrixLike, A: Any, shape: Any, nvar: int
) -> tuple[int, Matrix | None, list[tuple[int, Matrix]]]:
    """The order comes from `shape`, or else from the first matrix that is not a triple."""
    if A is None or hasattr(A, "items"):
        given = [] if A is None else [(_arrays.integer("a key of A", i, ShapeError), a) for i, a in A.items()]
    else:
        try:
            given = list(enumerate(A))
        except TypeError:
            raise ArgumentTypeError(
                f"A must be a dict or a sequence of matrices, not {A!r:.80}", argument="A"
            ) from None
        if len(given) != nvar:
            raise ShapeError(
                f"A has {len(given)} matrices, but a sequence needs one for each of the {nvar} variables",
                argument="A",
                length=len(given),
                expected=nvar,
            )
    named = [("A0", A0), *((f"A[{i}]", a) for i, a in given)]
    sized = (
        _arrays.matrix(name, a).shape for name, a in named if not _is_absent(a) and not _arrays.is_triple(a)
    )
    shape = next(sized, None) if shape is None else _square(shape)
    if shape is None and all(_is_absent(a) for _, a in named) and any(a is not None for _, a in named):
        shape = (1, 1)
    if shape is None:
        raise ShapeError("nothing gives the order of the inequality; pass shape=", argument="shape")
    constant, *terms = (None if _is_absent(a) else _term(name, a, shape, len(named)) for name, a in named)
    return shape[0], constant, [(i, a) for (i, _), a in zip(given, terms, strict=True) if a is not None]


def bilinear_terms(Q: Any, order: int) -> list[tuple[tuple[int, int], Matrix]]:
    if not hasattr(Q, "items"):
        raise ArgumentTypeError(
            f"Q must be a dict from pairs (i, j) to matrices, not {Q!r:.80}", argument="Q"
        )
    terms = []
    for pair, q in Q.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise PairError(f"a key of Q must be a pair of variables, not {pair!r:.80}", argument="Q")
        i, j = (_arrays.integer("a variable in a key of Q", k, PairError) for k in pair)
        if not _is_absent(q):
            terms.append(((i, j), _term(f"Q[{i}, {j}]", q, (order, order), len(Q))))
    return terms


def start(x0: Any) -> tuple[Reals, Any]:
    """A point, a `Result`, or a tuple of a point and its `Duals`."""
    if isinstance(x0, Result):
        x0 = (x0.x, x0.duals)
    if not (isinstance(x0, tuple) and len(x0) == 2 and hasattr(x0[1], "matrix")):
        return _arrays.vector("x0", x0, None, StartError), None
    x, duals = x0
    scalar = (_arrays.vector("x0.duals", part, None, StartError) for part in duals[:3])
    matrix = [_arrays.reals("x0.duals.matrix", block, StartError) for block in duals.matrix]
    return _arrays.vector("x0", x, None, StartError), (*scalar, matrix)


def _term(name: str, value: MatrixLike, shape: Shape, count: int) -> Matrix:
    """One of `count` matrices that the core borrows together.

    rust-numpy compares each borrow with every other borrow from the same buffer, so the slices of one
    large array would take quadratic time. Copies have buffers of their own.
    """
    matrix = _arrays.matrix(name, value, shape)
    if count <= _FEW_TERMS:
        return matrix
    positions = matrix.positions and (matrix.positions[0].copy(), matrix.positions[1].copy())
    return Matrix(matrix.shape, matrix.values.copy(), positions, matrix.summed, matrix.epsilon)


def _is_absent(matrix: MatrixLike) -> bool:
    """None, or a plain 0, is the zero matrix of any order."""
    return matrix is None or (isinstance(matrix, (int, float)) and matrix == 0)


def _square(shape: Any) -> Shape:
    nrows, ncols = _arrays.checked_shape(shape)
    if nrows != ncols:
        raise OrderError(f"shape is ({nrows}, {ncols}), but an inequality is square", argument="shape")
    return nrows, ncols
