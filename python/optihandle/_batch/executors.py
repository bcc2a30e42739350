"""Running one job on many chunks, through a `concurrent.futures` executor or a Dask client."""

from __future__ import annotations

import os
import pickle
import queue
import sys
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from .. import _core
from .._errors import ArgumentTypeError, UnsupportedError

Chunk = TypeVar("Chunk")
Answer = TypeVar("Answer")

# A worker process cannot tell when a batch is over, so it keeps the jobs of the last few.
_KEPT_JOBS = 4
_jobs: dict[str, Callable[[Any], Any]] = {}


class _JobMissing(Exception):
    """The worker that got a chunk has not been sent its job."""


def _run_kept_job(token: str, pickled_job: bytes | None, chunk: object) -> object:
    job = _jobs.get(token)
    if job is None:
        if pickled_job is None:
            raise _JobMissing
        _jobs[token] = job = pickle.loads(pickled_job)
        for stale in list(_jobs)[:-_KEPT_JOBS]:
            _jobs.pop(stale, None)
    return job(chunk)


def pickled(work: object) -> bytes:
    try:
        return pickle.dumps(work, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as cause:
        raise UnsupportedError(f"the work cannot be sent to another process: {cause}") from cause


def _run_job(job: Callable[[Chunk], Answer], chunk: Chunk) -> Answer:
    return job(chunk)


def _keep_job(job: Answer) -> Answer:
    return job


class Workers:
    """An executor whose workers live in other processes. Subclasses cover threads and Dask."""

    share_memory = False

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self.count = self._count()

    def run(
        self, job: Callable[[Chunk], Answer], chunks: Iterable[Chunk]
    ) -> Generator[tuple[int, Answer], None, None]:
        """Yields each chunk's number with `job(chunk)`, as they finish. Closing this cancels the rest.

        Only a few chunks for each worker are under way at a time, so their copies take little memory.
        """
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pending: dict[Any, tuple[int, Chunk]] = {}

        def submit(number: int, chunk: Chunk, with_job: bool) -> None:
            future = self._submit(chunk, with_job)
            pending[future] = number, chunk
            future.add_done_callback(finished.put)

        self._open(job)
        try:
            waiting = enumerate(chunks)
            while True:
                while len(pending) < 3 * self.count and (following := next(waiting, None)):
                    submit(*following, with_job=following[0] < self.count)
                if not pending:
                    return
                future = _take(finished)
                number, chunk = pending[future]
                try:
                    answer = future.result()
                except _JobMissing:
                    submit(number, chunk, with_job=True)
                else:
                    yield number, answer
                del pending[future]
        finally:
            self._close(list(pending))

    def _count(self) -> int:
        # The interface has no public way to ask, but the standard pools and loky share this attribute.
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def _open(self, job: Callable[[Any], Any]) -> None:
        self._token, self._pickled_job = uuid.uuid4().hex, pickled(job)

    def _submit(self, chunk: object, with_job: bool) -> Any:
        return self._executor.submit(
            _run_kept_job, self._token, self._pickled_job if with_job else None, chunk
        )

    def _close(self, pending: list[Any]) -> None:
        for future in pending:
            future.cancel()


class _Threads(Workers):
    share_memory = True

    def _open(self, job: Callable[[Any], Any]) -> None:
        self._job, self._cancellation = job, _core.Cancellation()

    def _submit(self, chunk: object, with_job: bool) -> Any:
        return self._executor.submit(self._cancellation.run, partial(self._job, chunk))

    def _close(self, pending: list[Any]) -> None:
        super()._close(pending)
        self._cancellation.cancel()


@dataclass
class _Copy:
    """The future of a job on one Dask worker, and the futures of the chunks that use it."""

    job: Any
    threads: int
    chunks: list[Any] = field(default_factory=list)


class _Dask(Workers):
    def _count(self) -> int:
        if self._executor.asynchronous:
            raise ArgumentTypeError(
                "executor is an asynchronous Dask client, but batches need a blocking one"
            )
        self._threads: dict[str, int] = self._executor.nthreads()
        # An adaptive cluster may have no workers yet, and grows only if tasks are waiting.
        return max(4, sum(self._threads.values()))

    def _open(self, job: Callable[[Any], Any]) -> None:
        # Dask can compute the result of a task again when its worker dies, but not what was scattered.
        keep = partial(self._executor.submit, _keep_job, pure=False)
        original = keep(job)
        # It runs a task where its input lies, so a single copy would draw every chunk to one worker.
        self._copies = [
            _Copy(keep(original, workers=[address], allow_other_workers=True), threads)
            for address, threads in self._threads.items()
        ] or [_Copy(original, 1)]

    def _submit(self, chunk: object, with_job: bool) -> Any:
        for copy in self._copies:
            copy.chunks = [future for future in copy.chunks if not future.done()]
        idlest = min(self._copies, key=lambda copy: len(copy.chunks) / copy.threads)
        idlest.chunks.append(self._executor.submit(_run_job, idlest.job, chunk, pure=False))
        return idlest.chunks[-1]

    def _close(self, pending: list[Any]) -> None:
        copies, self._copies = self._copies, []
        if self._executor.status == "running":
            self._executor.cancel([*pending, *(copy.job for copy in copies)])


@contextmanager
def own_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that is not waited for, since after Ctrl-C a thread may be deep in a factorisation."""
    pool = ThreadPoolExecutor(threads, thread_name_prefix="optihandle")
    try:
        yield pool
    finally:
        pool.shutdown(wait=False)


def workers_of(executor: object) -> Workers:
    distributed = sys.modules.get("distributed")
    if distributed is not None and isinstance(executor, distributed.Client):
        return _Dask(executor)
    if not callable(getattr(executor, "submit", None)):
        kind = type(executor).__name__
        raise ArgumentTypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {kind}"
        )
    # A subclass may run its tasks in other interpreters, which share no objects.
    in_threads = (
        isinstance(executor, ThreadPoolExecutor) and type(executor).__name__ != "InterpreterPoolExecutor"
    )
    return _Threads(executor) if in_threads else Workers(executor)


def _take(finished: queue.SimpleQueue[Any]) -> Any:
    """The next item. On Windows a wait without a time limit would not see Ctrl-C."""
    while True:
        try:
            return finished.get(timeout=0.1)
        except queue.Empty:
            continue
