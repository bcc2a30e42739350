"""Fortran's unit numbers for Python's file objects."""

from __future__ import annotations

import io
import itertools
import os
import sys
import weakref
from collections.abc import Iterable
from typing import IO, Any

from .._arrays import integer
from .._core import MAX_FILE_BYTES
from ._errors import LOCUS, NagTypeError, NagValueError

ADVISORY_UNIT = 6
_ADVISORY_UNITS, _ERROR_UNIT = (1, ADVISORY_UNIT, 9), 0

# Numbers are unique in the process, so a routine finds a file even if it is not handed the manager.
_numbers = itertools.count(10)
_files: weakref.WeakValueDictionary[int, IO[Any]] = weakref.WeakValueDictionary()


class FileObjManager:
    """Gives unit numbers to files. With `locus_in_output`, each line starts with the routine's name."""

    def __init__(self, fileobjs: Iterable[IO[Any]] | None = None, locus_in_output: bool = True) -> None:
        self.locus_in_output = locus_in_output
        self._units: dict[IO[Any], int] = {}
        self._standard: dict[int, IO[Any]] = {}
        for fileobj in [fileobjs] if isinstance(fileobjs, io.IOBase) else fileobjs or ():
            self.register(fileobj)

    def register(self, fileobj: IO[Any]) -> None:
        """Gives the file a unit number, unless it has one."""
        if not hasattr(fileobj, "read") and not hasattr(fileobj, "write"):
            raise NagTypeError(f"a unit needs an open file, not a {type(fileobj).__name__}", 7)
        if fileobj not in self._units:
            self._units[fileobj] = unit = next(_numbers)
            _files[unit] = fileobj

    def register_to_advunit(self, fileobj: IO[Any]) -> None:
        """Makes the file the advisory unit, in place of `sys.stdout`."""
        self.register(fileobj)
        self._standard[ADVISORY_UNIT] = fileobj

    def register_to_errunit(self, fileobj: IO[Any]) -> None:
        """Makes the file the error unit, number 0, in place of `sys.stderr`."""
        self.register(fileobj)
        self._standard[_ERROR_UNIT] = fileobj

    def unit_from_fileobj(self, fileobj: IO[Any]) -> int:
        """The file's unit number. A file that has none yet is registered."""
        self.register(fileobj)
        return self._units[fileobj]


def _registered(unit: int) -> IO[Any]:
    if (file := _files.get(unit)) is None:
        raise NagValueError(
            f"unit {unit} has no file; FileObjManager.unit_from_fileobj gives unit numbers", 199
        )
    return file


class Output:
    """Where one routine writes for a unit number."""

    def __init__(self, unit: int, routine: str, manager: FileObjManager | None) -> None:
        manager = manager or FileObjManager()
        self._prefix = f"{LOCUS}.{routine}: " if manager.locus_in_output else ""
        self._unit = unit = ADVISORY_UNIT if unit in _ADVISORY_UNITS else unit
        standard = {ADVISORY_UNIT: sys.stdout, _ERROR_UNIT: sys.stderr} | manager._standard
        self._file: IO[Any] = standard[unit] if unit in standard else _registered(unit)

    def write(self, lines: Iterable[str]) -> None:
        text = "".join(f"{self._prefix}{line}\n" for line in lines)
        try:
            self._file.write(
                text.encode() if isinstance(self._file, io.BufferedIOBase | io.RawIOBase) else text
            )
            self._file.flush()
        except (OSError, ValueError) as error:
            raise NagValueError(f"writing to unit {self._unit} failed: {error}", 199) from error


def read(infile: Any) -> tuple[bytes, str]:
    """What is left in a unit, a file object or the file at a path, and its name for messages."""
    try:
        if isinstance(infile, str | os.PathLike):
            with open(infile, "rb") as opened:
                return _contents(opened), os.fsdecode(infile)
        file = infile if hasattr(infile, "read") else _registered(integer("infile", infile))
        return _contents(file), str(getattr(file, "name", "infile"))
    except (OSError, UnicodeError, ValueError) as error:
        if isinstance(error, NagValueError):
            raise
        raise NagValueError(f"infile cannot be read: {error}", 199) from error


def _contents(file: IO[Any]) -> bytes:
    """Reads to the end and goes back, so that a call in query mode can be followed by the real one."""
    start = file.tell() if file.seekable() else None
    # The bytes under a text file let the core tell the encoding.
    source = getattr(file, "buffer", file) if start == 0 else file
    data = b"".join(_chunks(source))
    if start is not None:
        file.seek(start)
    return data


def _chunks(file: IO[Any]) -> Iterable[bytes]:
    """Stops just past the size that the readers refuse."""
    size = 0
    while size <= MAX_FILE_BYTES and (chunk := file.read(1 << 20)):
        size += len(chunk)
        yield chunk.encode() if isinstance(chunk, str) else chunk
