"""The callbacks of E04STF in the form that a `Handle` takes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Reals
from .._handle import Handle
from ._errors import NagTypeError, NagValueError
from ._handle import NagHandle
from ._patterns import LAGRANGIAN, OBJECTIVE


class Callbacks:
    """Calls the user's functions, counts the calls, and turns a negative `inform` into NaN."""

    def __init__(self, handle: NagHandle, data: Any, **functions: Callable[..., Any] | None) -> None:
        self._handle, self._functions = handle, functions
        self.extra = () if data is None else (data,)
        self.calls: Counter[str] = Counter()

    def model(self, with_hessians: bool) -> Handle:
        """A copy of the handle's model, with its nonlinear parts."""
        handle, model = self._handle, self._handle.model.copy()
        if handle.gradient is not None:
            self._require("objfun", "objgrd")
            model.set_nonlinear_objective(lambda x: self._evaluate("objfun", 1, x).item(), self._gradient)
        if constraints := handle.nonlinear:
            self._require("confun", "congrd")
            constraints.add_to(
                model,
                lambda x: self._evaluate("confun", handle.ncnln, x, handle.ncnln),
                lambda x: self._fill("congrd", len(constraints.pattern[0]), x),
            )
        if with_hessians and handle.hessians:
            self._require("hess")
            self._add_hessian(model)
        return model

    def _require(self, *names: str) -> None:
        for name in names:
            if not callable(self._functions[name]):
                raise NagValueError(f"the model needs the callback {name}, which was not supplied", 7)

    def _call(self, name: str, *arguments: Any) -> Any:
        self.calls[name] += 1
        function: Any = self._functions[name]
        return function(*arguments, 0, *self.extra)

    def _evaluate(self, name: str, size: int, *arguments: Any) -> Reals:
        answer = self._call(name, *arguments)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise NagTypeError(f"{name} must return a pair: its value and inform", 25)
        if _refuses(answer[1]):
            return np.full(size, np.nan)
        values = np.ravel(answer[0])
        if values.size != size:
            raise NagValueError(f"{name} returned {values.size} values, but it must return {size}", 25)
        return values

    def _fill(self, name: str, size: int, *arguments: Any) -> Reals:
        values = np.zeros(size)
        return values * np.nan if _refuses(self._call(name, *arguments, values)) else values

    def _gradient(self, x: Reals) -> Reals:
        index: Any = self._handle.gradient
        gradient = np.zeros(len(x))
        gradient[index] = self._fill("objgrd", len(index), x)
        return gradient

    def _add_hessian(self, model: Handle) -> None:
        """The Lagrangian's Hessian is the weighted sum of the single ones, on the union of their patterns."""
        patterns = self._handle.hessians
        rows, columns = map(np.concatenate, zip(*patterns.values(), strict=True))
        union, places = np.unique(rows * model.nvar + columns, return_inverse=True)

        def hessian(x: Reals, sigma: float, weights: Reals) -> Any:
            parts = []
            for idf, (own, _) in patterns.items():
                weight = 1.0 if idf == LAGRANGIAN else sigma if idf == OBJECTIVE else weights[idf - 1]
                parts.append(weight * self._fill("hess", len(own), x, idf, sigma, weights))
            return np.bincount(places, np.concatenate(parts))

        model.set_lagrangian_hessian(hessian, np.divmod(union, model.nvar))


def _refuses(inform: Any) -> bool:
    if inform is not None and np.ndim(inform) != 0:
        raise NagTypeError("inform must be an integer; derivatives are written into the given array", 25)
    return inform is not None and bool(inform < 0)
