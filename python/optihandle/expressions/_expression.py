"""Expressions, variables and constraints."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NoReturn, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Indices, Reals, reals
from .._errors import ArgumentTypeError, ShapeError, SizeError, UnsupportedError, VectorError
from ._forms import matmul_with_forms, substituted
from ._terms import ONE, DegreeTooHigh, Terms, matmul, multiply, new_unknowns

Shape: TypeAlias = tuple[int, ...]
Operand: TypeAlias = Union["Expression", ArrayLike]

NUMPY_FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""The NumPy functions that take expressions, each with its counterpart."""


class Expression:
    """A scalar, vector or matrix whose entries are polynomials of degree at most two. It never changes."""

    # With these, NumPy and pandas leave `array @ expression` and the like to the reflected operators.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, shape: Shape, terms: Terms, operands: Sequence[Expression] = ()) -> None:
        if len(shape) > 2:
            raise ShapeError(f"an expression has at most two dimensions, not the shape {shape}")
        self.shape = shape
        self._terms = terms
        self._variables: dict[int, Variable] = {}
        # Of the linear forms that `_terms` may hold as unknowns, each set under the first of its names.
        self._definitions: dict[int, Terms] = {}
        # Two affine matrices whose product this is.
        self._factors: tuple[Expression, Expression] | None = None
        for operand in operands:
            self._variables |= operand._variables
            self._definitions |= operand._definitions
        # How many terms there were when like ones were last summed.
        self._collected_size = len(terms)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def _expanded(self) -> Terms:
        """The terms in the variables' own unknowns."""
        return substituted(self._terms, self._definitions.values()) if self._definitions else self._terms

    @cached_property
    def _collected(self) -> Terms:
        return self._expanded.collected()

    @property
    def degree(self) -> int:
        """0 for a constant, 1 if it is affine, and 2 otherwise."""
        return self._collected.degree()

    def __repr__(self) -> str:
        names = ", ".join(variable.name for variable in self._variables.values())
        return f"<Expression of shape {self.shape}" + (f" in {names}>" if names else ">")

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return NUMPY_FUNCTIONS[function](*args, **kwargs) if function in NUMPY_FUNCTIONS else NotImplemented

    def _positions(self) -> Indices:
        return np.arange(self.size).reshape(self.shape)

    def _gathered(self, sources: Indices) -> Expression:
        return Expression(sources.shape, self._terms.gathered(sources.ravel(), self.size), [self])

    @property
    def T(self) -> Expression:
        if self.ndim < 2:
            return self
        targets = np.arange(self.size).reshape(self.shape[::-1]).T.ravel()
        return Expression(self.shape[::-1], self._terms.moved(targets[self._terms.entry]), [self])

    def __getitem__(self, key: Any) -> Expression:
        return self._gathered(np.asarray(self._positions()[key]))

    def __iter__(self) -> Iterator[Expression]:
        if not self.shape:
            raise TypeError("a scalar expression is not iterable")
        return (self[i] for i in range(self.shape[0]))

    def reshape(self, *shape: Any) -> Expression:
        """The same entries, row by row, in another shape."""
        try:
            return Expression(self._positions().reshape(*shape).shape, self._terms, [self])
        except ValueError as error:
            raise ShapeError(str(error)) from None

    def sum(self, axis: int | None = None) -> Expression:
        """The sum of all entries, or of those along one axis."""
        if axis is None:
            return Expression((), self._terms.moved(np.zeros_like(self._terms.entry)), [self])
        if not -self.ndim <= axis < self.ndim:
            raise ShapeError(f"an expression of shape {self.shape} has no axis {axis}")
        ones = np.ones(self.shape[axis])
        return self @ ones if axis % self.ndim else ones @ self

    def __add__(self, other: Operand) -> Expression:
        left, right = _matched(self, as_expression(other), "add")
        total = Expression(left.shape, Terms.concatenate([left._terms, right._terms]), [left, right])
        # Summing like terms takes a sort, so it waits until they may have multiplied.
        collected_size = max(left._collected_size, right._collected_size)
        if len(total._terms) > 8 * collected_size:
            return Expression(total.shape, total._collected, [total])
        total._collected_size = collected_size
        return total

    __radd__ = __add__

    def _scaled(self, factor: float | Reals) -> Expression:
        scaled = Expression(self.shape, self._terms.scaled(factor), [self])
        scaled._collected_size = self._collected_size
        return scaled

    def __neg__(self) -> Expression:
        return self._scaled(-1.0)

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Operand) -> Expression:
        left, right = _matched(self, as_expression(other), "subtract")
        return left + -right

    def __rsub__(self, other: Operand) -> Expression:
        return as_expression(other) - self

    def __mul__(self, other: Operand) -> Expression:
        left, right = _matched(self, as_expression(other), "multiply entrywise")
        if not right._variables:
            return left._scaled(right._constant()[left._terms.entry])
        return _product(left, right, left.shape, lambda a, b: multiply(a, b, left.size))

    __rmul__ = __mul__

    def _constant(self) -> Reals:
        """The flat values of an expression without variables."""
        values = np.zeros(self.size)
        values[self._collected.entry] = self._collected.value
        return values

    def __truediv__(self, other: Operand) -> Expression:
        divisor = as_expression(other)
        if divisor.degree > 0:
            raise UnsupportedError(f"cannot divide by {divisor!r}, which is not a constant")
        values = divisor._constant().reshape(divisor.shape)
        if not values.all():
            raise VectorError("an expression is divided by zero")
        return self * (1 / values)

    def __pow__(self, exponent: int) -> Expression:
        if np.ndim(exponent) or exponent not in (1, 2):
            raise UnsupportedError(f"the entrywise power of an expression is 1 or 2, not {exponent}")
        return self * self if exponent == 2 else self

    def __matmul__(self, other: Operand) -> Expression:
        right = as_expression(other)
        if not self.shape or not right.shape or self.shape[-1] != right.shape[0]:
            hint = "" if self.shape and right.shape else "; use * with a scalar"
            raise ShapeError(f"cannot multiply the shapes {self.shape} and {right.shape} with @{hint}")
        # `P @ B @ K @ C` is taken as `(P @ B) @ (K @ C)`, whose factors have far fewer terms than itself.
        if self._factors and not right._variables:
            return self._factors[0] @ (self._factors[1] @ right)
        if self.degree == right.degree == 1 and self.ndim == right.ndim == 2:
            return _affine_product(self, right)
        shape, columns = self.shape[:-1] + right.shape[1:], math.prod(right.shape[1:])
        return _product(self, right, shape, lambda a, b: matmul(a, b, right.shape[0], columns))

    def __rmatmul__(self, other: Operand) -> Expression:
        return as_expression(other) @ self

    def __ge__(self, other: Operand) -> Constraint:
        return _entrywise(self, as_expression(other, infinite=-np.inf), ">=")

    def __le__(self, other: Operand) -> Constraint:
        return _entrywise(as_expression(other, infinite=np.inf), self, ">=")

    def __eq__(self, other: Operand) -> Constraint:  # type: ignore[override]
        return _entrywise(self, as_expression(other), "==")

    def __gt__(self, other: Operand) -> NoReturn:
        raise UnsupportedError("a strict inequality cannot be imposed; use >=, <=, >> or << with a margin")

    __lt__ = __gt__

    def __rshift__(self, other: Operand) -> Constraint:
        return _semidefinite(self, as_expression(other))

    def __lshift__(self, other: Operand) -> Constraint:
        return _semidefinite(as_expression(other), self)

    __rrshift__ = __lshift__
    __rlshift__ = __rshift__
    __hash__ = object.__hash__


class Variable(Expression):
    """An unknown scalar, vector or matrix. `scalar`, `vector`, `matrix` and `symmetric` make one."""

    def __init__(self, shape: Shape, *, symmetric: bool = False, name: str | None = None) -> None:
        if not all(isinstance(length, int | np.integer) and length > 0 for length in shape):
            raise SizeError(f"the dimensions of a variable are positive integers, not {shape}")
        shape = tuple(map(int, shape))
        # Which of the variable's unknowns each entry holds.
        self._layout = np.arange(math.prod(shape)).reshape(shape)
        if symmetric:
            if len(shape) != 2 or shape[0] != shape[1]:
                raise ShapeError(f"a symmetric variable is square, not of shape {shape}")
            rows, columns = np.triu_indices(shape[0])
            self._layout[rows, columns] = self._layout[columns, rows] = np.arange(len(rows))
        self._count = int(self._layout.max()) + 1
        self._first = new_unknowns(self._count)
        self.name = name or ("x".join(map(str, shape)) + " variable" if shape else "scalar variable")
        size = self._layout.size
        unknowns = self._first + self._layout.ravel()
        super().__init__(shape, Terms(np.arange(size), np.full(size, ONE), unknowns, np.ones(size)))
        self._variables[self._first] = self

    def __repr__(self) -> str:
        return f"<Variable {self.name!r} of shape {self.shape}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a variable belongs to one process and cannot be copied; pickle `problem.handle`")


@dataclass(frozen=True, eq=False)
class Constraint:
    """`expression >= 0` or `expression == 0` entrywise, or `expression >> 0` as a symmetric matrix."""

    expression: Expression
    relation: Literal[">=", "==", ">>"]

    def __bool__(self) -> NoReturn:
        raise TypeError("a constraint has no truth value; write `a <= x <= b` as two constraints")

    def __rshift__(self, other: object) -> NoReturn:
        raise TypeError("inequalities do not chain; write `A << X << B` as two constraints")

    __lshift__ = __rshift__


def real_array(value: object, what: str, infinite: float | None = None) -> Reals:
    """`value` as a dense array of finite reals. `infinite` is the one infinity that may occur in it."""
    if isinstance(value, list | tuple) and _holds_expression(value):
        raise ArgumentTypeError(f"{what} is a list with expressions in it; block() joins expressions")
    if isinstance(value, np.ndarray) and value.dtype == object and _holds_expression(value.ravel().tolist()):
        raise ArgumentTypeError(f"{what} is an array of expressions, as `A.dot(x)` makes; write `A @ x`")
    array = reals(what, value)
    unusable = ~np.isfinite(array) & (array != infinite)
    if unusable.any():
        position = tuple(map(int, np.argwhere(unusable)[0]))
        raise VectorError(f"{what} is {array[position]}" + (f" at {position}" if position else ""))
    return array


def _holds_expression(items: Sequence[object]) -> bool:
    return any(
        _holds_expression(item) if isinstance(item, list | tuple) else isinstance(item, Expression)
        for item in items
    )


def as_expression(value: Operand, infinite: float | None = None) -> Expression:
    if isinstance(value, Expression):
        return value
    if hasattr(value, "tocoo"):
        sparse = value.tocoo()
        entry = sparse.row.astype(np.int64) * sparse.shape[-1] + sparse.col
        stored = Terms.constant(real_array(sparse.data, "the data of a sparse constant", infinite))
        return Expression(tuple(sparse.shape), stored.moved(entry[stored.entry]))
    array = real_array(value, "a constant", infinite)
    return Expression(array.shape, Terms.constant(array))


def _matched(left: Expression, right: Expression, verb: str) -> tuple[Expression, Expression]:
    """Both in one shape. Only a scalar is broadcast, since a row against a column is mostly a slip."""
    if left.shape == right.shape:
        return left, right
    if right.size == 1 and (left.size != 1 or left.ndim > right.ndim):
        return left, right._gathered(np.zeros(left.shape, dtype=np.int64))
    if left.size == 1:
        return left._gathered(np.zeros(right.shape, dtype=np.int64)), right
    raise ShapeError(f"cannot {verb} the shapes {left.shape} and {right.shape}")


def _product(
    left: Expression, right: Expression, shape: Shape, operation: Callable[[Terms, Terms], Terms]
) -> Expression:
    try:
        return Expression(shape, operation(left._collected, right._collected), [left, right])
    except DegreeTooHigh:
        raise UnsupportedError(
            f"the product of {left!r} and {right!r} has degree {left.degree + right.degree}, and the most "
            "is 2; a Schur complement or another variable can lower it"
        ) from None


def _affine_product(left: Expression, right: Expression) -> Expression:
    terms, forms = matmul_with_forms(left._collected, right._collected, *right.shape)
    product = Expression((left.shape[0], right.shape[1]), terms, [left, right])
    product._definitions = {int(forms.entry.min()): forms} if len(forms) else {}
    product._factors = left, right
    return product


def _entrywise(left: Expression, right: Expression, relation: Literal[">=", "=="]) -> Constraint:
    left, right = _matched(left, right, "compare")
    return Constraint(left - right, relation)


def _semidefinite(larger: Expression, smaller: Expression) -> Constraint:
    sides = [side for side in (larger, smaller) if side.shape or len(side._terms)]
    if len({side.shape for side in sides}) > 1 and any(side.size > 1 for side in sides):
        hint = "" if larger.shape and smaller.shape else "; write a multiple of the identity as t * np.eye(n)"
        raise ShapeError(f"the sides of >> or << have the shapes {larger.shape} and {smaller.shape}{hint}")
    difference = larger - smaller
    if difference.size != 1 and (difference.ndim != 2 or difference.shape[0] != difference.shape[1]):
        raise ShapeError(f">> and << compare square matrices, not the shape {difference.shape}")
    return Constraint(difference, ">>")
