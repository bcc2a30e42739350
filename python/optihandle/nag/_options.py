"""Option strings and files, over the core's table of options."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._core import option_named, option_table, read_option_lines
from .._errors import OptiHandleError
from ._errors import NagTypeError, NagValueError, one_based_message, routine
from ._handle import NagHandle, opened
from ._units import FileObjManager, Output, read

_TABLE = {row["name"]: row for row in option_table()}

# NAG's defaults, for options that the core leaves to the solver until they are set.
_NOMINAL = {"max_iterations": 100}


def _value(handle: NagHandle, name: str) -> int | float | str:
    """In NAG's spelling."""
    value = handle.chosen.get(name) or handle.model.get_option(name)
    if value is None:
        return _NOMINAL.get(name, "Auto")
    if isinstance(value, bool):
        return "Yes" if value else "No"
    spellings = {choice.lower().replace(" ", "_"): choice for choice in _TABLE[name]["choices"]}
    spelled: int | float | str = spellings.get(value, value)
    return spelled


def listing(handle: NagHandle) -> Iterator[str]:
    """An options file. The tags say default, set by the user, or chosen by the solver."""
    given = handle.model._core.given_options()
    yield "Begin of Options"
    for name, row in _TABLE.items():
        if row["nag_name"] or name in given:
            tag = "S" if name in handle.chosen else "U" if name in given else "d"
            yield f"    {row['nag_name'] or name:28} = {_value(handle, name)!s:>22}  * {tag}"
    yield "End of Options"


def _text(optstr: object) -> str:
    if not isinstance(optstr, str):
        raise NagTypeError(f"optstr must be a string, not of type {type(optstr).__name__}", 11)
    return optstr


def _check_idle(handle: NagHandle) -> None:
    if opened(handle).busy:
        raise NagValueError("options cannot be set while a solver is running", 2)


def _apply(
    handle: NagHandle, statements: list[tuple[str, str]], name: str, io_manager: FileObjManager | None
) -> None:
    """Obeys all statements or none. Each comes after its place, which starts the message of a fault."""
    trial, echoes = handle.model.copy(), []
    for place, statement in statements:
        try:
            trial._core.apply_option(statement)
        except OptiHandleError as error:
            raise NagValueError(place + one_based_message(error), error.ifail) from None
        if trial.get_option("list") and (unit := trial.get_option("print_file")) >= 0:
            echoes.append((Output(unit, name, io_manager), " ".join(statement.split())))
    for output, line in echoes:
        output.write([line])
    for _, statement in statements:
        handle.model._core.apply_option(statement)
        option, has_value, _ = statement.partition("=")
        if has_value:
            handle.chosen.pop(option_named(option), None)
        else:
            handle.chosen.clear()


@routine
def handle_opt_set(handle: NagHandle, optstr: str, io_manager: FileObjManager | None = None) -> None:
    """E04ZMF: obeys `Name = value`, `Name = Default` or `Defaults`."""
    _check_idle(handle)
    _apply(handle, [("", _text(optstr))], "handle_opt_set", io_manager)


@routine
def handle_opt_get(handle: NagHandle, optstr: str) -> dict[str, Any]:
    """E04ZNF: the option's `value`, and an `annotation` that says so if it has no effect."""
    opened(handle)
    name = option_named(_text(optstr))
    annotation = "accepted without effect" if _TABLE[name]["effect"] == "none" else None
    return {"value": _value(handle, name), "annotation": annotation}


@routine
def handle_opt_set_file(handle: NagHandle, infile: Any, io_manager: FileObjManager | None = None) -> None:
    """E04ZPF: obeys the lines between `Begin` and `End`: all of them, or none if one is wrong."""
    _check_idle(handle)
    data, path = read(infile)
    statements = [(f"{path}, line {line}: ", text) for line, text in read_option_lines(data, path)]
    _apply(handle, statements, "handle_opt_set_file", io_manager)
