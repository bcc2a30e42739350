"""The handle that the routines pass around."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._arrays import Indices, Reals, integer
from .._handle import Handle
from .._result import Duals
from ._errors import NagValueError, routine

if TYPE_CHECKING:
    from ._pennon import PennonSolve

Pattern = tuple[Indices, Indices]


@dataclass(frozen=True)
class NonlinearConstraints:
    lower: Reals
    upper: Reals
    pattern: Pattern
    infinite_bound_size: float

    def add_to(self, model: Handle, g: Callable[[Reals], Reals], jacobian: Callable[[Reals], Reals]) -> None:
        model.set_option("infinite_bound_size", self.infinite_bound_size)
        model.set_nonlinear_constraints(g, self.lower, self.upper, jacobian, self.pattern)


class NagHandle:
    """A `Handle`, the patterns of callbacks that only the solver call will bring, and the solver's state."""

    def __init__(self, model: Handle) -> None:
        self.model = model
        self.freed = False
        self.gradient: Indices | None = None
        self.nonlinear: NonlinearConstraints | None = None
        self.hessians: dict[int, Pattern] = {}
        self.solver: str | None = None
        self.running = False
        self.paused: PennonSolve | None = None
        self.last_duals: Duals | None = None
        # Options that the last solve decided.
        self.chosen: dict[str, str] = {}

    @property
    def busy(self) -> bool:
        return self.running or self.paused is not None

    @property
    def ncnln(self) -> int:
        return len(self.nonlinear.lower) if self.nonlinear else 0

    def summary(self) -> dict[str, Any]:
        """The core's sizes and phase, with the parts that are only declared so far."""
        summary = dict(self.model._core.summary())
        if self.gradient is not None:
            summary["objective"] = "nonlinear"
        if self.busy or self.solver:
            summary["phase"] = "solving" if self.busy else "solved"
        return summary

    def refuse_second_objective(self) -> None:
        if kind := self.summary()["objective"]:
            raise NagValueError(f"the handle has a {kind} objective already", 3)

    def __repr__(self) -> str:
        return "<NAG handle, freed>" if self.freed else f"<NAG handle of {self.model!r}>"


def opened(handle: object) -> NagHandle:
    if not isinstance(handle, NagHandle):
        raise NagValueError("the handle was not made by handle_init", 1)
    if handle.freed:
        raise NagValueError("the handle was freed", 1)
    return handle


def editable(handle: object) -> NagHandle:
    handle = opened(handle)
    if handle.busy or handle.solver:
        raise NagValueError("the model is frozen, since a solver has been called", 2)
    handle.model._core.check_editable()
    return handle


@routine
def handle_init(nvar: int) -> NagHandle:
    """E04RAF: a handle for a problem in `nvar` variables."""
    return NagHandle(Handle(integer("nvar", nvar)))


@routine
def handle_free(handle: NagHandle) -> None:
    """E04RZF: releases the handle, and ends a solve that is paused."""
    handle = opened(handle)
    if handle.paused:
        handle.paused.abandon()
    handle.freed, handle.paused, handle.last_duals = True, None, None
    handle.model.close()
