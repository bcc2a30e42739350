"""A solve that stands still between iterations, for monitoring by re-entry."""

from __future__ import annotations

import atexit
import threading
import weakref
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any

from ._errors import NagValueError

Solve = Callable[[Callable[..., bool]], Any]
"""Runs a solve with the given iteration hook, and returns its result."""


class _Worker(threading.Thread):
    """Runs the solve. It hands over each iterate, and waits in the hook to hear whether to stop."""

    def __init__(self, solve: Solve) -> None:
        super().__init__(name="optihandle monitored solve", daemon=True)
        self._solve = solve
        self._stopping = False
        self.events: SimpleQueue[Any] = SimpleQueue()
        self.stop_orders: SimpleQueue[bool] = SimpleQueue()

    def run(self) -> None:
        try:
            self.events.put(self._solve(self._hook))
        except BaseException as error:
            self.events.put(error)

    def _hook(self, *iterate: Any) -> bool:
        if not self._stopping:
            self.events.put(iterate)
            self._stopping = self.stop_orders.get()
        return self._stopping


@atexit.register
def _end_workers() -> None:
    """No thread may be inside the solver when the interpreter shuts down."""
    for thread in threading.enumerate():
        if isinstance(thread, _Worker):
            thread.stop_orders.put(True)
            thread.join()


class SteppedSolve:
    """A solve that advances one iteration at a time. Dropping it stops the solve and ends its thread."""

    def __init__(self, solve: Solve) -> None:
        self._worker = _Worker(solve)
        self.abandon = weakref.finalize(self, self._worker.stop_orders.put, True)

    def advance(self, stop: bool = False) -> Any:
        """The next iterate, or the result once the solve has ended."""
        if self._worker.ident is None:
            self._worker.start()
        else:
            self._worker.stop_orders.put(stop)
        while True:
            alive = self._worker.is_alive()
            try:
                event = self._worker.events.get(timeout=0.1)
            except Empty:
                if alive:
                    continue
                raise NagValueError("a paused solve cannot go on in a forked process", errno=2) from None
            if isinstance(event, BaseException):
                raise event
            return event
