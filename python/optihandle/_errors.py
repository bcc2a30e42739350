"""Exceptions. Each has NAG's IFAIL code as `.ifail`, and the offending indices and values as attributes."""

from __future__ import annotations

import errno
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._result import Result

#: Of pickles and `.npz` models. Every release must open every earlier version.
VERSION = 1


class OptiHandleError(Exception):
    """The base of every exception of optihandle."""

    ifail: int = -99
    #: The message with positions counted from 1.
    _nag_message: str

    def __init__(self, message: str = "", /, **fields: object) -> None:
        super().__init__(message)
        self._nag_message = message
        for name, value in fields.items():
            setattr(self, name, value)

    def __getattr__(self, field: str) -> Any:
        """Tells type checkers that the fields differ from one error to the next."""
        raise AttributeError(f"this {type(self).__name__} has no attribute {field!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        fields = dict(vars(self))
        if isinstance(self, OSError):
            fields["errno"] = self.errno
        return type(self), self.args[:1], {"version": VERSION, "fields": fields}

    def __setstate__(self, state: dict[str, Any] | None, /) -> None:
        for name, value in check_version(state, "the pickled exception")["fields"].items():
            setattr(self, name, value)


class ClosedError(OptiHandleError, ValueError):
    """The handle was closed."""

    ifail = 1


class PhaseError(OptiHandleError, RuntimeError):
    """The handle's state forbids the call: it is frozen or being solved, or the parts do not go together."""

    ifail = 2


class UnsupportedError(OptiHandleError, ValueError):
    """The method does not take this model, or the file format cannot hold it."""

    ifail = 2


class AlreadyDefinedError(OptiHandleError, ValueError):
    """That part of the model exists already."""

    ifail = 3


class ShapeError(OptiHandleError, ValueError):
    """A length, shape, variable or block number does not fit the model."""

    ifail = 4


class OrderError(OptiHandleError, ValueError):
    """A matrix does not have the order of its inequality."""

    ifail = 5


class SizeError(OptiHandleError, ValueError):
    """A count is negative, zero or above the limits."""

    ifail = 6


class VectorError(OptiHandleError, ValueError):
    """A number, or an entry of a vector, is not finite or not real."""

    ifail = 7


class ArgumentTypeError(OptiHandleError, TypeError):
    """An argument is not the kind of object that the call takes."""

    ifail = 7


class MatrixError(OptiHandleError, ValueError):
    """An entry of a matrix is out of range, repeated, unsymmetric, not finite or not real."""

    ifail = 8


class PairError(OptiHandleError, ValueError):
    """A pair of variables is out of range or repeated."""

    ifail = 9


class BoundsError(OptiHandleError, ValueError):
    """Bounds cross, are NaN, or are infinite on the wrong side."""

    ifail = 10


class UnknownOptionError(OptiHandleError, ValueError):
    """No option, or more than one, goes by that name."""

    ifail = 11


class OptionSyntaxError(OptiHandleError, ValueError):
    """An option statement has no `=`."""

    ifail = 12


class OptionTypeError(OptiHandleError, ValueError, TypeError):
    """An option's value is not of its type."""

    ifail = 13


class IntegerOptionError(OptiHandleError, ValueError):
    """An integer option is out of range."""

    ifail = 15


class RealOptionError(OptiHandleError, ValueError):
    """A real option is out of range."""

    ifail = 16


class OptionChoiceError(OptiHandleError, ValueError):
    """An option's value, or the method, is not among the choices."""

    ifail = 17


class InterruptError(OptiHandleError, RuntimeError):
    """The batch that this solve belongs to was cancelled."""

    ifail = 20


class StartError(OptiHandleError, ValueError):
    """The starting point cannot be used."""

    ifail = 21


class CallbackError(OptiHandleError, ValueError):
    """A callback returned something unusable."""

    ifail = 25


class FormatError(OptiHandleError, ValueError):
    """A file or a pickle is malformed, or of an unknown version."""

    ifail = 30


class FileError(OptiHandleError, OSError):
    """A file cannot be opened, read or written."""

    ifail = 199


class _MissingFileError(FileError, FileNotFoundError):
    pass


class _FilePermissionError(FileError, PermissionError):
    pass


class _DirectoryError(FileError, IsADirectoryError):
    pass


class InternalError(OptiHandleError, RuntimeError):
    """A fault in optihandle itself."""

    ifail = -99


class OutOfMemoryError(OptiHandleError, MemoryError):
    """The work needs more memory than is available."""

    ifail = -999


class SolveError(OptiHandleError, RuntimeError):
    """A solve ended without an optimum. `.result` holds the best iterate."""

    ifail = 24
    result: Result


class StoppedError(SolveError):
    """The callback stopped the solve."""

    ifail = 20


class IterationLimitError(SolveError):
    """The solve reached `max_iterations`."""

    ifail = 22


class TimeLimitError(SolveError):
    """The solve reached `time_limit`."""

    ifail = 23


class StalledError(SolveError):
    """The solver can get no further."""

    ifail = 24


class InfeasibleError(SolveError, ValueError):
    """No point is feasible, as `.result.certificate` proves."""

    ifail = 51


class UnboundedError(SolveError, ValueError):
    """The objective improves without end along the ray `.result.certificate`."""

    ifail = 52


class LocallyInfeasibleError(SolveError, ValueError):
    """No feasible point was found, but the problem is not convex and one may exist."""

    ifail = 53


class InaccurateWarning(OptiHandleError, RuntimeWarning):
    """The answer in `.result` is usable, but short of the tolerance."""

    ifail = 50
    result: Result


_CLASS_OF_KIND: dict[str, type[OptiHandleError]] = {
    "Closed": ClosedError,
    "Phase": PhaseError,
    "Unsupported": UnsupportedError,
    "AlreadyDefined": AlreadyDefinedError,
    "Shape": ShapeError,
    "Order": OrderError,
    "Size": SizeError,
    "Value": VectorError,
    "Entry": MatrixError,
    "Pair": PairError,
    "Bounds": BoundsError,
    "UnknownOption": UnknownOptionError,
    "OptionSyntax": OptionSyntaxError,
    "OptionType": OptionTypeError,
    "IntegerOptionRange": IntegerOptionError,
    "RealOptionRange": RealOptionError,
    "OptionChoice": OptionChoiceError,
    "Start": StartError,
    "Callback": CallbackError,
    "Format": FormatError,
    "Interrupted": InterruptError,
    "Internal": InternalError,
    "Memory": OutOfMemoryError,
}
_CLASS_OF_ERRNO: dict[int | None, type[FileError]] = {
    errno.ENOENT: _MissingFileError,
    errno.EACCES: _FilePermissionError,
    errno.EPERM: _FilePermissionError,
    errno.EISDIR: _DirectoryError,
}


def from_core(kind: str, message: str, nag_message: str, fields: dict[str, object]) -> OptiHandleError:
    """The exception for an error of the Rust core."""
    error = _CLASS_OF_KIND[kind](message, **fields)
    error._nag_message = nag_message
    return error


def file_error(message: str, path: str, code: int | None) -> FileError:
    """The exception for an `OSError` with this `errno`."""
    return _CLASS_OF_ERRNO.get(code, FileError)(message, path=path, errno=code)


def check_version(state: Any, source: str) -> dict[str, Any]:
    """`state`, if it is a stored form that this release can open."""
    if not isinstance(state, dict) or "version" not in state:
        raise FormatError(f"{source} has no format version, so optihandle did not write it")
    version = state["version"]
    if type(version) is not int or not 1 <= version <= VERSION:
        raise FormatError(
            f"{source} has format version {version!r}, but this release of optihandle opens only "
            f"version {VERSION}; a newer release may open it",
            version=version,
        )
    return state
