"""The stored form of a model, which pickles and `.npz` files share.

Version 1 is a flat dictionary of arrays. A part that is not set has no arrays.

    version, nvar
    c, constant, h_values, h_rows, h_columns                the objective, with H's upper triangle
    lower, upper                                            bounds, with true infinities
    b_values, b_rows, b_columns, row_lower, row_upper       linear constraints
    block_orders, block_diagonal                            one entry for each matrix inequality
    a_matrices, a_variables, a_counts, a_values, ...        how many Aᵢ each block has; each one's variable
                                                            (−1 for A₀) and count; their triplets
    q_matrices, q_first, q_second, q_counts, q_values, ...  the same for the Qᵢⱼ
    text                                                    names and options, as JSON in UTF-8 bytes

Loading goes through the ordinary setters, so a damaged form cannot make an invalid model.
"""

from __future__ import annotations

import contextlib
import io
import json
import math
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from . import _arrays, _core
from ._errors import VERSION, FormatError, OutOfMemoryError, PhaseError, UnsupportedError, check_version
from ._handle import Handle

#: We write `.npz` files uncompressed. One that others compressed may expand by this factor, or to this size.
_MAX_RATIO = 200
_ALWAYS_ALLOWED_BYTES = 1 << 26

Arrays = dict[str, NDArray[Any]]
_TRIPLETS = ("values", "rows", "columns")
_KEYS = {"a": ("variables",), "q": ("first", "second")}
_NAMES = ("problem", "objective", "variables", "rows")


def pickled(handle: Handle) -> dict[str, Any]:
    frozen = handle._core.summary()["phase"] != "formulating"
    own = handle.copy()
    summary, setters = own._core.summary(), [setter for setter, _, _ in own._nonlinear_calls]
    parts = {
        "set_objective": summary["objective"] == "nonlinear",
        "set_constraints": summary["nonlinear_rows"],
    }
    if any(present and setter not in setters for setter, present in parts.items()):
        raise PhaseError("the handle cannot be pickled while a nonlinear part is being set")
    return {
        "version": VERSION,
        "arrays": _to_arrays(own._core),
        "frozen": frozen,
        "callback": own._callback,
        "nonlinear": own._nonlinear_calls,
    }


def unpickle(handle: Handle, state: dict[str, Any]) -> None:
    source = "the pickled handle"
    check_version(state, source)
    with _blaming(source):
        handle._attach(_from_arrays(state["arrays"]))
        infinity_now = handle._core.given_options().get("infinite_bound_size")
        for setter, arguments, infinity in state["nonlinear"]:
            handle.set_option("infinite_bound_size", infinity)
            handle._set_nonlinear(setter, *arguments)
        handle.set_option("infinite_bound_size", infinity_now)
        handle.set_option("callback", state["callback"])
        if state["frozen"]:
            handle._core.freeze()


def write_npz(handle: Handle, file: IO[bytes]) -> None:
    core = handle._core.copy()
    if core.summary()["has_callbacks"]:
        raise UnsupportedError("an .npz file cannot hold nonlinear functions; pickle the handle instead")
    arrays: dict[str, Any] = {"version": np.array(VERSION), **_to_arrays(core)}
    np.savez(file, **arrays)


def read_npz(file: IO[bytes], path: str) -> Handle:
    with _blaming(path), zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        limit = max(_ALWAYS_ALLOWED_BYTES, _MAX_RATIO * file.seek(0, io.SEEK_END))
        if sum(member.file_size for member in members) > limit:
            raise ValueError(f"it expands to more than the limit of {_MAX_RATIO} times its size")
        stamp = [member for member in members if member.filename == "version.npy"]
        check_version({"version": _read_array(archive, stamp[0]).item()} if stamp else {}, path)
        arrays = {member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members}
        return Handle._wrap(_from_arrays(arrays))


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    """Unlike `np.load`, this allocates only for bytes that are really there."""
    with archive.open(member) as stream:
        major, _ = np.lib.format.read_magic(stream)
        read_header = (
            np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
        if dtype.kind not in "biuf" or len(shape) > 1:
            raise ValueError(f"{member.filename!r} is not a number or a vector of numbers")
        if math.prod(shape) * dtype.itemsize != member.file_size - stream.tell():
            raise ValueError(f"{member.filename!r} does not have the size that it declares")
        data = bytearray()
        while chunk := stream.read(1 << 20):
            data += chunk
    return np.frombuffer(data, dtype).reshape(shape)


@contextlib.contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Turns whatever damaged data can raise into a `FormatError`."""
    try:
        yield
    except (FormatError, OutOfMemoryError):
        raise
    except MemoryError:
        raise OutOfMemoryError(f"{source} needs more memory than is available", path=source) from None
    except KeyError as missing:
        raise FormatError(f"{source} is damaged: it lacks {missing}", path=source) from None
    except Exception as cause:
        raise FormatError(f"{source} is damaged: {cause}", path=source) from cause


def _to_arrays(core: _core.Handle) -> Arrays:
    model = core.export()
    blocks = model.pop("blocks")
    for matrix in ("h", "b"):
        model.update(zip((f"{matrix}_{part}" for part in _TRIPLETS), model.pop(matrix, ()), strict=False))
    if blocks:
        model["block_orders"] = [block["order"] for block in blocks]
        model["block_diagonal"] = [block["diagonal"] for block in blocks]
        for prefix, kind in (("a", "linear"), ("q", "bilinear")):
            model[f"{prefix}_matrices"] = [len(block[kind][0]) for block in blocks]
            for k, part in enumerate((*_KEYS[prefix], "counts", *_TRIPLETS)):
                model[f"{prefix}_{part}"] = np.concatenate([block[kind][k] for block in blocks])
    text = {"names": dict(zip(_NAMES, core.names(), strict=True)), "options": core.given_options()}
    model["text"] = np.frombuffer(json.dumps(text).encode(), np.uint8)
    return {name: np.asarray(value) for name, value in model.items()}


def _from_arrays(arrays: Arrays) -> _core.Handle:
    handle = Handle(arrays["nvar"].item())
    # Stored bounds are absent only if they are infinite, whatever the option was when they were set.
    handle.set_option("infinite_bound_size", math.inf)

    def triple(matrix: str) -> Any:
        return arrays[f"{matrix}_values"], (arrays[f"{matrix}_rows"], arrays[f"{matrix}_columns"])

    def has(*names: str) -> bool:
        return any(name in arrays for name in names)

    if has("c", "constant", "h_values"):
        H = triple("h") if has("h_values", "h_rows", "h_columns") else None
        handle.set_quadratic_objective(H, arrays["c"], arrays["constant"].item())
    if has("lower", "upper"):
        handle.set_bounds(arrays["lower"], arrays["upper"])
    if has("b_values", "row_lower", "row_upper"):
        lower, upper = (
            _arrays.vector("row_lower", arrays["row_lower"]),
            _arrays.vector("row_upper", arrays["row_upper"]),
        )
        B = _arrays.matrix("B", triple("b"), (len(lower), handle.nvar))
        # Rows without any entry are a valid model, though not a valid triple.
        handle._core.set_linear_constraints(B._replace(summed=not len(B.values)), lower, upper)
    if has("block_orders", "a_values", "q_values"):
        blocks = (arrays["block_orders"].tolist(), arrays["block_diagonal"].tolist())
        for order, diagonal, a, q in zip(
            *blocks, _by_block(arrays, "a"), _by_block(arrays, "q"), strict=True
        ):
            block = handle._core.add_packed_inequality(order, diagonal, *a)
            handle._core.add_packed_bilinear(block, order, *q)

    text = json.loads(arrays["text"].tobytes())
    handle._core.set_names(*(text["names"][name] for name in _NAMES))
    handle.set_option("Defaults")
    for name, value in text["options"].items():
        handle._core.set_option(name, value)
    return handle._core


def _by_block(arrays: Arrays, prefix: str) -> Iterator[list[NDArray[Any]]]:
    """For each block, the keys and counts of its matrices and then their triplets."""

    def integers(part: str) -> NDArray[np.int64]:
        return _arrays.indices(f"{prefix}_{part}", arrays[f"{prefix}_{part}"]).astype(np.int64, copy=False)

    of_matrices = [integers(part) for part in (*_KEYS[prefix], "counts")]
    of_entries = [
        _arrays.vector(f"{prefix}_values", arrays[f"{prefix}_values"]),
        *map(integers, _TRIPLETS[1:]),
    ]
    counts, matrices = of_matrices[-1], integers("matrices")
    for sizes, parts in ((matrices, of_matrices), (counts, of_entries)):
        if (sizes < 0).any() or any(len(part) != sizes.sum(dtype=float) for part in parts):
            raise ValueError(f"the arrays {prefix}_* do not have the lengths that their counts give")
    matrix = entry = 0
    for size in matrices.tolist():
        entries = int(counts[matrix : matrix + size].sum())
        yield [
            *(part[matrix : matrix + size] for part in of_matrices),
            *(part[entry : entry + entries] for part in of_entries),
        ]
        matrix, entry = matrix + size, entry + entries
