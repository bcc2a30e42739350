"""Batches of unrelated handles and files."""

from __future__ import annotations

import contextlib
import os
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from .. import _core
from .._errors import ArgumentTypeError, InterruptError, OptiHandleError
from .._formats import read
from .._handle import Handle
from .._result import Result, failed
from .progress import progress_bar

if TYPE_CHECKING:
    from .executors import Workers

#: A function stands for the handle that it returns.
Problem: TypeAlias = Handle | str | os.PathLike[str] | Callable[[], Handle]

_CHUNKS_PER_WORKER = 32
_LARGEST_CHUNK = 256


@dataclass
class _Pickled:
    """A problem that is pickled on its own, so that a failure at either end is its alone."""

    data: bytes

    def __call__(self) -> Handle:
        return _handle_of(pickle.loads(self.data))


@dataclass
class _Job:
    method: str
    options: dict[str, Any]

    def __call__(self, problems: list[Problem | Exception]) -> list[Result]:
        return [self.solve(problem) for problem in problems]

    def solve(self, problem: Problem | Exception) -> Result:
        if isinstance(problem, Exception):
            return failed(problem)
        try:
            return _handle_of(problem).solve(method=self.method, check=False, **self.options)
        except InterruptError:
            raise
        except Exception as error:
            return failed(error)


def solve_batch(
    handles: Iterable[Handle | str | os.PathLike[str]],
    threads: int | None = None,
    executor: object = None,
    progress: bool | None = None,
    *,
    method: str = "auto",
    **options: Any,
) -> list[Result]:
    """Solves unrelated handles or files, and returns their results in order.

    `threads` is the total, or with an `executor` (of `concurrent.futures`, or a Dask client) that of each
    task. `progress` forces a bar on or off. `method` and `options` are those of `Handle.solve`.
    A problem that cannot be read or solved has the status `error`, and its exception in `.error`.
    """
    if isinstance(handles, (str, bytes)) or not isinstance(handles, Iterable):
        message = f"handles must be a list of handles or paths, not one {type(handles).__name__}"
        raise ArgumentTypeError(message, argument="handles")
    results = dict(solve_each(list(handles), threads, progress, executor=executor, method=method, **options))
    return [results[position] for position in range(len(results))]


def solve_each(
    problems: list[Any],
    threads: int | None,
    progress: bool | None,
    *,
    executor: object = None,
    method: str = "auto",
    **options: Any,
) -> Generator[tuple[int, Result], None, None]:
    """Yields each problem's position with its result, as they finish."""
    plain = {name: value for name, value in options.items() if name != "callback"}
    threads = _core.checked_threads(
        str(method), {**plain, "threads": threads if executor is None else threads or 1}
    )
    own_workers = max(1, min(threads, len(problems))) if executor is None else 1
    job = _Job(str(method), {**options, "threads": threads // own_workers})
    with contextlib.ExitStack() as stack:
        report = stack.enter_context(progress_bar(len(problems), progress))
        finished: Iterator[tuple[int, Result]] = enumerate(map(job.solve, problems))
        if executor is not None or own_workers > 1:
            from .executors import own_pool, workers_of

            workers = workers_of(stack.enter_context(own_pool(own_workers)) if executor is None else executor)
            finished = stack.enter_context(contextlib.closing(_spread(job, problems, workers)))
        for done, entry in enumerate(finished, 1):
            if report is not None:
                report(done)
            yield entry


def _spread(job: _Job, problems: list[Any], workers: Workers) -> Generator[tuple[int, Result], None, None]:
    # The largest start first, and each chunk takes its share of them.
    order = sorted(range(len(problems)), key=lambda position: -_size(problems[position]))
    count = min(len(order), max(_CHUNKS_PER_WORKER * workers.count, len(order) // _LARGEST_CHUNK))
    packed = (lambda problem: problem) if workers.share_memory else _portable
    chunks = ([packed(problems[position]) for position in order[first::count]] for first in range(count))
    with contextlib.closing(workers.run(job, chunks)) as finished:
        for first, results in finished:
            yield from zip(order[first::count], results, strict=True)


def _handle_of(problem: Any) -> Handle:
    if isinstance(problem, (str, os.PathLike)):
        return read(problem)
    handle = problem() if callable(problem) else problem
    if not isinstance(handle, Handle):
        raise ArgumentTypeError(f"a problem must be a handle or a path, not {type(handle).__name__}")
    return handle


def _portable(problem: Problem) -> Problem | Exception:
    from .executors import pickled

    if isinstance(problem, (str, os.PathLike)):
        return os.path.abspath(problem)
    try:
        return _Pickled(pickled(problem))
    except OptiHandleError as error:
        return error


def _size(problem: object) -> int:
    """Roughly the bytes of the problem as a file; zero where that cannot be told."""
    with contextlib.suppress(OSError, ValueError):
        if isinstance(problem, (str, os.PathLike)):
            return os.path.getsize(problem)
        if isinstance(problem, Handle):
            model = problem._core.summary()
            entries: int = model["nvar"] + model["h_nonzeros"] + model["b_nonzeros"]
            return 20 * (entries + sum(int(order) ** 2 for order, _, _ in model["blocks"]))
    return 0
