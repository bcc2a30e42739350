"""The command ``optihandle``."""

from __future__ import annotations

import argparse
import contextlib
import enum
import functools
import importlib.util
import io
import json
import os
import sys
import textwrap
import traceback
import warnings
from collections.abc import Iterator, Sequence

from . import _core, _report, _result
from ._batch import solve_each
from ._errors import FileError, InternalError, OptiHandleError, UnsupportedError
from ._formats import contents, printable, read, replacing, shown
from ._handle import Handle
from ._report import Entry
from ._result import Result, Status


class Exit(enum.IntEnum):
    """Of several outcomes, the highest code counts."""

    OK = 0
    NO_OPTIMUM = 1
    BAD_INPUT = 2
    INTERNAL = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            code = arguments.command(arguments)
        sys.stdout.flush()
        return int(code)
    except OptiHandleError as error:
        return _complain(error)
    except KeyboardInterrupt:
        _tell("interrupted")
        return Exit.INTERRUPTED
    except OSError as error:
        # Standard output is closed or full. Python flushes once more at exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return Exit.BROKEN_PIPE
        _tell(f"cannot write the output: {error.strerror}")
        return Exit.BAD_INPUT
    except Exception:
        # Left to Python, this would exit with the code for no optimum.
        traceback.print_exc()
        return Exit.INTERNAL


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="optihandle",
        description="Solve linear, quadratic and semidefinite programs from MPS, QPS, SDPA and .npz files.",
        epilog="Exit codes: 0 optimal, 1 no optimum, 2 bad input, 3 a fault in optihandle, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"optihandle {_core.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    reading = argparse.ArgumentParser(add_help=False)
    add = reading.add_argument
    add("files", nargs="+", metavar="FILE", help="a problem file, plain or gzipped")
    add("--json", action="store_true", help="print one line of JSON for each file")
    add("--relax-integers", action="store_true", help="read integer variables as continuous ones")
    add(
        "--no-objective-constant", action="store_true", help="drop the RHS entry of the cost row, as NAG does"
    )

    solve = commands.add_parser("solve", parents=[reading], help="solve problems", epilog=parser.epilog)
    solve.set_defaults(command=_solve)
    add = solve.add_argument
    add("--method", default="auto", type=str.lower, choices=["auto", "interior", "penalty", "nonlinear"])
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="see 'optihandle options'")
    add("--options-file", metavar="FILE", help="options between the lines Begin and End; --option overrides")
    add("-q", "--quiet", action="store_true", help="no log, list of variables or progress bar")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="write the results: as a table if FILE is *.csv, else as JSON lines",
    )
    add("-j", "--jobs", type=_positive, metavar="N", help="solve the files side by side on N threads")
    add("--plot", metavar="FILE", help="draw the convergence of one problem, as .png, .svg or .pdf")

    commands.add_parser("info", parents=[reading], help="describe problems").set_defaults(command=_info)
    commands.add_parser("options", help="list the options").set_defaults(command=_list_options)
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)


def _tell(message: str) -> None:
    print(f"optihandle: {printable(message)}", file=sys.stderr)


def _complain(error: Exception, file: str = "") -> Exit:
    _tell(str(error) if printable(file) in str(error) else f"{file}: {error}")
    is_ours = isinstance(error, InternalError) or not isinstance(error, OptiHandleError)
    return Exit.INTERNAL if is_ours else Exit.BAD_INPUT


def _read(file: str, arguments: argparse.Namespace) -> Handle:
    return read(
        file, relax_integers=arguments.relax_integers, objective_constant=not arguments.no_objective_constant
    )


def _info(arguments: argparse.Namespace) -> Exit:
    code, gap = Exit.OK, ""
    for file in arguments.files:
        try:
            facts = _report.facts(shown(file), _read(file, arguments))
        except OptiHandleError as error:
            code = max(code, _complain(error, shown(file)))
        else:
            print(json.dumps(facts) if arguments.json else gap + _report.described(facts))
            gap = "\n"
    return code


def _list_options(arguments: argparse.Namespace) -> Exit:
    for option in _core.option_table():
        if option["effect"] == "solver":
            default = "auto" if option["default"] is None else option["default"]
            print(f"{option['name']} = {default}  ({option['range']})")
            print(textwrap.indent(textwrap.fill(option["help"], 90), "    "))
    return Exit.OK


def _solve(arguments: argparse.Namespace) -> Exit:
    _check_targets(arguments)
    alone = len(arguments.files) == 1
    logged = alone and not (arguments.quiet or arguments.json)
    entries = _entries(arguments, ["verbose = true"] * logged + _settings(arguments))
    table = _report.Table(map(shown, arguments.files))
    as_csv = (arguments.output or "").lower().endswith(".csv")
    code, output, screen = Exit.OK, [_report.CSV_HEADER] * as_csv, sys.stdout
    if not (alone or arguments.json):
        print(table.header, flush=True)
    # A log that was asked for must not break up the JSON.
    with contextlib.redirect_stdout(sys.stderr if arguments.json else screen):
        for entry in entries:
            code = max(code, _verdict(entry))
            if arguments.json:
                print(_report.json_line(entry), file=screen, flush=True)
            elif not alone:
                print(table.row(entry), flush=True)
            elif entry.result.error is None:
                print("\n" * logged + _report.summary(entry, list_variables=not arguments.quiet), flush=True)
            if arguments.output:
                output.append(_report.csv_rows(entry) if as_csv else _report.json_line(entry) + "\n")
    # An earlier output is not given up for the news that the only input was bad.
    if alone and entry.result.error is not None:
        return code
    if arguments.output:
        with replacing(arguments.output) as file:
            file.writelines(text.encode() for text in output)
    if arguments.plot:
        with replacing(arguments.plot) as file:
            entry.result.plot().savefig(file, format=_picture_format(arguments.plot))
    return code


def _verdict(entry: Entry) -> Exit:
    if entry.result.error is not None:
        return _complain(entry.result.error, entry.file)
    return Exit.OK if entry.result.status is Status.OPTIMAL else Exit.NO_OPTIMUM


def _picture_format(file: str) -> str:
    return os.path.splitext(file)[1][1:].lower() or "png"


def _check_targets(arguments: argparse.Namespace) -> None:
    """Refuses, before any time is spent, what could not be written or would destroy an input."""
    inputs = {os.path.realpath(file) for file in filter(None, [*arguments.files, arguments.options_file])}
    for target in filter(None, [arguments.output, arguments.plot]):
        path = os.path.realpath(target)
        if path in inputs:
            raise FileError(f"cannot write {shown(target)}: this command uses that file already")
        if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path)):
            raise FileError(f"cannot write {shown(target)}: it must name a file in a folder that exists")
        inputs.add(path)
    if not arguments.plot:
        return
    if len(arguments.files) > 1:
        raise UnsupportedError("--plot takes one problem file")
    if _picture_format(arguments.plot) not in ("png", "svg", "pdf", "eps", "jpg", "jpeg"):
        raise UnsupportedError("--plot writes .png, .svg, .pdf, .eps or .jpg files")
    if importlib.util.find_spec("matplotlib") is None:
        raise UnsupportedError("--plot needs Matplotlib: pip install matplotlib")


def _settings(arguments: argparse.Namespace) -> list[str]:
    """The option statements in order, each tried once so that a bad one is reported once."""
    placed = []
    if arguments.options_file:
        name = shown(arguments.options_file)
        lines = _core.read_option_lines(contents(arguments.options_file), name)
        placed = [(f"{name}, line {line}", statement) for line, statement in lines]
    placed += [("--option", shown(statement)) for statement in arguments.option]
    trial = Handle(1)
    for place, statement in placed:
        try:
            trial.set_option(statement)
        except OptiHandleError as error:
            raise type(error)(f"{place}: {error}") from None
    return [statement for _, statement in placed]


def _entries(arguments: argparse.Namespace, settings: list[str]) -> Iterator[Entry]:
    """The outcomes in the order of the files, each as soon as those before it are known."""
    files: list[str] = arguments.files
    constants = [0.0] * len(files)

    def load(position: int) -> Handle:
        handle = _read(files[position], arguments)
        for statement in settings:
            handle.set_option(statement)
        constants[position] = handle.objective_constant
        return handle

    def solve(position: int) -> tuple[int, Result]:
        try:
            return position, load(position).solve(method=arguments.method, check=False)
        except OptiHandleError as error:
            return position, _result.failed(error)

    if arguments.jobs is None:
        finished: Iterator[tuple[int, Result]] = map(solve, range(len(files)))
    else:
        loaders = [functools.partial(load, position) for position in range(len(files))]
        # Rows on a terminal show the progress themselves, and would tear a bar.
        progress = False if arguments.quiet or sys.stdout.isatty() else None
        finished = solve_each(loaders, arguments.jobs, progress, method=arguments.method)
    waiting: dict[int, Result] = {}
    for position, file in enumerate(files):
        while position not in waiting:
            waiting.update([next(finished)])
        yield Entry(shown(file), waiting.pop(position), constants[position])
    # Lets the batch close its threads and its bar.
    next(finished, None)
