"""A handle's contents as text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arrays import Indices, Reals, integer
from ._errors import NagValueError, routine
from ._handle import NagHandle, opened
from ._multipliers import Layout
from ._options import listing
from ._units import FileObjManager, Output

_UNDEFINED = "not defined"


def overview(handle: NagHandle) -> Iterator[str]:
    summary = handle.summary()
    facts = {
        "phase": summary["phase"],
        "variables": summary["nvar"],
        "objective": summary["objective"],
        "simple bounds": summary["has_bounds"] and "defined",
        "linear constraints": summary["nrows"],
        "nonlinear constraints": handle.ncnln,
        "matrix constraints": len(summary["blocks"]),
    }
    return (f"  {name:24}{fact or _UNDEFINED}" for name, fact in facts.items())


def _arrays(handle: NagHandle) -> dict[str, Any]:
    return handle.model._core.export()


def _entries(name: str, values: Reals, rows: Indices, columns: Indices) -> Iterator[str]:
    return (f"  {name}({i + 1}, {j + 1}) = {v:.8g}" for v, i, j in zip(values, rows, columns, strict=True))


def _ranges(name: str, lower: Reals, upper: Reals, infinity: float = np.inf) -> Iterator[str]:
    for k, (low, high) in enumerate(zip(lower, upper, strict=True), 1):
        left = f"{low:.8g} <= " if low > -infinity else ""
        right = f" <= {high:.8g}" if high < infinity else ""
        yield f"  {name}({k}) = {low:.8g}" if low == high else f"  {left}{name}({k}){right}"


def _objective(handle: NagHandle) -> Iterator[str]:
    arrays = _arrays(handle)
    if handle.gradient is not None:
        yield "  nonlinear, with a gradient in " + ", ".join(f"x({j + 1})" for j in handle.gradient)
    elif "c" in arrays:
        yield "  quadratic, c'x + x'Hx/2" if "h" in arrays else "  linear, c'x"
        yield from (f"  c({j + 1}) = {arrays['c'][j]:.8g}" for j in np.flatnonzero(arrays["c"]))
        yield from _entries("H", *arrays.get("h", ((), (), ())))


def _simple_bounds(handle: NagHandle) -> Iterator[str]:
    arrays = _arrays(handle)
    return _ranges("x", arrays.get("lower", ()), arrays.get("upper", ()))


def _linear_bounds(handle: NagHandle) -> Iterator[str]:
    arrays = _arrays(handle)
    return _ranges("Bx", arrays.get("row_lower", ()), arrays.get("row_upper", ()))


def _linear_detailed(handle: NagHandle) -> Iterator[str]:
    return _entries("B", *_arrays(handle).get("b", ((), (), ())))


def _nonlinear_bounds(handle: NagHandle) -> Iterator[str]:
    if g := handle.nonlinear:
        yield from _ranges("g", g.lower, g.upper, g.infinite_bound_size)


def _nonlinear_detailed(handle: NagHandle) -> Iterator[str]:
    if g := handle.nonlinear:
        yield from (f"  g({i + 1}) depends on x({j + 1})" for i, j in zip(*g.pattern, strict=True))


def _matrix_constraints(handle: NagHandle) -> Iterator[str]:
    for number, (order, _, bilinear) in enumerate(handle.summary()["blocks"], 1):
        yield f"  idblk {number}: order {order}, {'polynomial of degree 2' if bilinear else 'linear'}"


def _matrix_detailed(handle: NagHandle) -> Iterator[str]:
    for heading, block in zip(_matrix_constraints(handle), _arrays(handle)["blocks"], strict=True):
        yield heading
        (variables, *linear), (first, second, *bilinear) = block["linear"], block["bilinear"]
        linear_names = [f"  A{i + 1}" for i in variables]
        bilinear_names = [f"  Q{i + 1},{j + 1}" for i, j in zip(first, second, strict=True)]
        for names, (counts, *triplets) in (linear_names, linear), (bilinear_names, bilinear):
            for name, count, end in zip(names, counts, np.cumsum(counts), strict=True):
                yield from _entries(name, *(array[end - count : end] for array in triplets))


def _multiplier_sizes(handle: NagHandle) -> Iterator[str]:
    return (f"  length of {name}: {length}" for name, length in Layout(handle).lengths.items())


_SECTIONS: dict[str, Callable[[NagHandle], Iterator[str]]] = {
    "Overview": overview,
    "Objective": _objective,
    "Simple bounds": _simple_bounds,
    "Linear constraints bounds": _linear_bounds,
    "Linear constraints detailed": _linear_detailed,
    "Nonlinear constraints bounds": _nonlinear_bounds,
    "Nonlinear constraints detailed": _nonlinear_detailed,
    "Matrix constraints": _matrix_constraints,
    "Matrix constraints detailed": _matrix_detailed,
    "Multipliers sizes": _multiplier_sizes,
    "Options": listing,
}


def _folded(keyword: str) -> str:
    return "".join(keyword.lower().split())


@routine
def handle_print(handle: NagHandle, nout: int, cmdstr: str, io_manager: FileObjManager | None = None) -> None:
    """E04RYF: writes the parts that `cmdstr` lists, with commas or semicolons between, to unit `nout`."""
    opened(handle)
    if integer("nout", nout) < 0:
        raise NagValueError(f"nout is {nout}, but it must not be negative", 6)
    titles, wanted = {_folded(title): title for title in _SECTIONS}, []
    for keyword in re.finditer(r"[^,;\s][^,;]*", str(cmdstr)):
        if _folded(keyword[0]) not in titles:
            unknown = (
                f"cmdstr has the unknown keyword {keyword[0].strip()!r} at position {keyword.start() + 1}"
            )
            raise NagValueError(f"{unknown}\nthe keywords are {', '.join(_SECTIONS)}", 7)
        wanted.append(titles[_folded(keyword[0])])
    if not wanted:
        raise NagValueError("cmdstr has no keyword", 7)
    output = Output(nout, "handle_print", io_manager)
    for title in wanted:
        output.write([title, *(list(_SECTIONS[title](handle)) or [f"  {_UNDEFINED}"])])
