"""NAG's exceptions and warnings, and the translation of the core's errors into them."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from .._errors import ArgumentTypeError, OptiHandleError

P = ParamSpec("P")
T = TypeVar("T")

LOCUS = "optihandle.nag.opt"


class _Coded(Exception):
    """`errno` is the IFAIL code, and `return_data` what the call would have returned, if anything."""

    def __init__(self, detail: str, errno: int = 0, return_data: Any = None) -> None:
        Exception.__init__(self, detail)
        self.errno = self.ifail = errno
        self.return_data = return_data
        self._routine = ""

    @property
    def msg(self) -> str:
        details = (f"** {line}" for line in self.args[0].splitlines())
        return "\n".join([f"({self._routine or LOCUS}, code {self.errno})", *details])

    def __str__(self) -> str:
        return self.msg

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.errno, self.return_data), {"_routine": self._routine}

    def __setstate__(self, state: dict[str, Any] | None, /) -> None:
        vars(self).update(state or {})


class NagException(_Coded, OptiHandleError):
    """The base of the errors."""


class NagValueError(NagException, ValueError):
    """An argument is wrong, or the problem is infeasible or unbounded."""


class NagShapeError(NagException, ValueError):
    """The lengths of arrays do not fit together."""


class NagTypeError(NagException, TypeError):
    """An argument is of the wrong type."""


class NagWarning(_Coded, UserWarning):
    """The base of the warnings."""


class NagAlgorithmicWarning(NagWarning):
    """The result is usable, but is not all that was asked for."""


class NagAlgorithmicMajorWarning(NagWarning):
    """The result is doubtful."""


class NagCallbackTerminateWarning(NagWarning):
    """A callback stopped the solve."""


class UserCallbackTerminate(Exception):
    """Raised by a callback to stop the solve."""


_ARGUMENTS = {"lower": "bl", "upper": "bu", "x0": "x"}


def one_based_message(error: OptiHandleError) -> str:
    """The core's message, with NAG's names for the arguments and with every index counted from 1."""
    message = error._nag_message
    message = re.sub(r"^A\[(\d+)\]", lambda m: f"A{int(m[1]) + 1}", message)
    message = re.sub(r"^(\w+)\[(\d+)\]", lambda m: f"{_ARGUMENTS.get(m[1], m[1])}({m[2]})", message)
    return re.sub(r"\bQ\[(\d+), (\d+)\]", lambda m: f"Q({int(m[1]) + 1}, {int(m[2]) + 1})", message)


def translated(error: OptiHandleError, name: str) -> NagException:
    """`error` as it comes out of the routine `name`."""
    if not isinstance(error, NagException):
        kind = NagTypeError if isinstance(error, ArgumentTypeError) else NagValueError
        error = kind(one_based_message(error), error.ifail)
    error._routine = error._routine or f"{LOCUS}.{name}"
    return error


def routine(function: Callable[P, T]) -> Callable[P, T]:
    """Makes `function` raise NAG's exceptions, under its own name."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except OptiHandleError as error:
            raise translated(error, function.__name__) from error.__cause__

    return call


def signal(kind: type[_Coded], name: str, detail: str, errno: int, return_data: Any) -> None:
    """Raises, or warns the caller of the routine `name`. Call it from the routine's own body."""
    condition = kind(detail, errno, return_data)
    condition._routine = f"{LOCUS}.{name}"
    if not isinstance(condition, NagWarning):
        raise condition
    warnings.warn(condition, stacklevel=4)
