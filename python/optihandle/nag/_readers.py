"""The readers of MPS and SDPA files, which return arrays and make no handle."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Indices, Reals, integer
from .._core import read_mps_document, read_sdpa
from .._errors import FormatError
from ._errors import NagAlgorithmicWarning, NagShapeError, NagValueError, routine, signal
from ._units import ADVISORY_UNIT, FileObjManager, Output, read

T = TypeVar("T")

_INFINITY = 1e20
_FAULTS = ["section", "fields", "name", "number", "index", "repeat", "type", "bounds", "marker"]
"""The kinds of fault in a file, whose codes count from 3. Any other kind has the next code."""


class MpsData(NamedTuple):
    n: int
    m: int
    nnz: int
    ncolh: int
    nnzh: int
    lintvar: int
    iobj: int
    a: Reals
    irowa: Indices
    iccola: Indices
    bl: Reals
    bu: Reals
    pnames: list[str]
    nname: int
    crname: list[str]
    h: Reals
    irowh: Indices
    iccolh: Indices
    minmax: int
    intvar: Indices


class SdpaData(NamedTuple):
    nvar: int
    nblk: int
    nnz: int
    cvec: Reals
    nnza: Indices
    irowa: Indices
    icola: Indices
    a: Reals
    blksizea: Indices


def _parsed(parse: Callable[..., T], infile: Any, *arguments: Any) -> T:
    try:
        return parse(*read(infile), *arguments)
    except FormatError as error:
        fault = getattr(error, "fault", None)
        raise NagValueError(
            str(error), 3 + (_FAULTS.index(fault) if fault in _FAULTS else len(_FAULTS))
        ) from None


def _shortfalls(needed: Sequence[int], **limits: int) -> str:
    return "\n".join(
        f"{name} is {limit}, but the file needs {size}"
        for (name, limit), size in zip(limits.items(), needed, strict=True)
        if integer(name, limit) < size
    )


@routine
def miqp_mps_read(
    infile: Any,
    maxn: int,
    maxm: int,
    maxnnz: int,
    maxncolh: int,
    maxnnzh: int,
    maxlintvar: int,
    pnames: Sequence[str] = ("",) * 5,
    mpslst: int = 0,
    io_manager: FileObjManager | None = None,
) -> MpsData:
    """E04MXF: min cᵀx + ½xᵀHx with bl ≤ (x, Ax) ≤ bu from an MPS file. Row `iobj` of A is c.

    A and the lower triangle of H are in compressed columns. With a zero `maxn`, `maxm` or `maxnnz` only the
    sizes are returned, to be passed as the limits of a second call.
    """
    if len(pnames) != 5:
        raise NagShapeError(f"pnames has length {len(pnames)}, but it must have 5", 6)
    document = _parsed(read_mps_document, infile, [str(name).strip() for name in pnames[1:]])
    data = _mps_data(document, keep_integers=integer("maxlintvar", maxlintvar) >= 0)
    limits = {"maxn": maxn, "maxm": maxm, "maxnnz": maxnnz, "maxncolh": maxncolh, "maxnnzh": maxnnzh}
    least = [1, 1, 1, 0, 0]
    query = bool(_shortfalls(least, **limits))
    if mpslst:
        listing = _mps_listing(document["headers"], query, counts_bounds=maxlintvar >= 0)
        Output(ADVISORY_UNIT, "miqp_mps_read", io_manager).write(listing)

    shortfalls = _shortfalls(data[:6], **limits, maxlintvar=max(maxlintvar, -1))
    if not query and not shortfalls:
        return data
    emptied = (0 if isinstance(field, int) else field[:0] for field in data[6:])
    sizes = MpsData._make([*map(max, data[:5], least), data.lintvar, *emptied])._replace(pnames=list(pnames))
    if not query:
        raise NagValueError(shortfalls, 2, sizes)
    return sizes


def _compressed(values: Reals, rows: Indices, columns: Indices, width: int) -> tuple[Reals, Indices, Indices]:
    """1-based compressed columns, with repeats summed."""
    height = int(rows.max(initial=0)) + 1
    places, owners = np.unique(columns * height + rows, return_inverse=True)
    starts = np.searchsorted(places, height * np.arange(width + 1))
    return np.bincount(owners, values).astype(np.float64), places % height + 1, starts + 1


def _mps_data(document: dict[str, Any], keep_integers: bool) -> MpsData:
    n, m = len(document["column_names"]), len(document["row_names"])
    values, rows, columns = document["matrix"]
    a, irowa, iccola = _compressed(values, rows, columns, n)
    values, rows, columns = document["hessian"]
    ncolh = int(np.maximum(rows, columns).max(initial=-1)) + 1
    h, irowh, iccolh = _compressed(values, np.maximum(rows, columns), np.minimum(rows, columns), ncolh)
    bl, bu = (
        np.clip(np.concatenate([document[side], document[f"row_{side}"]]), -_INFINITY, _INFINITY)
        for side in ("lower", "upper")
    )
    iobj = 0 if document["objective"] is None else document["objective"] + 1
    minmax = 0 if not iobj and not len(h) else 1 if document["maximize"] else -1
    intvar = np.array(document["integers"] if keep_integers else [], dtype=np.int64) + 1
    pnames = [name.ljust(8) for name in document["names"]]
    crname = [name.ljust(8) for name in document["column_names"] + document["row_names"]]
    sizes = n, m, len(a), ncolh, len(h), len(intvar) if keep_integers else -1
    return MpsData(
        *sizes, iobj, a, irowa, iccola, bl, bu, pnames, n + m, crname, h, irowh, iccolh, minmax, intvar
    )


def _mps_listing(headers: list[tuple[str, int]], query: bool, counts_bounds: bool) -> Iterator[str]:
    yield "MPS input listing"
    counted = {"ROWS", "COLUMNS", "QUADOBJ", "QMATRIX", *["BOUNDS"] * counts_bounds}
    for section, line in headers:
        yield f"Line {line:7}: {section}"
        if query and section != "ENDATA":
            yield f"{'':14}query mode: {'counted' if section in counted else 'skipped'}"
        if query and section == "QUADOBJ":
            return


@routine
def sdp_read_sdpa(
    infile: Any,
    maxnvar: int,
    maxnblk: int,
    maxnnz: int,
    filelst: int = 0,
    io_manager: FileObjManager | None = None,
) -> SdpaData:
    """E04RDF: min cᵀx with Σ xᵢAᵢ − A₀ ⪰ 0 from a sparse SDPA file, as `handle_set_linmatineq` takes it.

    If a limit is too small, as with zeros, it warns with code 1 and returns only the sizes.
    """
    data = _sdpa_data(_parsed(read_sdpa, infile).export())
    if filelst:
        sizes = {
            "variables": data.nvar,
            "blocks": data.nblk,
            "order": data.blksizea.sum(),
            "entries": data.nnz,
        }
        listing = ["SDPA input listing", *(f"  {name:12}{size}" for name, size in sizes.items())]
        Output(ADVISORY_UNIT, "sdp_read_sdpa", io_manager).write(listing)
    if shortfalls := _shortfalls(data[:3], maxnvar=maxnvar, maxnblk=maxnblk, maxnnz=maxnnz):
        data = SdpaData._make([*data[:3], *(array[:0] for array in data[3:])])
        signal(NagAlgorithmicWarning, "sdp_read_sdpa", shortfalls, 1, data)
    return data


def _sdpa_data(arrays: dict[str, Any]) -> SdpaData:
    nvar, sizes, parts, start = arrays["nvar"], [], [], 0
    for block in arrays["blocks"]:
        variables, counts, values, rows, columns = block["linear"]
        parts.append((np.repeat(variables + 1, counts), rows + start + 1, columns + start + 1, values))
        sizes += [1] * block["order"] if block["diagonal"] else [block["order"]]
        start += block["order"]
    matrices, rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    order, nnza = np.argsort(matrices, kind="stable"), np.bincount(matrices, minlength=nvar + 1)
    cvec = arrays.get("c", np.zeros(nvar))
    return SdpaData(
        nvar, len(sizes), len(values), cvec, nnza, rows[order], columns[order], values[order], np.array(sizes)
    )
