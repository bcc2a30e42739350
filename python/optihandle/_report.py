"""Results and models as the command line shows them: text, JSON and CSV."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._formats import printable
from ._handle import Handle
from ._result import Result, Status

_LISTED = 20
_FIELDS = (
    *("status", "message", "objective", "x", "iterations", "duals", "residuals"),
    *("certificate", "history", "method", "is_global", "seconds"),
)


class Entry(NamedTuple):
    """The outcome for one file."""

    file: str
    result: Result
    constant: float

    @property
    def names(self) -> Sequence[str]:
        return self.result._names or [f"x[{j}]" for j in range(len(self.result.x))]

    @property
    def has_value(self) -> bool:
        return self.result.status not in (Status.ERROR, Status.INFEASIBLE, Status.UNBOUNDED)


def _number(value: float) -> str:
    """At least seven digits, which is about what the default tolerance gives."""
    return f"{value:.6f}" if 1 <= abs(value) < 1e12 else f"{value:.7g}"


def summary(entry: Entry, list_variables: bool) -> str:
    result = entry.result
    lines = [f"{entry.file}: {result.status} ({result.message})"]
    if entry.has_value:
        lines.append(f"objective: {_number(result.objective)}")
        if entry.constant:
            without = _number(result.objective - entry.constant)
            lines.append(f"objective without its constant of {entry.constant:.15g}: {without}")
    if entry.has_value and list_variables:
        names = [printable(name) for name in entry.names[:_LISTED]]
        width = max(map(len, names))
        lines += [f"  {name:{width}}  {_number(x):>14}" for name, x in zip(names, result.x, strict=False)]
        if len(result.x) > _LISTED:
            lines.append(f"  and {len(result.x) - _LISTED} more, which --output FILE writes")
    return "\n".join(map(printable, lines))


class Table:
    """One row for each file, with columns whose widths are known before the first solve."""

    def __init__(self, files: Iterable[str]) -> None:
        self._width = max(len(printable(file)) for file in ("file", *files))
        self.header = self._line("file", "status", "objective", "iterations", "seconds")

    def _line(self, file: str, status: str, objective: str, iterations: str, seconds: str) -> str:
        return (
            f"{printable(file):{self._width}}  {status:18}  {objective:>20}  {iterations:>10}  {seconds:>8}"
        )

    def row(self, entry: Entry) -> str:
        result = entry.result
        if result.status is Status.ERROR:
            return self._line(entry.file, "error", "", "", "").rstrip()
        objective = _number(result.objective) if entry.has_value else ""
        line = self._line(
            entry.file, result.status.value, objective, str(result.iterations), f"{result.seconds:.3f}"
        )
        if entry.has_value and entry.constant:
            line += f"  ({_number(result.objective - entry.constant)} without the constant)"
        return line


def json_line(entry: Entry) -> str:
    result = entry.result
    record = {
        "file": entry.file,
        **{field: getattr(result, field) for field in _FIELDS},
        "objective_constant": entry.constant,
        "objective_without_constant": result.objective - entry.constant,
        "variable_names": result._names,
    }
    return json.dumps(_plain(record), allow_nan=False)


def _plain(value: Any) -> Any:
    """`value` in JSON's terms, which have no infinity or NaN."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


CSV_HEADER = "file,status,variable,value\n"


def csv_rows(entry: Entry) -> str:
    text, start = io.StringIO(), (_cell(entry.file), entry.result.status.value)
    values = (
        zip(map(_cell, entry.names), entry.result.x.tolist(), strict=True) if entry.has_value else [("", "")]
    )
    csv.writer(text, lineterminator="\n").writerows((*start, *pair) for pair in values)
    return text.getvalue()


def _cell(name: str) -> str:
    """`name`, behind an apostrophe if a spreadsheet would run it as a formula."""
    return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + printable(name)


def facts(file: str, handle: Handle) -> dict[str, Any]:
    """What `optihandle info` tells about a model."""
    model = handle._core.summary()
    return {
        "file": file,
        "name": model["name"],
        "task": handle.get_option("task"),
        "objective": model["objective"] or "none",
        "objective_constant": model["constant"],
        "hessian_nonzeros": model["h_nonzeros"],
        "variables": model["nvar"],
        "rows": model["nrows"],
        "row_nonzeros": model["b_nonzeros"],
        "blocks": len(model["blocks"]),
        "bilinear_blocks": sum(bilinear for _, _, bilinear in model["blocks"]),
        "block_sizes": [-order if diagonal else order for order, diagonal, _ in model["blocks"]],
    }


def described(facts: dict[str, Any]) -> str:
    """The facts as text, without those that are empty or zero."""
    sizes = facts["block_sizes"]
    shown = {**facts, "block_sizes": " ".join(map(str, sizes[:_LISTED])) + " ..." * (len(sizes) > _LISTED)}
    return "\n".join(printable(f"{key.replace('_', ' '):20}{value}") for key, value in shown.items() if value)
