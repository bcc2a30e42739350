"""Problems written as matrices: variables, polynomials of degree at most two in them, and constraints."""

from ._expression import Constraint, Expression, Variable
from ._functions import block, diag, matrix, scalar, sum_squares, symmetric, trace, vector
from ._problem import Problem, Solution

__all__ = [
    "Constraint",
    "Expression",
    "Problem",
    "Solution",
    "Variable",
    "block",
    "diag",
    "matrix",
    "scalar",
    "sum_squares",
    "symmetric",
    "trace",
    "vector",
]
