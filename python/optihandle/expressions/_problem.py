"""Problems, and their solutions variable by variable."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Reals
from .._errors import ArgumentTypeError, MatrixError, ShapeError, SizeError, UnsupportedError
from .._handle import Handle
from .._result import Result, Status
from .._rows import scaled
from ._compile import Constraints, set_objective
from ._expression import Constraint, Expression, Operand, Variable, as_expression, real_array
from ._inequality import ASYMMETRY
from ._terms import totals
from ._unknowns import Unknowns


class Problem:
    """An objective and constraints, compiled to `handle`. Without an objective, any feasible point will do.

    `variables` lists the variables in the order in which they lie in the handle's x.
    """

    def __init__(
        self,
        *,
        minimize: Operand | None = None,
        maximize: Operand | None = None,
        subject_to: Constraint | Iterable[Constraint] = (),
    ) -> None:
        if minimize is not None and maximize is not None:
            raise UnsupportedError("a problem has one objective: give minimize or maximize")
        given = minimize if maximize is None else maximize
        objective = as_expression(0 if given is None else given)
        if objective.size != 1:
            raise ShapeError(f"the objective must be a scalar, not of shape {objective.shape}")
        constraints = [subject_to] if isinstance(subject_to, Constraint) else list(subject_to)
        for number, constraint in enumerate(constraints):
            if not isinstance(constraint, Constraint):
                raise ArgumentTypeError(
                    f"constraint {number} is of type {type(constraint).__name__}; make it by comparing an "
                    "expression with >>, <<, >=, <= or =="
                )
        self._unknowns = Unknowns([objective, *(constraint.expression for constraint in constraints)])
        self.variables = self._unknowns.variables
        if not self.variables:
            raise SizeError("the problem has no variables")

        self.handle = Handle(self._unknowns.count)
        self._sense = 1.0 if maximize is None else -1.0
        if given is not None:
            set_objective(self.handle, self._unknowns, objective._collected)
        if maximize is not None:
            self.handle.set_option("task", "maximize")
        self._constraints = Constraints(self.handle, self._unknowns, constraints)

    def solve(self, start: Mapping[Variable, ArrayLike] | Solution | None = None, **options: Any) -> Solution:
        """Solves from `start`, in which a variable that is left out is zero.

        The keywords, and the exceptions, are those of `Handle.solve`.
        """
        x0: Result | Reals | None = None
        if isinstance(start, Solution) and start._problem is self:
            x0 = start.result
        elif isinstance(start, Solution):
            shared = set(start._problem.variables)
            x0 = self._point({variable: start[variable] for variable in self.variables if variable in shared})
        elif start is not None:
            x0 = self._point(start)
        return Solution(self, self.handle.solve(x0, **options))

    def _point(self, values: Mapping[Variable, ArrayLike]) -> Reals:
        if not isinstance(values, Mapping) or not all(isinstance(key, Variable) for key in values):
            raise ArgumentTypeError("start must be a Solution, or map variables to their values")
        x = np.zeros(self._unknowns.count)
        for variable, given in values.items():
            self._unknowns.require(variable)
            what = f"the start of {variable!r}"
            value = real_array(given, what)
            if value.shape and value.squeeze().shape != variable._layout.squeeze().shape:
                raise ShapeError(f"{what} has the shape {value.shape}")
            positions = self._unknowns.positions(variable._terms.high)
            x[positions] = value.ravel()
            if abs(x[positions] - value.ravel()).max() > ASYMMETRY * abs(value).max():
                raise MatrixError(f"{what} is not symmetric")
        return x

    def __repr__(self) -> str:
        return f"<Problem in {', '.join(variable.name for variable in self.variables)}: {self.handle!r}>"


class Solution:
    """The `result` of a problem's handle, read by variable and by constraint."""

    def __init__(self, problem: Problem, result: Result) -> None:
        if len(result.x) != problem._unknowns.count:
            raise ShapeError(
                f"the result has {len(result.x)} unknowns, the problem {problem._unknowns.count}"
            )
        self._problem, self.result = problem, result

    @property
    def status(self) -> Status:
        return self.result.status

    @property
    def objective(self) -> float:
        return self.result.objective

    def __getitem__(self, expression: Expression) -> Any:
        """The value of a variable or of an expression: a float for a scalar, and otherwise an array."""
        expression = as_expression(expression)
        unknowns, terms = self._problem._unknowns, expression._expanded
        unknowns.require(expression)
        factors = (
            self._x_and_one[unknowns.positions(terms.low)] * self._x_and_one[unknowns.positions(terms.high)]
        )
        return _plain(totals(terms.entry, terms.value * factors, expression.size).reshape(expression.shape))

    def dual(self, constraint: Constraint) -> Any:
        """The multiplier Y of a constraint, in its shape.

        With f the objective, negated when maximising, f − Σ ⟨Y, constraint.expression⟩ is stationary. So Y
        is non-negative for `>=` and `<=`, and positive semidefinite for `>>` and `<<`.
        """
        if not isinstance(constraint, Constraint) or constraint not in self._multipliers:
            raise UnsupportedError("dual takes one of the constraint objects that the problem was given")
        return _plain(self._multipliers[constraint].copy())

    @cached_property
    def _x_and_one(self) -> Reals:
        return np.append(self.result.x, 1.0)

    @cached_property
    def _multipliers(self) -> dict[Constraint, Reals]:
        return self._problem._constraints.multipliers(scaled(self.result.duals, self._problem._sense))

    def __repr__(self) -> str:
        return f"<Solution: {self.status}, objective {self.objective:.9g}>"


def _plain(array: Reals) -> Reals | float:
    return array if array.shape else float(array)
