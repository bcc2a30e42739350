"""The places of a problem's variables in x."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._arrays import Indices
from .._errors import UnsupportedError
from ._expression import Expression, Variable
from ._terms import ONE


class Unknowns:
    """Where each variable lies in x: in the order in which the variables were made."""

    def __init__(self, expressions: Iterable[Expression]) -> None:
        found: dict[int, Variable] = {}
        for expression in expressions:
            found |= expression._variables
        self.variables = tuple(found[first] for first in sorted(found))
        self._firsts = np.array([ONE, *sorted(found)])
        self._starts = np.cumsum([-1, 1] + [variable._count for variable in self.variables])
        self.count = int(self._starts[-1])
        self._found = found

    def positions(self, unknowns: Indices) -> Indices:
        """The places in x, with −1 for ONE."""
        owner = np.searchsorted(self._firsts, unknowns, side="right") - 1
        positions: Indices = unknowns + (self._starts[:-1] - self._firsts)[owner]
        return positions

    def require(self, expression: Expression) -> None:
        for first, variable in expression._variables.items():
            if first not in self._found:
                raise UnsupportedError(f"{variable!r} is not a variable of this problem")

    def describe(self, unknown: int) -> str:
        variable = self.variables[int(np.searchsorted(self._firsts, unknown, side="right")) - 2]
        index = np.argwhere(variable._layout == unknown - variable._first)[0]
        return variable.name + (str(index.tolist()) if variable.shape else "")
