"""Opening and replacing problem files. The core parses and writes their contents."""

from __future__ import annotations

import contextlib
import gzip
import io
import os
import secrets
import shutil
import warnings
from collections.abc import Iterator
from typing import BinaryIO

from . import _core, _errors, _storage
from ._handle import Handle

Path = str | os.PathLike[str]

_ZIP = b"PK\x03\x04"
_CHUNK = 1 << 16


def read(path: Path, *, relax_integers: bool = False, objective_constant: bool = True) -> Handle:
    """Read a problem from an MPS, QPS, sparse SDPA or ``.npz`` file.

    The content decides the format, the compression and the encoding; the extension plays no part.
    Variables, rows and blocks keep the file's order, and OBJSENSE sets the option ``task``.

    Args:
        path: The file.
        relax_integers: Read integer variables as continuous ones, instead of refusing them.
        objective_constant: Take the RHS entry of an MPS file's cost row as minus a constant.
            With ``False`` it is dropped, as NAG's reader does.

    Raises:
        FormatError: The file is malformed. Its ``path``, ``line`` and ``cause`` say where and how.
        FileError: The file cannot be read.
    """
    data, name = contents(path), shown(path)
    if data.startswith(_ZIP):
        return _storage.read_npz(io.BytesIO(data), name)
    core, notes = _core.read_problem(data, name, bool(relax_integers), bool(objective_constant))
    for note in notes:
        warnings.warn(printable(f"{name}, {note}"), stacklevel=2)
    return Handle._wrap(core)


def write(handle: Handle, path: Path) -> None:
    """Write ``handle`` in the format that the extension names."""
    name = shown(path).lower()
    plain = name.removesuffix(".gz")
    if name.endswith(".npz"):
        with replacing(path) as file:
            _storage.write_npz(handle, file)
    elif plain.endswith((".mps", ".qps", ".dat-s")):
        data = _core.write_problem(handle._core, plain.endswith(".dat-s"))
        with replacing(path) as file:
            file.write(data if plain == name else gzip.compress(data, compresslevel=6, mtime=0))
    else:
        rule = "the name must end in .mps, .qps or .dat-s (each also with .gz) or in .npz"
        raise _errors.UnsupportedError(f"{printable(shown(path))}: {rule}", path=shown(path))


def contents(path: Path) -> bytes:
    """The bytes of a file, which may be a pipe."""
    with _reporting(path, "read"), open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        chunks: list[bytes] = []
        total = 0
        while max(size, total) <= _core.MAX_FILE_BYTES:
            if not (chunk := file.read(max(size - total, _CHUNK))):
                return b"".join(chunks)
            chunks.append(chunk)
            total += len(chunk)
    cause = f"the file is larger than the limit of {_core.MAX_FILE_BYTES} bytes"
    raise _errors.FormatError(
        f"{printable(shown(path))}: {cause}", path=shown(path), cause=cause, fault="limit"
    )


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` in one step, once it is complete."""
    with _reporting(path, "write"):
        if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
            # A device or a pipe is written to, not replaced. A folder or a read-only file fails here.
            with open(path, "wb") as file:
                yield file
            return
        target = os.path.realpath(os.fsdecode(path))
        temporary = os.path.join(os.path.dirname(target), f".optihandle-{secrets.token_hex(8)}")
        try:
            with open(temporary, "xb") as file:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copymode(target, temporary)
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            with contextlib.suppress(OSError):
                os.remove(temporary)


@contextlib.contextmanager
def _reporting(path: Path, verb: str) -> Iterator[None]:
    name = shown(path)
    if "\0" in name:
        raise _errors.FileError(
            f"cannot {verb} {printable(name)}: the name holds a null character", path=name
        )
    try:
        yield
    except _errors.OptiHandleError:
        raise
    except OSError as error:
        message = f"cannot {verb} {printable(name)}: {error.strerror or error}"
        raise _errors.file_error(message, name, error.errno) from None
    except MemoryError:
        raise _errors.OutOfMemoryError(f"not enough memory to {verb} {printable(name)}", path=name) from None


def shown(path: Path) -> str:
    """``path`` as valid text, whatever bytes the file system has in it."""
    try:
        return os.fsdecode(path).encode(errors="backslashreplace").decode()
    except TypeError:
        message = f"path must be a string or a path object, not {type(path).__name__}"
        raise _errors.ArgumentTypeError(message, argument="path") from None


def printable(text: str) -> str:
    """``text`` with escapes for whatever could steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
